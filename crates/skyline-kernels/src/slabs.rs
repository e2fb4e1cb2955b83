//! Slabs across one dimension, for a skyline that is solved a part at a time.

use arrow_array::{Array, ArrayRef};

use crate::keys::{Encoder, Key, KeyColumn};
use crate::{Criterion, Result, Workers};

/// Ranges of one dimension's values, best first. Each odd one holds a single value.
#[derive(Debug)]
pub struct RangePartitioner {
    encoder: Encoder,
    edges: Vec<Key>,
}

impl RangePartitioner {
    /// Cuts `sample` into about `parts` equal parts.
    pub fn fit(criterion: Criterion, sample: &ArrayRef, parts: usize) -> Result<Self> {
        let (encoder, columns) = Encoder::fit(criterion, &[sample], &Workers::new(1))?;
        let mut keys = keys(&columns[0], sample.len());
        keys.sort_unstable();
        let stride = keys.len().div_ceil(parts).max(1);
        let mut edges: Vec<Key> = keys.into_iter().skip(stride / 2).step_by(stride).collect();
        edges.dedup();
        Ok(Self { encoder, edges })
    }

    /// The slab of each value.
    pub fn of(&self, values: &ArrayRef) -> Result<Vec<u32>> {
        let slab = |key: Key| {
            let next = self.edges.partition_point(|&edge| edge < key);
            2 * next as u32 + u32::from(self.edges.get(next) == Some(&key))
        };
        Ok(keys(&self.encoder.read(values)?, values.len())
            .into_iter()
            .map(slab)
            .collect())
    }
}

fn keys(column: &KeyColumn, len: usize) -> Vec<Key> {
    let mut keys = vec![0; len];
    column.fill(0, &mut keys);
    keys
}
