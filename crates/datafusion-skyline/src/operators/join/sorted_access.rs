//! SFSJ's sorted access: one side of a join from its index, best blocks first.
//!
//! Take the rows of the other side that no row of theirs dominates, and call their keys the *leading*
//! ones. Let each leading key have a row on this side that dominates a block's corner. A pair with a
//! row of that block is then dominated: put a leading row that is as good in place of the other half,
//! and its partner in place of this one. So the block goes unread.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::concat_batches;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use futures::TryStreamExt;
use skyline_kernels::{Nulls, Workers};

use super::sides::Evaluated;
use super::spec::SkylineJoinSpec;
use crate::exec::batches::keep;
use crate::exec::work::kernel_error;
use crate::exec::{Groups, ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::planner::{Indexed, Indexes};
use crate::scan::{Blocks, Corners, Scan};

/// Beyond these, looking between waves costs more than it is likely to save.
const MAX_LEADING_KEYS: usize = 256;
const MAX_HELD_ROWS: usize = 1 << 15;

/// `join` over inputs of which one at least comes from an index, if both are scans and one has one.
pub(super) async fn plan(
    spec: &Arc<SkylineJoinSpec>,
    inputs: [Plan; 2],
    session: &dyn Session,
    join: impl FnOnce([Plan; 2]) -> Plan,
) -> Result<Option<Indexed>> {
    if spec.sides.iter().any(|side| side.has_diffs()) || !Indexes::exist(session) {
        return Ok(None);
    }
    let (mut sides, mut names) = (Vec::new(), Vec::new());
    for (input, side) in inputs.iter().zip(&spec.sides) {
        let Some(scan) = Scan::of(input, session).await? else {
            return Ok(None);
        };
        let dimensions = side
            .dimensions
            .iter()
            .map(|dimension| scan.outputs.unproject_expr(dimension))
            .collect::<Result<Vec<_>>>()?;
        let source = |blocks: Arc<dyn Blocks>| {
            Ok(
                Corners::of(&*blocks, &dimensions, &side.query.criteria)?.map(|corners| Source {
                    blocks,
                    corners: Some(corners),
                }),
            )
        };
        let indexed = Indexes::of(&scan, session).by_blocks(&dimensions, source)?;
        let is_indexed = indexed.is_some();
        sides.push((
            is_indexed,
            Arc::new(match indexed {
                Some(indexed) => {
                    names.extend(indexed.names);
                    indexed.plan
                }
                None => source(Arc::new(scan.clone()))?.unwrap_or(Source {
                    blocks: Arc::new(scan),
                    corners: None,
                }),
            }),
        ));
    }
    let access = |side: usize| match &sides[side] {
        (true, own) => SortedAccessExec {
            spec: Arc::clone(spec),
            side,
            own: Arc::clone(own),
            other: Arc::clone(&sides[1 - side].1),
        }
        .over([]),
        _ => Arc::clone(&inputs[side]),
    };
    Ok((!names.is_empty()).then(|| Indexed {
        plan: join([0, 1].map(access)),
        names,
    }))
}

#[derive(Debug)]
struct Source {
    blocks: Arc<dyn Blocks>,
    corners: Option<Corners>,
}

#[derive(Debug)]
struct SortedAccessExec {
    spec: Arc<SkylineJoinSpec>,
    side: usize,
    own: Arc<Source>,
    other: Arc<Source>,
}

/// The best rows so far of one side: of all, or of each leading key.
struct KeySkylines {
    spec: Arc<SkylineJoinSpec>,
    side: usize,
    /// The leading keys, numbered first, and how many they are.
    keys: Option<(Groups, usize)>,
    /// Each key's rows. `None` once they are too many, or a dimension was an error.
    held: Option<HashMap<u32, RecordBatch>>,
}

impl KeySkylines {
    fn new(spec: &Arc<SkylineJoinSpec>, side: usize, keys: Option<(Groups, usize)>) -> Self {
        Self {
            spec: Arc::clone(spec),
            side,
            keys,
            held: Some(HashMap::new()),
        }
    }

    fn view<'a>(&'a self, batch: &'a RecordBatch) -> Evaluated<'a> {
        Evaluated {
            spec: &self.spec.sides[self.side],
            batch,
        }
    }

    fn see(&mut self, batch: &RecordBatch, workers: &Workers) {
        let held = self
            .held
            .take()
            .and_then(|held| self.with(held, batch, workers).ok());
        self.held = held.filter(|held| {
            held.values().map(RecordBatch::num_rows).sum::<usize>() <= MAX_HELD_ROWS
        });
    }

    fn with(
        &mut self,
        mut held: HashMap<u32, RecordBatch>,
        batch: &RecordBatch,
        workers: &Workers,
    ) -> Result<HashMap<u32, RecordBatch>> {
        let spec = &self.spec.sides[self.side];
        let batch = Evaluated::extend(spec, batch, self.spec.null_equality)?;
        let (numbers, count) = match &mut self.keys {
            Some((keys, count)) => (
                keys.number(
                    Evaluated {
                        spec,
                        batch: &batch,
                    }
                    .keys(),
                )?,
                *count as u32,
            ),
            None => (vec![0; batch.num_rows()], 1),
        };
        let mut present: Vec<_> = numbers.iter().copied().filter(|&key| key < count).collect();
        present.sort_unstable();
        present.dedup();
        for key in present {
            let new = keep(&batch, numbers.iter().map(|&own| own == key).collect())?;
            let rows =
                concat_batches(batch.schema_ref(), held.get(&key).into_iter().chain([&new]))?;
            let best = spec
                .query
                .reduce(&[self.view(&rows).chunk()], workers)
                .map_err(kernel_error)?;
            held.insert(key, keep(&rows, best[0].clone())?);
        }
        Ok(held)
    }

    /// The `corners` that some key has no row to dominate.
    fn unbeaten(&self, corners: Vec<ArrayRef>, workers: &Workers) -> Result<BooleanBuffer> {
        let (query, len) = (&self.spec.sides[self.side].query, corners[0].len());
        let count = self.keys.as_ref().map_or(1, |(_, count)| *count);
        let Some(held) = self.held.as_ref().filter(|held| held.len() == count) else {
            return Ok(BooleanBuffer::new_set(len));
        };
        let (corners, mut unbeaten) = (
            [skyline_kernels::Chunk::from_columns(corners)],
            BooleanBuffer::new_unset(len),
        );
        for rows in held.values() {
            // A row with a gap beats a corner, and yet not all that is beyond it.
            let gaps = self
                .view(rows)
                .ranked()
                .iter()
                .zip(&query.criteria)
                .filter(|(_, criterion)| criterion.nulls == Nulls::Ignore);
            let known = gaps
                .filter_map(|(column, _)| column.logical_nulls())
                .fold(BooleanBuffer::new_set(rows.num_rows()), |all, own| {
                    &all & own.inner()
                });
            let rivals = [self.view(&keep(rows, known)?).chunk()];
            unbeaten = &unbeaten
                | &query
                    .undominated(&rivals, &corners, workers)
                    .map_err(kernel_error)?[0];
        }
        Ok(unbeaten)
    }

    /// Reads `source` as far as it can matter, and sends the rows to any `output`.
    async fn pull(
        mut self,
        source: &Source,
        task: &Task,
        mut output: Option<&mut Output>,
    ) -> Result<Self> {
        let mut waves = source
            .corners
            .as_ref()
            .map(|corners| (corners, corners.waves(&*source.blocks, task)));
        let mut pending = Vec::from_iter(source.blocks.rest(task)?);
        if waves.is_none() {
            pending.push(
                source
                    .blocks
                    .read((0..source.blocks.count()).collect(), task)?,
            );
        }
        loop {
            let wave = waves.as_mut().and_then(|(_, waves)| waves.next());
            let Some(plan) = wave
                .map(|blocks| source.blocks.read(blocks, task))
                .transpose()?
                .or_else(|| pending.pop())
            else {
                return Ok(self);
            };
            let mut batches = task.merged(plan)?;
            while let Some(batch) = batches.try_next().await? {
                if let Some(output) = &mut output {
                    output.send(batch.clone()).await;
                } else if self.held.is_none() {
                    return Ok(self);
                }
                self = task
                    .compute(batch.num_rows(), move |workers| {
                        self.see(&batch, workers);
                        Ok(self)
                    })
                    .await?;
            }
            if let Some((corners, waves)) = waves.as_mut().filter(|(_, waves)| !waves.is_done()) {
                let (unread, hopeful) = (waves.of_unread(&corners.columns)?, waves.unread().len());
                let unbeaten;
                (unbeaten, self) = task
                    .compute(hopeful, move |workers| {
                        Ok((self.unbeaten(unread, workers)?, self))
                    })
                    .await?;
                waves.retain(|position, block| {
                    unbeaten.value(position) || !corners.are_known[block]
                });
            }
        }
    }
}

impl Operator for SortedAccessExec {
    const NAME: &str = "SortedAccessExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.own.blocks.details()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.own.blocks.scan().schema),
            ONE_PARTITION,
            EmissionType::Incremental,
        )
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let others = KeySkylines::new(&self.spec, 1 - self.side, None)
            .pull(&self.other, task, None)
            .await?;
        let mut keys = Groups::default();
        for rows in others.held.iter().flat_map(HashMap::values) {
            keys.number(others.view(rows).keys())?;
        }
        let count = keys.len();
        let mut own = KeySkylines::new(&self.spec, self.side, Some((keys, count)));
        own.held
            .take_if(|_| others.held.is_none() || count > MAX_LEADING_KEYS);
        own.pull(&self.own, task, Some(output)).await.map(drop)
    }
}
