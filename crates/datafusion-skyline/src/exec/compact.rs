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
pub(crate) const MIN_BATCH_ROWS: usize = 16;

/// A pool that does not tell its limit may have one.
pub(crate) fn is_limited(pool: &Arc<dyn MemoryPool>) -> bool {
    !matches!(pool.memory_limit(), MemoryLimit::Infinite)
}

/// How many rows of this width make a batch, under a memory limit.
pub(crate) fn rows_per_batch(row_bytes: usize) -> usize {
    BATCH_BYTES
        .checked_div(row_bytes)
        .map_or(usize::MAX, |rows| rows.max(MIN_BATCH_ROWS))
}

/// What to compact. A dictionary's order and its unused values matter to a frame's categories, so
/// they stay unless memory is limited.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Compaction {
    Views,
    ViewsAndDictionaries,
}

impl Compaction {
    pub(crate) fn apply(self, batch: RecordBatch) -> Result<RecordBatch> {
        if batch
            .columns()
            .iter()
            .all(|own| own.data_type().is_primitive())
        {
            return Ok(batch);
        }
        let column = |own: &ArrayRef| Ok(self.of_array(own)?.unwrap_or_else(|| Arc::clone(own)));
        let columns = batch.columns().iter().map(column).collect::<Result<_>>()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(
            batch.schema(),
            columns,
            &rows,
        )?)
    }

    /// `None` if it is compact enough.
    fn of_array(self, array: &ArrayRef) -> Result<Option<ArrayRef>> {
        match array.data_type() {
            DataType::Utf8View => Ok(of_views(array.as_string_view())),
            DataType::BinaryView => Ok(of_views(array.as_binary_view())),
            DataType::Dictionary(..) if self == Self::Views => Ok(None),
            DataType::Dictionary(key, _) => {
                let dictionary = array.as_any_dictionary();
                // Narrow keys overflow when different dictionaries are merged.
                let is_sparse = key.primitive_width() >= Some(4)
                    && dictionary.values().len() > array.len()
                    && dictionary.values().get_buffer_memory_size() > SLACK_BYTES;
                if !is_sparse {
                    return self.of_children(array);
                }
                let used = arrow_select::dictionary::garbage_collect_any_dictionary(dictionary)?;
                Ok(self.of_children(&used)?.or(Some(used)))
            }
            other if other.is_nested() => self.of_children(array),
            _ => Ok(None),
        }
    }

    fn of_children(self, array: &ArrayRef) -> Result<Option<ArrayRef>> {
        let (data, mut has_changed) = (array.to_data(), false);
        let mut compact = |child: &ArrayData| {
            let compacted = self.of_array(&make_array(child.clone()))?;
            has_changed |= compacted.is_some();
            Ok(compacted.map_or_else(|| child.clone(), |own| own.to_data()))
        };
        let children = data
            .child_data()
            .iter()
            .map(&mut compact)
            .collect::<Result<_>>()?;
        match has_changed {
            true => Ok(Some(make_array(
                data.into_builder().child_data(children).build()?,
            ))),
            false => Ok(None),
        }
    }
}

fn of_views<T: ByteViewType>(views: &GenericByteViewArray<T>) -> Option<ArrayRef> {
    let alive: usize = views
        .data_buffers()
        .iter()
        .map(|own| own.capacity().max(own.len()))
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
