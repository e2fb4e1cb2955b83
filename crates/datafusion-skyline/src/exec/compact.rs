//! Frees what a batch keeps alive without reading it.
//!
//! A filter copies views and dictionary keys, and shares the buffers that they point into. One row
//! can then hold a whole page of text, or all of a dictionary.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, GenericByteViewArray, RecordBatch, RecordBatchOptions,
    make_array,
};
use datafusion::arrow::datatypes::{ByteViewType, DataType};
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};

/// Less waste than this is not worth a copy.
const SLACK_BYTES: usize = 1024;

/// The most that a batch should take under a memory limit.
const BATCH_BYTES: usize = 1 << 20;
/// The fewest rows that a batch is split into, however wide they are.
pub(crate) const MIN_BATCH_ROWS: usize = 16;

/// Whether `pool` has a limit. One that does not say is taken to have one.
pub(crate) fn is_limited(pool: &Arc<dyn MemoryPool>) -> bool {
    !matches!(pool.memory_limit(), MemoryLimit::Infinite)
}

/// How many rows of this width make a batch, under a memory limit.
pub(crate) fn rows_per_batch(row_bytes: usize) -> usize {
    BATCH_BYTES
        .checked_div(row_bytes)
        .map_or(usize::MAX, |rows| rows.max(MIN_BATCH_ROWS))
}

/// The kinds of array to compact. A dictionary's order and unused values are a data frame's
/// categories, so dictionaries are left alone unless memory is limited.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Compaction {
    Views,
    ViewsAndDictionaries,
}

impl Compaction {
    /// `batch`, with a compact copy of each array that keeps much unread data alive.
    pub(crate) fn apply(self, batch: RecordBatch) -> Result<RecordBatch> {
        let is_primitive = |column: &ArrayRef| column.data_type().is_primitive();
        if batch.columns().iter().all(is_primitive) {
            return Ok(batch);
        }
        let compact =
            |array: &ArrayRef| Ok(self.compact_array(array)?.unwrap_or(Arc::clone(array)));
        let columns = batch.columns().iter().map(compact).collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(batch.schema(), columns, &rows).map_err(Into::into)
    }

    /// `None` if `array` is compact enough.
    fn compact_array(self, array: &ArrayRef) -> Result<Option<ArrayRef>> {
        match array.data_type() {
            DataType::Utf8View => Ok(compact_views(array.as_string_view())),
            DataType::BinaryView => Ok(compact_views(array.as_binary_view())),
            DataType::Dictionary(..) if self == Self::Views => Ok(None),
            DataType::Dictionary(key, _) => {
                let dictionary = array.as_any_dictionary();
                // Narrow keys overflow when different dictionaries are merged.
                let is_sparse = key.primitive_width() >= Some(4)
                    && dictionary.values().len() > array.len()
                    && dictionary.values().get_buffer_memory_size() > SLACK_BYTES;
                if !is_sparse {
                    return self.compact_children(array);
                }
                let used = arrow_select::dictionary::garbage_collect_any_dictionary(dictionary)?;
                Ok(self.compact_children(&used)?.or(Some(used)))
            }
            other if other.is_nested() => self.compact_children(array),
            _ => Ok(None),
        }
    }

    fn compact_children(self, array: &ArrayRef) -> Result<Option<ArrayRef>> {
        let data = array.to_data();
        let mut has_changed = false;
        let mut compact = |child: &ArrayData| {
            let compacted = self.compact_array(&make_array(child.clone()))?;
            has_changed |= compacted.is_some();
            Ok(compacted.map_or_else(|| child.clone(), |array| array.to_data()))
        };
        let children = data.child_data().iter().map(&mut compact);
        let children = children.collect::<Result<_>>()?;
        if !has_changed {
            return Ok(None);
        }
        let compacted = data.into_builder().child_data(children).build()?;
        Ok(Some(make_array(compacted)))
    }
}

/// A copy of `views`, if its buffers hold over one and a half times the bytes that it reads.
fn compact_views<T: ByteViewType>(views: &GenericByteViewArray<T>) -> Option<ArrayRef> {
    let alive: usize = views
        .data_buffers()
        .iter()
        .map(|buffer| buffer.capacity().max(buffer.len()))
        .sum();
    let is_sparse = alive > SLACK_BYTES && 2 * alive > 3 * views.total_buffer_bytes_used();
    is_sparse.then(|| Arc::new(views.gc()) as _)
}

/// The bytes of text that the views in `data` read, at any depth.
pub(crate) fn viewed_bytes(data: &ArrayData) -> usize {
    let array = || make_array(data.clone());
    match data.data_type() {
        DataType::Utf8View => array().as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => array().as_binary_view().total_buffer_bytes_used(),
        _ => data.child_data().iter().map(viewed_bytes).sum(),
    }
}
