//! Range partitioning by sampled splitters, for inputs that are processed a part at a time.
//!
//! A *splitter* is a value of the sample at which one range ends and the next begins.

use std::borrow::Borrow;

use arrow_array::ArrayRef;
use arrow_row::RowConverter;
use arrow_schema::SortOptions;

use crate::keys::{Encoder, Key, row_converter};
use crate::{Criterion, Result, Workers};

/// Numbers rows by their range: `2i + 1` for a row equal to the i-th splitter, and the even number
/// between for any other. So an odd range holds equal rows, and no other range holds a splitter.
#[derive(Debug)]
pub struct RangePartitioner(Splitters);

/// Distinct splitters in order, with the encoding that rows need to be compared with them.
#[derive(Debug)]
enum Splitters {
    Dimension(Encoder, Vec<Key>),
    Sort(RowConverter, Vec<Vec<u8>>),
}

impl RangePartitioner {
    /// Cuts one dimension, best values first, so that `sample` falls into about `parts` equal
    /// parts.
    pub fn for_dimension(criterion: Criterion, sample: &ArrayRef, parts: usize) -> Result<Self> {
        let (encoder, columns) = Encoder::fit(criterion, &[sample], &Workers::new(1))?;
        let splitters = choose(columns[0].to_vec(sample.len()), parts);
        Ok(Self(Splitters::Dimension(encoder, splitters)))
    }

    /// Cuts the order of a sort, so that `sample` falls into about `parts` equal parts.
    pub fn for_sort(keys: &[SortOptions], sample: &[ArrayRef], parts: usize) -> Result<Self> {
        let converter = row_converter(sample, keys)?;
        let rows = converter.convert_columns(sample)?;
        let splitters = choose(rows.iter().map(|row| row.data().to_vec()).collect(), parts);
        Ok(Self(Splitters::Sort(converter, splitters)))
    }

    /// The range of each row of `columns`, which have the types of the sample's.
    pub fn ranges(&self, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        Ok(match &self.0 {
            Splitters::Dimension(encoder, splitters) => {
                let keys = encoder.read(&columns[0])?.to_vec(columns[0].len());
                keys.iter().map(|key| range(splitters, key)).collect()
            }
            Splitters::Sort(converter, splitters) => {
                let rows = converter.convert_columns(columns)?;
                rows.iter()
                    .map(|row| range(splitters, row.data()))
                    .collect()
            }
        })
    }
}

/// Up to `parts` distinct splitters, evenly spaced in the sorted `sample`.
fn choose<K: Ord>(mut sample: Vec<K>, parts: usize) -> Vec<K> {
    sample.sort_unstable();
    let stride = sample.len().div_ceil(parts).max(1);
    let mut splitters = Vec::from_iter(sample.into_iter().skip(stride / 2).step_by(stride));
    splitters.dedup();
    splitters
}

fn range<K: Ord + ?Sized>(splitters: &[impl Borrow<K>], key: &K) -> u32 {
    let found = splitters.binary_search_by(|splitter| splitter.borrow().cmp(key));
    found.map_or_else(|next| 2 * next, |equal| 2 * equal + 1) as u32
}
