//! What the footers say of each row group, as far as it can be trusted.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, UInt64Array, new_empty_array, new_null_array,
};
use datafusion::arrow::compute::{cast, concat, nullif, take};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use skyline_kernels::holds_floats;

use super::{has_sound_ends, is_nan_free, sorts_alike};

/// One column's statistics, with an entry for each row group. NULL means unknown.
///
/// The ends, `low` and `high`, leave NULL and NaN out, and need not be values that occur.
#[derive(Debug, Clone)]
pub(crate) struct ColumnStatistics {
    pub(crate) low: ArrayRef,
    pub(crate) high: ArrayRef,
    pub(crate) nulls: UInt64Array,
    pub(crate) may_be_nan: Vec<bool>,
}

impl ColumnStatistics {
    /// The entries of all `parts`, one after the other.
    pub(crate) fn concat(parts: &[Self], data_type: &DataType) -> Result<Self> {
        let ends = |end: fn(&Self) -> &dyn Array| match parts.is_empty() {
            true => Ok(new_empty_array(data_type)),
            false => concat(&Vec::from_iter(parts.iter().map(end))),
        };
        let may_be_nan = parts.iter().flat_map(|part| &part.may_be_nan);
        Ok(Self {
            low: ends(|part| &part.low)?,
            high: ends(|part| &part.high)?,
            nulls: parts.iter().flat_map(|part| &part.nulls).collect(),
            may_be_nan: may_be_nan.copied().collect(),
        })
    }

    /// Some of the entries, as values of a type that sorts alike.
    pub(crate) fn select(&self, entries: &[usize], data_type: &DataType) -> Result<Self> {
        let positions = UInt64Array::from_iter_values(entries.iter().map(|&entry| entry as u64));
        let ends = |ends: &ArrayRef| cast(&take(ends, &positions, None)?, data_type);
        Ok(Self {
            low: ends(&self.low)?,
            high: ends(&self.high)?,
            nulls: take(&self.nulls, &positions, None)?.as_primitive().clone(),
            may_be_nan: Vec::from_iter(entries.iter().map(|&entry| self.may_be_nan[entry])),
        })
    }

    pub(crate) fn unknown(data_type: &DataType, len: usize) -> Self {
        let unknown = new_null_array(data_type, len);
        Self {
            low: Arc::clone(&unknown),
            high: unknown,
            nulls: UInt64Array::new_null(len),
            may_be_nan: vec![holds_floats(data_type); len],
        }
    }

    /// The statistics of `groups` for the column of a file that is read as `field`.
    pub(crate) fn in_footer(
        metadata: &ParquetMetaData,
        groups: &[&RowGroupMetaData],
        field: &Field,
    ) -> Result<Self> {
        let file_metadata = metadata.file_metadata();
        let stored = parquet_to_arrow_schema(
            file_metadata.schema_descr(),
            file_metadata.key_value_metadata(),
        )?;
        let converter =
            StatisticsConverter::try_new(field.name(), &stored, file_metadata.schema_descr())?
                .with_missing_null_counts_as_zero(false);
        let is_usable =
            |_: &usize| sorts_alike(converter.arrow_field().data_type(), field.data_type());
        let leaf = converter
            .parquet_column_index()
            .filter(is_usable)
            .ok_or_else(|| exec_datafusion_err!("no usable statistics"))?;

        let groups = || groups.iter().copied();
        let is_unsound: BooleanArray = groups()
            .map(|group| Some(!has_sound_ends(file_metadata, leaf, group.column(leaf))))
            .collect();
        let may_be_nan = holds_floats(field.data_type()) && !is_nan_free(file_metadata, leaf);
        let trusted = |ends: ArrayRef| cast(&nullif(&ends, &is_unsound)?, field.data_type());
        Ok(Self {
            low: trusted(converter.row_group_mins(groups())?)?,
            high: trusted(converter.row_group_maxes(groups())?)?,
            nulls: converter.row_group_null_counts(groups())?,
            may_be_nan: vec![may_be_nan; groups().len()],
        })
    }
}
