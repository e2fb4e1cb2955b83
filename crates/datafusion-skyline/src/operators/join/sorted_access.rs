//! SFSJ's sorted access: one side of a join from its index, best blocks first.
//!
//! Take the rows of the other side that no row of theirs dominates, and call their keys the
//! *leading* ones. Let each leading key have a row on this side that dominates a block's corner. A
//! pair with a row of that block is then dominated: put a leading row that is as good in place of
//! the other half, and its partner in place of this one. So the block goes unread.
//!
//! SFSJ is the Sort-First-Skyline-Join. A *block* is a row group or a part of an index, and its
//! *corner* is its best value in each dimension. A *wave* is the blocks that are read in one step.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use futures::TryStreamExt;
use parking_lot::Mutex;
use skyline_kernels::{Nulls, Workers};

use super::sides::{SideBatch, valid_in_all};
use super::spec::SkylineJoinSpec;
use crate::exec::batches::keep;
use crate::exec::work::kernel_error;
use crate::exec::{Groups, ONE_PARTITION, Operator, Output, Plan, Task, unordered};
use crate::scan::{BlockBounds, Blocks, Pruning, RowConsumer, scan_best_first};

/// Beyond these limits, pruning between waves of blocks costs more than it is likely to save.
const MAX_LEADING_KEYS: usize = 256;
const MAX_HELD_ROWS: usize = 1 << 15;

/// One side of a join, as blocks with bounds on that side's dimensions.
#[derive(Debug)]
pub(crate) struct BlockSource {
    pub(crate) blocks: Arc<dyn Blocks>,
    pub(crate) bounds: BlockBounds,
}

/// Gives those rows of one side of a join that can be in a pair on the skyline.
#[derive(Debug)]
pub(crate) struct SortedAccessExec {
    pub(crate) spec: Arc<SkylineJoinSpec>,
    pub(crate) side: usize,
    /// The left side, and the right.
    pub(crate) sources: [Arc<BlockSource>; 2],
}

/// The skyline so far of one side's rows: one for each leading key or, without `keys`, one for all.
struct KeySkylines {
    spec: Arc<SkylineJoinSpec>,
    side: usize,
    /// The numbering of keys, in which the leading ones come first, and how many those are.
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

    fn view<'a>(&'a self, batch: &'a RecordBatch) -> SideBatch<'a> {
        SideBatch::new(&self.spec.sides[self.side], batch)
    }

    /// Merges `batch` into the held rows. Gives them all up on an error, or if they are too many.
    fn observe(&mut self, batch: &RecordBatch, workers: &Workers) {
        let held = self
            .held
            .take()
            .and_then(|held| self.merge(held, batch, workers).ok());
        self.held = held.filter(|held| {
            held.values().map(RecordBatch::num_rows).sum::<usize>() <= MAX_HELD_ROWS
        });
    }

    /// Adds the rows of `batch` to `held`, and reduces each key's again.
    fn merge(
        &mut self,
        mut held: HashMap<u32, RecordBatch>,
        batch: &RecordBatch,
        workers: &Workers,
    ) -> Result<HashMap<u32, RecordBatch>> {
        let spec = &self.spec.sides[self.side];
        let batch = SideBatch::extend(spec, batch, self.spec.join.null_equality)?;
        let (numbers, count) = match &mut self.keys {
            Some((keys, count)) => {
                let columns = SideBatch::new(spec, &batch).keys();
                (keys.intern(columns)?, *count as u32)
            }
            None => (vec![0; batch.num_rows()], 1),
        };
        let mut present: Vec<_> = numbers.iter().copied().filter(|&key| key < count).collect();
        present.sort_unstable();
        present.dedup();
        for key in present {
            let new = keep(&batch, numbers.iter().map(|&other| other == key).collect())?;
            let rows =
                concat_batches(batch.schema_ref(), held.get(&key).into_iter().chain([&new]))?;
            let best = spec
                .kernel
                .reduce(&[self.view(&rows).chunk()], workers)
                .map_err(kernel_error)?;
            held.insert(key, keep(&rows, best[0].clone())?);
        }
        Ok(held)
    }

    /// The `corners` for which some leading key has no dominating row.
    fn undominated(&self, corners: Vec<ArrayRef>, workers: &Workers) -> Result<BooleanBuffer> {
        let kernel = &self.spec.sides[self.side].kernel;
        let len = corners[0].len();
        let count = self.keys.as_ref().map_or(1, |(_, count)| *count);
        let Some(held) = self.held.as_ref().filter(|held| held.len() == count) else {
            return Ok(BooleanBuffer::new_set(len));
        };
        let corners = [skyline_kernels::Chunk::from_columns(corners)];
        let mut undominated = BooleanBuffer::new_unset(len);
        for rows in held.values() {
            // A row with an ignored NULL may dominate a corner, and yet not every row of its block.
            let ranked = self.view(rows).ranked().iter().zip(&kernel.criteria);
            let ranked = ranked.filter(|(_, criterion)| criterion.nulls == Nulls::Ignore);
            let complete = match valid_in_all(ranked.map(|(column, _)| column)) {
                Some(known) => keep(rows, known.into_inner())?,
                None => rows.clone(),
            };
            let masks = kernel.undominated(&[self.view(&complete).chunk()], &corners, workers);
            undominated = &undominated | &masks.map_err(kernel_error)?[0];
        }
        Ok(undominated)
    }

    /// Reads `source` as far as it can matter, and sends the rows to any `output`.
    async fn pull(
        self,
        source: &BlockSource,
        task: &Task,
        output: Option<&mut Output>,
    ) -> Result<Arc<Mutex<Self>>> {
        let mut visitor = SideVisitor {
            skylines: Arc::new(Mutex::new(self)),
            output,
            task,
        };
        scan_best_first(&*source.blocks, &source.bounds, task, &mut visitor).await?;
        Ok(visitor.skylines)
    }
}

/// Feeds one side's rows to its [`KeySkylines`], which rule blocks out.
struct SideVisitor<'a> {
    skylines: Arc<Mutex<KeySkylines>>,
    output: Option<&'a mut Output>,
    task: &'a Task,
}

impl SideVisitor<'_> {
    /// Whether further rows would neither be sent nor tell anything.
    fn has_given_up(&self) -> bool {
        self.output.is_none() && self.skylines.lock().held.is_none()
    }
}

impl RowConsumer for SideVisitor<'_> {
    async fn absorb(&mut self, rows: Plan) -> Result<()> {
        let mut batches = self.task.execute_merged(rows)?;
        while !self.has_given_up()
            && let Some(batch) = batches.try_next().await?
        {
            if let Some(output) = &mut self.output {
                output.send(batch.clone()).await;
            }
            let skylines = Arc::clone(&self.skylines);
            let seen = self.task.compute(batch.num_rows(), move |workers| {
                skylines.lock().observe(&batch, workers);
                Ok(())
            });
            seen.await?;
        }
        Ok(())
    }

    async fn prune(&mut self, corners: Vec<ArrayRef>) -> Result<Pruning> {
        if self.has_given_up() {
            return Ok(Pruning::Stop);
        }
        let skylines = Arc::clone(&self.skylines);
        let undominated = self.task.compute(corners[0].len(), move |workers| {
            skylines.lock().undominated(corners, workers)
        });
        undominated.await.map(Pruning::Keep)
    }
}

impl Operator for SortedAccessExec {
    const NAME: &str = "SortedAccessExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        self.sources[self.side].blocks.details()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        let schema = Arc::clone(&self.sources[self.side].blocks.scan().schema);
        unordered(schema, ONE_PARTITION, EmissionType::Incremental)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        self.sources[self.side].blocks.scan().expressions()
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let other = 1 - self.side;
        let others = KeySkylines::new(&self.spec, other, None);
        let others = others.pull(&self.sources[other], task, None).await?;
        let skylines = self.by_leading_keys(&others.lock())?;
        let source = &self.sources[self.side];
        skylines.pull(source, task, Some(output)).await.map(drop)
    }
}

impl SortedAccessExec {
    /// An empty skyline for each key of `others`, the best rows of the other side.
    fn by_leading_keys(&self, others: &KeySkylines) -> Result<KeySkylines> {
        let mut keys = Groups::default();
        for rows in others.held.iter().flat_map(HashMap::values) {
            keys.intern(others.view(rows).keys())?;
        }
        let count = keys.len();
        let mut skylines = KeySkylines::new(&self.spec, self.side, Some((keys, count)));
        if others.held.is_none() || count > MAX_LEADING_KEYS {
            skylines.held = None;
        }
        Ok(skylines)
    }
}
