//! The layout of grouped sums: a directory, all sums by key, and each partition's sums by size.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, ExprSchemable, ident, lit};

use super::table::Table;
use super::{Built, Job, Sections, finish, write};
use crate::index::storage::{BlockPolicy, Contents, Layout, Segment};
use crate::index::{KEY, PARTITION, SUM};
use crate::scan::FILE;

pub(crate) async fn build(job: &Job<'_>, layout: &Layout) -> Result<Built> {
    let Layout::Sums {
        value,
        key,
        partition,
    } = layout
    else {
        return internal_err!("expected grouped sums");
    };
    let partition = partition.as_ref().map_or(lit(true), ident).alias(PARTITION);
    let rows = job.frame.clone().select([
        partition,
        ident(key).alias(KEY),
        ident(value).alias("value"),
        ident(FILE),
    ])?;
    let [partition, key, total] = [PARTITION, KEY, SUM].map(ident);
    let sums = rows.clone().aggregate(
        vec![partition.clone(), key.clone()],
        vec![sum(ident("value")).alias(SUM)],
    )?;
    let sums = sums.with_column(FILE, lit(ScalarValue::UInt64(None)))?;
    let null_like = |column: &Expr| {
        Result::<_>::Ok(lit(ScalarValue::try_from(column.get_type(sums.schema())?)?))
    };
    let directory = rows.aggregate(vec![partition.clone(), ident(FILE)], Vec::new())?;
    let directory = directory.select([
        partition.clone(),
        null_like(&key)?.alias(KEY),
        null_like(&total)?.alias(SUM),
        ident(FILE),
    ])?;

    let block = job.block_rows();
    let cuts = |section, rows| BlockPolicy {
        section,
        seams: Vec::new(),
        rows,
    };
    let whole = |sections: Sections| {
        sections
            .into_iter()
            .next()
            .map_or(0..0, |(_, blocks)| blocks)
    };
    let by_partition = partition.sort(true, true);
    let writer = job.writer(&sums, 4)?;
    let (writer, directory) = write(
        writer,
        directory,
        vec![by_partition.clone()],
        job.rows,
        cuts(None, 1 << 16..1 << 16),
    )
    .await?;
    let probe_rows = job.rows / 8000 + block / 4;
    let (writer, probes) = write(
        writer,
        sums.clone(),
        vec![key.sort(true, true)],
        job.rows,
        cuts(None, probe_rows..probe_rows),
    )
    .await?;
    let by_size = vec![by_partition, total.sort(false, true)];
    let (writer, lists) = write(
        writer,
        sums,
        by_size,
        job.rows,
        cuts(Some(0), (block / 4).min(512)..16 * block),
    )
    .await?;
    let lists = lists.into_iter().map(|(_, blocks)| blocks).collect();
    Ok((
        Contents::Sums {
            directory: whole(directory),
            probes: whole(probes),
            lists,
        },
        finish(writer).await?,
    ))
}

/// Whether the table's columns still give what the segment holds, as far as their types tell.
pub(crate) fn has_types(segment: &Segment, table: &Table, layout: &Layout) -> bool {
    let Layout::Sums {
        value,
        key,
        partition,
    } = layout
    else {
        return false;
    };
    let types = |stored: &str, name: &str| {
        Some((
            segment.schema().field_with_name(stored).ok()?.data_type(),
            table.schema().field_with_name(name).ok()?.data_type(),
        ))
    };
    let is_alike = |stored, name| {
        types(stored, name)
            .is_some_and(|(old, new)| old == new || (old.is_string() && new.is_string()))
    };
    let kind = |own: &DataType| match own {
        DataType::Decimal128(_, scale) => (false, false, Some(*scale)),
        _ => (own.is_floating(), own.is_unsigned_integer(), None),
    };
    is_alike(KEY, key)
        && partition
            .as_ref()
            .is_none_or(|name| is_alike(PARTITION, name))
        && types(SUM, value).is_some_and(|(old, new)| kind(old) == kind(new))
}
