//! A stop over more rows than fit in memory, by range partitioning on disk.
//!
//! The rows are cut into ranges by sampled splitters, and only the ranges that hold wanted rows are
//! loaded. The rows equal to a splitter form a range of their own. It needs no memory however large
//! it is, and it makes every other range smaller than the whole, so cutting again comes to an end.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;
use skyline_kernels::Chunk;

use super::in_memory;
use super::ranking::{Quota, Ranking};
use crate::physical::batches::columns_at;
use crate::physical::kernel_error;
use crate::physical::operator::{Output, Task};
use crate::physical::pile::Pile;
use crate::physical::room::Room;

pub(super) async fn send(
    ranking: &Arc<Ranking>,
    pile: Pile,
    quota: &Quota,
    task: &Task,
    output: &mut Output,
) -> Result<()> {
    let window = quota.window(pile.rows);
    if window.is_empty() {
        return Ok(());
    }
    if ranking.per.is_empty()
        && (ranking.keys.is_empty() || (!ranking.is_sorted && window.len() == pile.rows))
    {
        return send_as_stored(&pile, quota, output).await;
    }
    let (room, cost) = (
        Room::for_answer(task),
        in_memory::cost(ranking, pile.bytes, pile.rows),
    );
    let parts = pile.parts_needed(cost, &room);
    if parts == 1 {
        room.try_grow(cost)?;
        let batches = pile.read()?.try_collect().await?;
        return in_memory::send(ranking, batches, quota, task, output).await;
    }
    if !ranking.per.is_empty() {
        let one_group = Arc::new(Ranking {
            per: Vec::new(),
            ..Ranking::clone(ranking)
        });
        for (number, part) in pile
            .split_groups(&ranking.per, parts, task)
            .await?
            .into_iter()
            .enumerate()
        {
            let ranking = if Pile::holds_equals(number) {
                &one_group
            } else {
                ranking
            };
            Box::pin(send(ranking, part, quota, task, output)).await?;
        }
        return Ok(());
    }

    let sample = pile.sample(&ranking.keys, parts).await?;
    let splitters = ranking
        .order
        .splitters(Chunk::of(sample), parts)
        .map_err(kernel_error)?;
    let shared = Arc::clone(ranking);
    let range_of = move |batch: &RecordBatch| {
        let rows = Chunk::of(columns_at(batch, &shared.keys));
        shared.order.ranges(&rows, &splitters).map_err(kernel_error)
    };
    let mut start = 0;
    for (number, range) in pile.split(task, range_of).await?.into_iter().enumerate() {
        // Equal rows share a range, so only the last one that is wanted can have ties.
        let own = Quota::of(
            window.start.saturating_sub(start)..window.end.saturating_sub(start),
            quota.with_ties,
        );
        start += range.rows;
        match Pile::holds_equals(number) {
            true => send_as_stored(&range, &own, output).await?,
            false => Box::pin(send(ranking, range, &own, task, output)).await?,
        }
    }
    Ok(())
}

/// For rows that are all equal, or all wanted.
async fn send_as_stored(pile: &Pile, quota: &Quota, output: &mut Output) -> Result<()> {
    let mut window = quota.window(pile.rows);
    if window.is_empty() {
        return Ok(());
    }
    if quota.with_ties {
        window.end = pile.rows;
    }
    let mut batches = pile.read()?;
    while let Some(batch) = batches.try_next().await?.filter(|_| window.end > 0) {
        let rows = batch.num_rows();
        let (start, end) = (window.start.min(rows), window.end.min(rows));
        output.send(batch.slice(start, end - start)).await;
        window = window.start - start..window.end - end;
    }
    Ok(())
}
