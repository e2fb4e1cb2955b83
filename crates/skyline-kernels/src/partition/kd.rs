//! A kd-tree that assigns rows to cells, fitted to a sample so that they are about equally full.

/// A partition of space into cells. They are numbered in the tree's order, so cells with near
/// numbers lie near each other.
#[derive(Debug)]
pub struct KdPartitioner {
    nodes: Vec<Node>,
    depth: usize,
}

/// A split of one dimension, or a cell, which is a node that leads to itself.
#[derive(Debug, Clone, Copy, Default)]
struct Node {
    dim: usize,
    edge: f64,
    /// For values below the edge, and for all others.
    next: [u32; 2],
    cell: u32,
}

/// Ties can make splits lopsided, and every row pays for the deepest one.
const MAX_DEPTH: usize = 40;

impl KdPartitioner {
    /// Each cell gets about `cell_rows` rows of `sample`, which has one column at least.
    pub fn fit(sample: &[Vec<f64>], cell_rows: usize) -> Self {
        let mut tree = Self {
            nodes: vec![Node::default()],
            depth: 0,
        };
        let mut rows: Vec<u32> = (0..sample[0].len() as u32).collect();
        let mut pending = vec![(0, 0, &mut rows[..])];
        let mut cell = 0;
        while let Some((node, depth, rows)) = pending.pop() {
            tree.depth = tree.depth.max(depth);
            let cells = rows.len().div_ceil(cell_rows.max(1));
            let mut dims = (depth..depth + sample.len())
                .map(|turn| turn % sample.len())
                .filter(|_| cells > 1 && depth < MAX_DEPTH);
            let wanted = rows.len() * (cells / 2) / cells.max(1);
            let Some((dim, (edge, below))) =
                dims.find_map(|dim| Some((dim, split(&sample[dim], rows, wanted)?)))
            else {
                tree.nodes[node] = Node {
                    next: [node as u32; 2],
                    cell,
                    ..Node::default()
                };
                cell += 1;
                continue;
            };
            let first = tree.nodes.len();
            tree.nodes[node] = Node {
                dim,
                edge,
                next: [first as u32, first as u32 + 1],
                cell: 0,
            };
            tree.nodes.extend([Node::default(); 2]);
            let (low, high) = rows.split_at_mut(below);
            pending.extend([(first + 1, depth + 1, high), (first, depth + 1, low)]);
        }
        tree
    }

    /// Each row's cell. NaN counts as above every number.
    pub fn cells(&self, columns: &[Vec<f64>]) -> Vec<u32> {
        let mut nodes = vec![0; columns[0].len()];
        // Level by level, so that the rows' steps overlap.
        for _ in 0..self.depth {
            for (row, at) in nodes.iter_mut().enumerate() {
                let node = &self.nodes[*at as usize];
                *at = node.next[1 - usize::from(columns[node.dim][row] < node.edge)];
            }
        }
        Vec::from_iter(nodes.iter().map(|&at| self.nodes[at as usize].cell))
    }
}

/// Sorts `rows`, and gives an edge that about `wanted` of them are below, and how many are. `None`
/// if no edge divides them.
fn split(values: &[f64], rows: &mut [u32], wanted: usize) -> Option<(f64, usize)> {
    let value = |row: &u32| {
        Some(values[*row as usize])
            .filter(|value| !value.is_nan())
            .unwrap_or(f64::INFINITY)
    };
    rows.sort_unstable_by(|a, b| value(a).total_cmp(&value(b)));
    let middle = value(&rows[wanted]);
    let splits = [middle, middle.next_up()]
        .map(|edge| (edge, rows.partition_point(|row| value(row) < edge)));
    let proper = splits
        .into_iter()
        .filter(|(_, below)| (1..rows.len()).contains(below));
    proper.min_by_key(|&(_, below)| below.abs_diff(wanted))
}

#[cfg(test)]
mod tests {
    use super::KdPartitioner;

    #[test]
    fn a_grid_is_cut_into_equal_squares() {
        let sample: Vec<Vec<f64>> = vec![
            (0..256).map(|n| f64::from(n % 16)).collect(),
            (0..256).map(|n| f64::from(n / 16)).collect(),
        ];
        let cells = KdPartitioner::fit(&sample, 16).cells(&sample);
        let square = |row: usize| (row % 16 / 4, row / 64);
        assert!(
            (0..256).all(|a| (0..256).all(|b| (cells[a] == cells[b]) == (square(a) == square(b))))
        );
    }

    #[test]
    fn equal_values_and_nan_still_find_a_cell() {
        let sample = vec![vec![1.0, 1.0, 1.0, f64::NAN, f64::NAN]];
        assert_eq!(
            KdPartitioner::fit(&sample, 1).cells(&sample),
            [0, 0, 0, 1, 1]
        );
        assert_eq!(KdPartitioner::fit(&[Vec::new()], 1).cells(&sample), [0; 5]);
    }
}
