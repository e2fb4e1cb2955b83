//! One side's rows in a kd-tree that is split only where the search goes.

use std::ops::Range;

/// A box with no more rows than this is not split.
const LEAF_ROWS: usize = 4;

pub(super) struct Boxes {
    /// For each term, each row's rank.
    ranks: Vec<Vec<u32>>,
    rows: Vec<u32>,
    boxes: Vec<Node>,
    /// For each box and term, the rows with the least and the greatest value.
    ends: Vec<[u32; 2]>,
}

struct Node {
    rows: Range<u32>,
    /// The second half follows the first.
    first_half: Option<u32>,
}

impl Boxes {
    /// One box for each of the `groups`, none of which is empty.
    pub(super) fn new(
        ranks: Vec<Vec<u32>>,
        rows: Vec<u32>,
        groups: impl Iterator<Item = Range<u32>>,
    ) -> Self {
        let mut boxes = Self {
            ranks,
            rows,
            boxes: Vec::new(),
            ends: Vec::new(),
        };
        groups.for_each(|rows| boxes.add(rows));
        boxes
    }

    pub(super) fn rows(&self, number: u32) -> &[u32] {
        let rows = &self.boxes[number as usize].rows;
        &self.rows[rows.start as usize..rows.end as usize]
    }

    pub(super) fn ends(&self, number: u32, term: usize) -> [u32; 2] {
        self.ends[number as usize * self.ranks.len() + term]
    }

    /// Its two halves, or the box itself if it is small.
    pub(super) fn parts(&mut self, number: u32) -> Range<u32> {
        let Node { rows, first_half } = &self.boxes[number as usize];
        let (rows, first_half) = (rows.clone(), *first_half);
        if rows.len() <= LEAF_ROWS {
            return number..number + 1;
        }
        let first = first_half.unwrap_or_else(|| self.split(number, rows));
        first..first + 2
    }

    fn split(&mut self, number: u32, rows: Range<u32>) -> u32 {
        let width = |&term: &usize| {
            let [least, greatest] = self
                .ends(number, term)
                .map(|row| self.ranks[term][row as usize]);
            greatest - least
        };
        let (half, first) = (rows.len() / 2, self.boxes.len() as u32);
        if let Some(widest) = (0..self.ranks.len()).max_by_key(width) {
            let (own, ranks) = (
                &mut self.rows[rows.start as usize..rows.end as usize],
                &self.ranks[widest],
            );
            own.select_nth_unstable_by_key(half, |&row| ranks[row as usize]);
        }
        self.boxes[number as usize].first_half = Some(first);
        self.add(rows.start..rows.start + half as u32);
        self.add(rows.start + half as u32..rows.end);
        first
    }

    fn add(&mut self, rows: Range<u32>) {
        let own = &self.rows[rows.start as usize..rows.end as usize];
        self.ends.extend(self.ranks.iter().map(|ranks| {
            let ranked = own
                .iter()
                .map(|&row| u64::from(ranks[row as usize]) << 32 | u64::from(row));
            ranked
                .fold([u64::MAX, 0], |[least, greatest], own| {
                    [least.min(own), greatest.max(own)]
                })
                .map(|end| end as u32)
        }));
        self.boxes.push(Node {
            rows,
            first_half: None,
        });
    }
}
