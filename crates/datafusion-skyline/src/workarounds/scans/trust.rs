//! Which statistics in a Parquet footer mean what they seem to, by the format's `parquet.thrift`.
//!
//! The *ends* of a column chunk are the minimum and the maximum in its statistics. They are *sound*
//! if they bound its values in *our order*, the one in which queries compare the column's type. A
//! writer may have chosen them by another order.

use datafusion::arrow::datatypes::DataType;
use datafusion::parquet::basic::{ColumnOrder, LogicalType, SortOrder, Type};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, FileMetaData};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::ColumnDescriptor;

/// Whether two types are equal, or are two layouts of text or of bytes, such as `Utf8` and
/// `Utf8View`. DataFusion's settings decide which of those a column is read as.
pub(crate) fn holds_same_values(a: &DataType, b: &DataType) -> bool {
    a == b || (a.is_string() && b.is_string()) || (a.is_binary() && b.is_binary())
}

/// Whether reading a file's type as the table's keeps every value and its place in the order.
pub(crate) fn sorts_alike(stored: &DataType, read: &DataType) -> bool {
    match (stored, read) {
        (DataType::Dictionary(_, stored), _) => sorts_alike(stored, read),
        (_, DataType::Dictionary(_, read)) => sorts_alike(stored, read),
        _ => holds_same_values(stored, read),
    }
}

pub(super) fn is_float(column: &ColumnDescriptor) -> bool {
    matches!(column.physical_type(), Type::FLOAT | Type::DOUBLE)
        || column.logical_type_ref() == Some(&LogicalType::Float16)
}

/// Whether the minimum and maximum of `chunk`, the `leaf`-th of its row group, bound all its values
/// but NULL and NaN.
pub(crate) fn has_sound_ends(
    file: &FileMetaData,
    leaf: usize,
    chunk: &ColumnChunkMetaData,
) -> bool {
    let column = chunk.column_descr();
    let Some(ends) = chunk.statistics() else {
        return false;
    };
    let (Some(min), Some(max)) = (ends.min_bytes_opt(), ends.max_bytes_opt()) else {
        return false;
    };
    // Without a declared order, and in the deprecated fields, writers compared everything as
    // signed.
    let is_signed_number = column.sort_order() == SortOrder::SIGNED
        && !matches!(
            column.physical_type(),
            Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY
        );
    let is_in_our_order = match file.column_order(leaf) {
        _ if column.sort_order() == SortOrder::UNDEFINED => false,
        ColumnOrder::TYPE_DEFINED_ORDER(_) if !ends.is_min_max_deprecated() => {
            !miscompares_decimals(file, column)
        }
        ColumnOrder::TYPE_DEFINED_ORDER(_) | ColumnOrder::UNDEFINED => {
            is_signed_number || column.physical_type() == Type::BOOLEAN
        }
        _ => false,
    };
    is_in_our_order
        // The format defines no order for INT96, the legacy type of timestamps.
        && !matches!(ends, Statistics::Int96(_))
        && !(is_float(column) && [min, max].into_iter().any(is_nan))
}

/// Whether `bytes`, a little-endian float of any width, are a NaN.
fn is_nan(bytes: &[u8]) -> bool {
    match *bytes {
        // A half: without its sign bit, a NaN is above the bits of infinity.
        [low, high] => u16::from_le_bytes([low, high]) & 0x7fff > 0x7c00,
        [a, b, c, d] => f32::from_le_bytes([a, b, c, d]).is_nan(),
        _ => bytes
            .try_into()
            .map_or(true, |bytes| f64::from_le_bytes(bytes).is_nan()),
    }
}

/// Whether `column` has decimals that are stored as byte arrays, from a writer that compared those
/// in a wrong order, and so may have recorded wrong ends. Arrow's C++ writer did before its version
/// 4 (PARQUET-1655), and until then called itself `parquet-cpp version 1.5.1-SNAPSHOT`.
fn miscompares_decimals(file: &FileMetaData, column: &ColumnDescriptor) -> bool {
    column.sort_order() == SortOrder::SIGNED
        && matches!(
            column.physical_type(),
            Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY
        )
        && (file.created_by()).is_some_and(|writer| writer.starts_with("parquet-cpp version"))
}

/// The NULLs of `chunk`. A missing count does not mean that there are none.
pub(super) fn null_count(chunk: &ColumnChunkMetaData) -> Option<u64> {
    match chunk.column_descr().max_def_level() {
        // A column without definition levels is required, and so has no NULL.
        0 => Some(0),
        _ => chunk.statistics()?.null_count_opt(),
    }
}
