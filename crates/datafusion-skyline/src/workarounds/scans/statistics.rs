//! What the footers say of each row group, as far as it can be trusted.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, UInt64Array, new_empty_array, new_null_array,
};
use datafusion::arrow::compute::{cast, concat, nullif, take};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use skyline_kernels::holds_floats;

use super::{has_sound_ends, is_nan_free, sorts_alike};

/// One column's statistics, with an entry for each row group. NULL means unknown.
///
/// The ends leave NULL and NaN out, and need not be values that occur.
#[derive(Debug, Clone)]
pub(crate) struct ColumnStatistics {
    pub(crate) low: ArrayRef,
    pub(crate) high: ArrayRef,
    pub(crate) nulls: UInt64Array,
    pub(crate) may_be_nan: Vec<bool>,
}

impl ColumnStatistics {
    pub(crate) fn joined(files: &[Self], data_type: &DataType) -> Result<Self> {
        let joined = |end: fn(&Self) -> &ArrayRef| match files.is_empty() {
            true => Ok(new_empty_array(data_type)),
            false => concat(
                &files
                    .iter()
                    .map(|file| end(file).as_ref())
                    .collect::<Vec<_>>(),
            ),
        };
        Ok(Self {
            low: joined(|file| &file.low)?,
            high: joined(|file| &file.high)?,
            nulls: files.iter().flat_map(|file| &file.nulls).collect(),
            may_be_nan: files
                .iter()
                .flat_map(|file| &file.may_be_nan)
                .copied()
                .collect(),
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
            may_be_nan: entries
                .iter()
                .map(|&entry| self.may_be_nan[entry])
                .collect(),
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

    /// For the column of a file that is read as `field`.
    pub(crate) fn in_footer(
        metadata: &ParquetMetaData,
        groups: &[&RowGroupMetaData],
        field: &Field,
    ) -> Result<Self> {
        let about = metadata.file_metadata();
        let own = parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata())?;
        let converter = StatisticsConverter::try_new(field.name(), &own, about.schema_descr())?
            .with_missing_null_counts_as_zero(false);
        let is_usable =
            |_: &usize| sorts_alike(converter.arrow_field().data_type(), field.data_type());
        let leaf = converter
            .parquet_column_index()
            .filter(is_usable)
            .ok_or_else(untrusted)?;

        let groups = || groups.iter().copied();
        let is_unsound: BooleanArray = groups()
            .map(|group| Some(!has_sound_ends(about, leaf, group.column(leaf))))
            .collect();
        let trusted = |ends: ArrayRef| cast(&nullif(&ends, &is_unsound)?, field.data_type());
        Ok(Self {
            low: trusted(converter.row_group_mins(groups())?)?,
            high: trusted(converter.row_group_maxes(groups())?)?,
            nulls: converter.row_group_null_counts(groups())?,
            may_be_nan: vec![
                holds_floats(field.data_type()) && !is_nan_free(about, leaf);
                groups().len()
            ],
        })
    }
}

fn untrusted() -> DataFusionError {
    exec_datafusion_err!("no usable statistics")
}
