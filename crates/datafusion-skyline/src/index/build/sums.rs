//! The layout of grouped sums: a directory, all sums by key, and each partition's sums by size.
//!
//! A partition here is a value of the index's partition column; without that column all rows are in
//! one. The directory says which files have rows in each partition. The directory and both orders
//! of the sums go into a segment, a Parquet file whose row groups are called blocks.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, ExprSchemable, ident, lit};

use super::table::SourceTable;
use super::{BuiltSegment, Sections, SegmentJob, finish, write};
use crate::index::storage::SumsColumn::{Key, Partition, Sum};
use crate::index::storage::{BlockPolicy, IndexLayout, Segment, SegmentContents, SumsColumn};
use crate::scan::FILE_COLUMN;
use crate::workarounds::scans::holds_same_values;

pub(crate) async fn build(job: &SegmentJob<'_>, layout: &IndexLayout) -> Result<BuiltSegment> {
    let IndexLayout::Sums {
        value,
        key,
        partition,
    } = layout
    else {
        return internal_err!("expected grouped sums");
    };
    let partition = partition
        .as_ref()
        .map_or(lit(true), ident)
        .alias(Partition.name());
    let rows = job.frame.clone().select([
        partition,
        ident(key).alias(Key.name()),
        ident(value).alias("value"),
        ident(FILE_COLUMN),
    ])?;
    let [partition, key, total] = [Partition, Key, Sum].map(|column| ident(column.name()));
    let sums = rows.clone().aggregate(
        vec![partition.clone(), key.clone()],
        vec![sum(ident("value")).alias(Sum.name())],
    )?;
    let sums = sums.with_column(FILE_COLUMN, lit(ScalarValue::UInt64(None)))?;
    let null_like = |column: &Expr| {
        Result::<_>::Ok(lit(ScalarValue::try_from(column.get_type(sums.schema())?)?))
    };
    let directory = rows.aggregate(vec![partition.clone(), ident(FILE_COLUMN)], Vec::new())?;
    let directory = directory.select([
        partition.clone(),
        null_like(&key)?.alias(Key.name()),
        null_like(&total)?.alias(Sum.name()),
        ident(FILE_COLUMN),
    ])?;

    let block = job.block_rows();
    let policy = |section, rows| BlockPolicy {
        section,
        boundaries: Vec::new(),
        rows,
    };
    // The blocks of a stream that is not cut into sections.
    let whole = |sections: Sections| sections.first().map_or(0..0, |(_, blocks)| blocks.clone());
    let by_partition = partition.sort(true, true);
    let writer = job.writer(&sums, sums.schema().fields().len())?;
    let order = vec![by_partition.clone()];
    let one_size = |rows| policy(None, rows..rows);
    let (writer, directory) = write(writer, directory, order, job.rows, one_size(1 << 16)).await?;
    let by_key = vec![key.sort(true, true)];
    let small = one_size(job.rows / 8000 + block / 4);
    let (writer, probes) = write(writer, sums.clone(), by_key, job.rows, small).await?;
    let by_size = vec![by_partition, total.sort(false, true)];
    let growing = policy(Some(Partition.position()), (block / 4).min(512)..16 * block);
    let (writer, lists) = write(writer, sums, by_size, job.rows, growing).await?;
    let contents = SegmentContents::Sums {
        directory: whole(directory),
        probes: whole(probes),
        lists: lists.into_iter().map(|(_, blocks)| blocks).collect(),
    };
    Ok((contents, finish(writer).await?))
}

/// Whether the table's columns still give what the segment holds, as far as their types tell.
pub(crate) fn has_types(segment: &Segment, table: &SourceTable, layout: &IndexLayout) -> bool {
    let IndexLayout::Sums {
        value,
        key,
        partition,
    } = layout
    else {
        return false;
    };
    let types = |stored: SumsColumn, name: &str| {
        Some((
            segment
                .schema()
                .field_with_name(stored.name())
                .ok()?
                .data_type(),
            table.schema().field_with_name(name).ok()?.data_type(),
        ))
    };
    let is_alike =
        |stored, name| types(stored, name).is_some_and(|(old, new)| holds_same_values(old, new));
    // The types of one kind have the same type of sum.
    // A kind is: whether it is a float, whether it is unsigned, and a decimal's scale.
    let kind = |data_type: &DataType| match data_type {
        DataType::Decimal128(_, scale) => (false, false, Some(*scale)),
        _ => (
            data_type.is_floating(),
            data_type.is_unsigned_integer(),
            None,
        ),
    };
    is_alike(Key, key)
        && partition
            .as_ref()
            .is_none_or(|name| is_alike(Partition, name))
        && types(Sum, value).is_some_and(|(old, new)| kind(old) == kind(new))
}
