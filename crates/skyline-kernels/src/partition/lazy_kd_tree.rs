//! A kd-tree that is split only where a search goes, for joins on the nearness of rows.

use std::ops::Range;

/// A box with no more rows than this is not split.
const LEAF_ROWS: usize = 4;

/// Rows in nested bounding boxes, which are known by their numbers. A *term* is one coordinate.
#[derive(Debug)]
pub struct LazyKdTree {
    /// For each term, each row's rank.
    ranks: Vec<Vec<u32>>,
    rows: Vec<u32>,
    boxes: Vec<Node>,
    /// For each box and term, the rows with the least and the greatest value.
    ends: Vec<[u32; 2]>,
}

/// One box: a range of the tree's rows.
#[derive(Debug, Clone)]
struct Node {
    rows: Range<u32>,
    /// The number of its first half, once it is split. The second half has the next.
    first_half: Option<u32>,
}

impl LazyKdTree {
    /// One root box for each of `groups`, which are ranges of `rows`. None is empty.
    pub fn new(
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

    /// The rows in a box.
    pub fn rows(&self, number: u32) -> &[u32] {
        let rows = &self.boxes[number as usize].rows;
        &self.rows[rows.start as usize..rows.end as usize]
    }

    /// The rows of a box that have the least and the greatest value of `term`.
    pub fn ends(&self, number: u32, term: usize) -> [u32; 2] {
        self.ends[number as usize * self.ranks.len() + term]
    }

    /// The numbers of the two halves of a box, or of the box itself if it is small.
    pub fn parts(&mut self, number: u32) -> Range<u32> {
        let Node { rows, first_half } = self.boxes[number as usize].clone();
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
        let half = rows.len() / 2;
        let first = self.boxes.len() as u32;
        if let Some(widest) = (0..self.ranks.len()).max_by_key(width) {
            let ranks = &self.ranks[widest];
            let members = &mut self.rows[rows.start as usize..rows.end as usize];
            members.select_nth_unstable_by_key(half, |&row| ranks[row as usize]);
        }
        self.boxes[number as usize].first_half = Some(first);
        self.add(rows.start..rows.start + half as u32);
        self.add(rows.start + half as u32..rows.end);
        first
    }

    fn add(&mut self, rows: Range<u32>) {
        let members = &self.rows[rows.start as usize..rows.end as usize];
        // With the rank above the row's number in one word, the extreme words name the extreme
        // rows.
        self.ends.extend(self.ranks.iter().map(|ranks| {
            let ranked = members
                .iter()
                .map(|&row| u64::from(ranks[row as usize]) << 32 | u64::from(row));
            ranked
                .fold([u64::MAX, 0], |[least, greatest], entry| {
                    [least.min(entry), greatest.max(entry)]
                })
                .map(|end| end as u32)
        }));
        self.boxes.push(Node {
            rows,
            first_half: None,
        });
    }
}
