//! Builds segments, the immutable files of an index. Each layout (kind of index) is a few ordinary
//! queries that end in a sort, so a build runs on all cores and keeps to the memory limit as any
//! query does.
//!
//! Segments are merged as in Procopiuc, Agarwal, Arge and Vitter, "Bkd-tree: A Dynamic Scalable
//! kd-tree": a new one takes in all segments that are not of a larger size class (power of two).
//!
//! `definition` checks a CREATE INDEX, `table` reads the table's files, and `skyline`, `rank` and
//! `sums` each write one layout. A *block* is a row group of a segment. A segment's rows are
//! *masked*, left out of every answer, once their source file has changed or gone.

mod definition;
mod rank;
mod skyline;
mod sums;
mod table;

use std::collections::HashMap;
use std::path::Path;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::SortExpr;
use datafusion::prelude::DataFrame;
use futures::TryStreamExt;

pub(crate) use self::definition::define;
pub(crate) use self::table::SourceTable;
use super::storage::{
    BlockPolicy, IndexFolder, IndexLayout, Manifest, SegmentCache, SegmentContents, SegmentEntry,
    SegmentWriter, SourceFile, WriteLock, WrittenSegment,
};
use crate::exec::work;
use crate::logical::SkylineDataFrame;

/// The most segments in an index. Each costs every query a few blocks.
const MAX_SEGMENTS: usize = 7;

/// Brings the index up to date with `table`, and publishes it.
pub(crate) async fn refresh(
    mut manifest: Manifest,
    table: &SourceTable,
    folder: &IndexFolder,
    lock: &WriteLock,
) -> Result<()> {
    let mut files: HashMap<&SourceFile, usize> = table
        .sources
        .iter()
        .zip(0..)
        .filter(|(source, _)| source.rows > 0)
        .collect();
    // The rows of a segment that are not masked.
    let live = |entry: &SegmentEntry| entry.rows_where(|source| files.contains_key(source));
    let cache = SegmentCache::from_session(&table.state);
    manifest.segments.retain(|entry| {
        let Ok(segment) = cache.open(folder, entry) else {
            return false;
        };
        match &manifest.layout {
            // A file's rows cannot be taken out of a sum, so none may be masked.
            IndexLayout::Sums { .. } => {
                live(entry) == entry.rows() && sums::has_types(&segment, table, &manifest.layout)
            }
            // A segment is rebuilt once a fifth of its rows are masked.
            _ => {
                5 * live(entry) > 4 * entry.rows()
                    && table
                        .columns()
                        .all(|column| segment.position(table.schema(), column).is_some())
            }
        }
    });
    let all: u64 = files.keys().map(|source| source.rows).sum();
    let mut pending = all - manifest.segments.iter().map(live).sum::<u64>();
    while let Some(last) = manifest.segments.last()
        && pending > 0
        && (last.rows().ilog2() <= pending.ilog2() || manifest.segments.len() >= MAX_SEGMENTS)
    {
        pending += live(last);
        manifest.segments.pop();
    }
    for source in manifest.segments.iter().flat_map(|entry| &entry.sources) {
        files.remove(source);
    }
    if pending > 0 {
        let mut files: Vec<_> = files.into_values().collect();
        files.sort_unstable();
        let entry = segment(&manifest.layout, table, &files, folder, lock).await?;
        manifest.segments.push(entry);
    }
    Ok(folder.publish(&manifest, lock)?)
}

/// Writes a segment of the given `files` of `table`.
async fn segment(
    layout: &IndexLayout,
    table: &SourceTable,
    files: &[usize],
    folder: &IndexFolder,
    lock: &WriteLock,
) -> Result<SegmentEntry> {
    let sources: Vec<_> = files
        .iter()
        .map(|&file| table.sources[file].clone())
        .collect();
    let number = folder.reserve(lock)?;
    let frame = table.rows_of(files).await?;
    let job = SegmentJob {
        frame,
        rows: sources.iter().map(|source| source.rows as usize).sum(),
        path: &folder.segment(number),
    };
    let (contents, WrittenSegment { checksum, nans }) = match layout {
        IndexLayout::Skyline { dimensions } => Box::pin(skyline::build(&job, dimensions)).await?,
        IndexLayout::Rank { weights, depth } => {
            Box::pin(rank::build(&job, weights, *depth)).await?
        }
        IndexLayout::Sums { .. } => Box::pin(sums::build(&job, layout)).await?,
    };
    Ok(SegmentEntry {
        number,
        checksum,
        sources,
        nans,
        contents,
    })
}

/// The rows and the path of one segment to write.
struct SegmentJob<'a> {
    /// The table's columns, and the two that say where each row is stored.
    frame: DataFrame,
    rows: usize,
    path: &'a Path,
}

/// What the builder of a layout returns.
type BuiltSegment = (SegmentContents, WrittenSegment);
/// The value and the blocks of each section of a written stream: each run of rows with one value in
/// the policy's `section` column.
type Sections = Vec<(ScalarValue, std::ops::Range<usize>)>;

impl SegmentJob<'_> {
    /// The usual size of a block. Small blocks are cheaper to read, but every query looks at the
    /// bounds of them all.
    fn block_rows(&self) -> usize {
        (self.rows / 6000).max(self.rows.isqrt().clamp(4, 1024))
    }

    /// A writer of the first `columns` of `frame`.
    fn writer(&self, frame: &DataFrame, columns: usize) -> Result<SegmentWriter> {
        let fields = frame.schema().fields()[..columns].to_vec();
        SegmentWriter::create(self.path, &Schema::new(fields))
    }
}

/// Writes the first `count` rows of `frame` in `order`, as one stream of the segment.
async fn write(
    mut writer: SegmentWriter,
    frame: DataFrame,
    order: Vec<SortExpr>,
    count: usize,
    policy: BlockPolicy,
) -> Result<(SegmentWriter, Sections)> {
    let mut batches = frame
        .sort(order)?
        .stop_after(count)?
        .execute_stream()
        .await?;
    while let Some(batch) = batches.try_next().await? {
        let policy = policy.clone();
        writer =
            work::run_blocking(move |_| writer.write(&batch, &policy).map(|()| writer)).await?;
    }
    let sections = writer.end_stream()?;
    Ok((writer, sections))
}

async fn finish(writer: SegmentWriter) -> Result<WrittenSegment> {
    work::run_blocking(move |_| writer.finish()).await
}
