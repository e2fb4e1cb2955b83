//! The kernels' input: a run of rows, as columns.

use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_buffer::{BooleanBuffer, ScalarBuffer};
use arrow_select::filter::FilterBuilder;
use arrow_select::interleave::interleave;

use crate::{Result, sample};

/// A row's chunk, and its position there.
pub type RowAddress = (usize, usize);

/// A batch of rows: one column for each criterion, and the rows' groups, if the query has `DIFF`
/// (grouping) dimensions.
#[derive(Debug, Clone)]
pub struct Chunk {
    pub(crate) len: usize,
    pub(crate) columns: Vec<ArrayRef>,
    pub(crate) groups: Option<ScalarBuffer<u32>>,
}

impl Chunk {
    /// `len` rows that all compete with each other.
    pub fn new(len: usize, columns: Vec<ArrayRef>) -> Self {
        Self {
            len,
            columns,
            groups: None,
        }
    }

    /// The rows of `columns`, of which there is at least one.
    pub fn from_columns(columns: Vec<ArrayRef>) -> Self {
        Self::new(columns.first().map_or(0, Array::len), columns)
    }

    /// Lets rows compete only within their group. Groups are numbered densely, from 0.
    pub fn with_groups(mut self, groups: Vec<u32>) -> Self {
        self.groups = Some(groups.into());
        self
    }

    pub(crate) fn slice(&self, offset: usize, len: usize) -> Self {
        Self {
            len,
            columns: self.columns.iter().map(|c| c.slice(offset, len)).collect(),
            groups: self.groups.as_ref().map(|groups| groups.slice(offset, len)),
        }
    }

    pub(crate) fn filter(&self, kept: &BooleanBuffer) -> Result<Self> {
        let predicate = FilterBuilder::new(&BooleanArray::new(kept.clone(), None))
            .optimize()
            .build();
        let columns = self.columns.iter().map(|column| predicate.filter(column));
        let kept_of = |groups: &ScalarBuffer<u32>| kept.set_indices().map(|i| groups[i]).collect();
        Ok(Self {
            len: predicate.count(),
            columns: columns.collect::<Result<_, _>>()?,
            groups: self.groups.as_ref().map(kept_of),
        })
    }

    /// The rows at `positions`, which count through all of `chunks`. There is at least one chunk.
    pub(crate) fn gather(chunks: &[Self], positions: impl Iterator<Item = usize>) -> Result<Self> {
        let addresses = Self::addresses(chunks, positions);
        let column = |dim: usize| Self::interleave(chunks, dim, &addresses);
        let columns = (0..chunks[0].columns.len()).map(column);
        let group = |&(chunk, row): &RowAddress| chunks[chunk].group(row);
        let has_groups = chunks.iter().any(|chunk| chunk.groups.is_some());
        Ok(Self {
            len: addresses.len(),
            columns: columns.collect::<Result<_>>()?,
            groups: has_groups.then(|| addresses.iter().map(group).collect()),
        })
    }

    /// The values of one column at `addresses`.
    pub(crate) fn interleave(
        chunks: &[Self],
        dim: usize,
        addresses: &[RowAddress],
    ) -> Result<ArrayRef> {
        let parts: Vec<&dyn Array> = chunks.iter().map(|c| c.columns[dim].as_ref()).collect();
        Ok(interleave(&parts, addresses)?)
    }

    /// For each position, its chunk and its row there.
    pub(crate) fn addresses(
        chunks: &[Self],
        positions: impl Iterator<Item = usize>,
    ) -> Vec<RowAddress> {
        let starts = Self::starts(chunks);
        positions
            .map(|position| Self::address(&starts, position))
            .collect()
    }

    /// The address of the row at `position`, given the chunks' [`Self::starts`].
    pub(crate) fn address(starts: &[usize], position: usize) -> RowAddress {
        let chunk = starts.partition_point(|&start| start <= position) - 1;
        (chunk, position - starts[chunk])
    }

    /// Up to `count` rows, spread over all of `chunks`.
    pub(crate) fn sample(chunks: &[Self], count: usize) -> Result<Self> {
        Self::gather(chunks, sample::positions(Self::total(chunks), count))
    }

    pub(crate) fn group(&self, row: usize) -> u32 {
        self.groups.as_ref().map_or(0, |groups| groups[row])
    }

    /// The number of rows in all of `chunks`.
    pub(crate) fn total(chunks: &[Self]) -> usize {
        chunks.iter().map(|chunk| chunk.len).sum()
    }

    /// The position of each chunk's first row.
    pub(crate) fn starts(chunks: &[Self]) -> Vec<usize> {
        let advance = |next: &mut usize, chunk: &Self| {
            *next += chunk.len;
            Some(*next - chunk.len)
        };
        chunks.iter().scan(0, advance).collect()
    }
}
