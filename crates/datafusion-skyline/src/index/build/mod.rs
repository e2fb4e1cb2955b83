//! Builds segments. Each layout is a few ordinary queries that end in a sort, so a build runs on all
//! cores and keeps to the memory limit as any query does.
//!
//! Segments are merged as in Procopiuc, Agarwal, Arge and Vitter, "Bkd-tree: A Dynamic Scalable
//! kd-tree": a new one takes in all that are not of a larger size class.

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
pub(crate) use self::table::Table;
use super::storage::{
    BlockPolicy, Cache, Contents, Entry, Folder, Layout, Lock, Manifest, Source, Writer, Written,
};
use crate::exec::work;
use crate::logical::SkylineDataFrame;

/// Every segment costs every query a few blocks.
const MAX_SEGMENTS: usize = 7;

/// Brings the index up to date with `table`, and publishes it.
pub(crate) async fn refresh(
    mut manifest: Manifest,
    table: &Table,
    folder: &Folder,
    lock: &Lock,
) -> Result<()> {
    let mut files: HashMap<&Source, usize> = table
        .sources
        .iter()
        .zip(0..)
        .filter(|(source, _)| source.rows > 0)
        .collect();
    let live = |entry: &Entry, files: &HashMap<&Source, usize>| {
        entry
            .sources
            .iter()
            .filter(|source| files.contains_key(source))
            .map(|source| source.rows)
            .sum::<u64>()
    };
    let cache = Cache::of(&table.state);
    manifest.segments.retain(|entry| {
        let Ok(segment) = cache.open(folder, entry) else {
            return false;
        };
        match &manifest.layout {
            // Sums cannot be masked.
            Layout::Sums { .. } => {
                live(entry, &files) == entry.rows()
                    && sums::has_types(&segment, table, &manifest.layout)
            }
            _ => {
                5 * live(entry, &files) > 4 * entry.rows()
                    && table
                        .columns()
                        .all(|column| segment.position(table.schema(), column).is_some())
            }
        }
    });
    let all: u64 = files.keys().map(|source| source.rows).sum();
    let mut pending = all
        - manifest
            .segments
            .iter()
            .map(|entry| live(entry, &files))
            .sum::<u64>();
    while let Some(last) = manifest.segments.last()
        && pending > 0
        && (last.rows().ilog2() <= pending.ilog2() || manifest.segments.len() >= MAX_SEGMENTS)
    {
        pending += live(last, &files);
        manifest.segments.pop();
    }
    for source in manifest.segments.iter().flat_map(|entry| &entry.sources) {
        files.remove(source);
    }
    if pending > 0 {
        let mut files: Vec<_> = files.into_values().collect();
        files.sort_unstable();
        manifest
            .segments
            .push(segment(&manifest.layout, table, &files, folder, lock).await?);
    }
    Ok(folder.publish(&manifest, lock)?)
}

async fn segment(
    layout: &Layout,
    table: &Table,
    files: &[usize],
    folder: &Folder,
    lock: &Lock,
) -> Result<Entry> {
    let sources: Vec<_> = files
        .iter()
        .map(|&file| table.sources[file].clone())
        .collect();
    let (number, frame) = (folder.reserve(lock)?, table.rows_of(files).await?);
    let job = Job {
        frame,
        rows: sources.iter().map(|source| source.rows as usize).sum(),
        path: &folder.segment(number),
    };
    let (contents, Written { checksum, nans }) = match layout {
        Layout::Skyline { dimensions } => Box::pin(skyline::build(&job, dimensions)).await?,
        Layout::Rank { weights, depth } => Box::pin(rank::build(&job, weights, *depth)).await?,
        Layout::Sums { .. } => Box::pin(sums::build(&job, layout)).await?,
    };
    Ok(Entry {
        number,
        checksum,
        sources,
        nans,
        contents,
    })
}

/// One segment to write.
struct Job<'a> {
    /// The table's columns, and the two that say where each row is stored.
    frame: DataFrame,
    rows: usize,
    path: &'a Path,
}

type Built = (Contents, Written);
type Sections = Vec<(ScalarValue, std::ops::Range<usize>)>;

impl Job<'_> {
    /// Small blocks are read for less, but every query looks at the bounds of them all.
    fn block_rows(&self) -> usize {
        (self.rows / 6000).max(self.rows.isqrt().clamp(4, 1024))
    }

    /// A writer of the first `columns` of `frame`.
    fn writer(&self, frame: &DataFrame, columns: usize) -> Result<Writer> {
        Writer::create(
            self.path,
            &Schema::new(frame.schema().fields()[..columns].to_vec()),
        )
    }
}

/// Writes the first `count` rows of `frame` in some order.
async fn write(
    mut writer: Writer,
    frame: DataFrame,
    order: Vec<SortExpr>,
    count: usize,
    cuts: BlockPolicy,
) -> Result<(Writer, Sections)> {
    let mut batches = frame
        .sort(order)?
        .stop_after(count)?
        .execute_stream()
        .await?;
    while let Some(batch) = batches.try_next().await? {
        let cuts = cuts.clone();
        writer = work::run(usize::MAX, 1, move |_| {
            writer.write(&batch, &cuts).map(|()| writer)
        })
        .await?;
    }
    let sections = writer.end_stream()?;
    Ok((writer, sections))
}

async fn finish(writer: Writer) -> Result<Written> {
    work::run(usize::MAX, 1, move |_| writer.finish()).await
}
