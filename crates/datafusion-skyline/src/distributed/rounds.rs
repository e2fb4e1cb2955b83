//! Filter points on a cluster, after Wang, Ooi, Tung and Xu, "Efficient Skyline Query Processing on
//! Peer-to-Peer Networks".
//!
//! A round is a small job: the same skyline or stop, over the most promising row groups. Its answer
//! is real rows, so a row group whose bound they beat cannot matter. The client holds the footers,
//! so it makes that test itself, and no task is even started for such a row group.
//!
//! A stop is a `STOP AFTER`, a top-N. The filter points are a round's answer. A row group's bound
//! is its best value in the first sort key or, for a skyline, its corner: its best value in each
//! dimension. A group here is always a Parquet row group.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::SortOptions;
use datafusion::catalog::Session;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use skyline_kernels::{Chunk, Order, Workers};

use super::prepare::RunJob;
use crate::exec::Plan;
use crate::exec::work::kernel_error;
use crate::logical::{RowGroupSelection, Skyline, StopNode, node_of, plan_of};
use crate::operators::skyline::BoundSkyline;
use crate::scan::{
    BlockBounds, BlockVisitor, Blocks, Bounds, ParquetScan, Pruning, visit_best_first,
};
use crate::spec::{SkylineOptions, StopSpec};

/// The first round reads one row group in this many, and each later one twice as many as the last.
const FIRST_SHARE: usize = 32;
/// A stop of more rows than this gets no rounds.
const MAX_STOP_ROWS: usize = 100_000;

/// The test by which a round's answer rules out a row group.
enum BoundTest {
    /// A row of the answer dominates the group's corner.
    Skyline(BoundSkyline),
    /// The answer's one row sorts before the group's best value of the first key, at the position `key`.
    Stop { key: usize, order: Order },
}

/// The rounds for one skyline or stop over a scan.
struct Rounds<'a, 'j> {
    test: BoundTest,
    /// The node that a round runs, over the row groups tried so far.
    job: LogicalPlan,
    scan: &'a ParquetScan,
    run: RunJob<'j>,
    /// How many rounds have run.
    done: usize,
    /// How many rounds may run.
    wanted: usize,
    is_tried: Vec<bool>,
    /// The last round's rows. It read all that earlier rounds did, so theirs are no better.
    answer: Vec<RecordBatch>,
}

impl BlockVisitor for Rounds<'_, '_> {
    /// How many more row groups the next round reads.
    fn wave_size(&self, _: usize, _: usize) -> usize {
        self.scan.count().div_ceil(FIRST_SHARE) << self.done
    }

    async fn read(&mut self, groups: Vec<usize>) -> Result<()> {
        groups
            .into_iter()
            .for_each(|group| self.is_tried[group] = true);
        self.answer = (self.run)(over_row_groups(&self.job, self.scan, &self.is_tried)?).await?;
        self.answer.retain(|rows| rows.num_rows() > 0);
        self.done += 1;
        Ok(())
    }

    async fn prune(&mut self, bounds: Vec<ArrayRef>) -> Result<Pruning> {
        match self.done < self.wanted {
            true => self.may_matter(bounds).map(Pruning::Keep),
            false => Ok(Pruning::Stop),
        }
    }
}

impl Rounds<'_, '_> {
    /// The `bounds` that the answer so far does not rule out.
    fn may_matter(&self, bounds: Vec<ArrayRef>) -> Result<BooleanBuffer> {
        let Some(first) = self.answer.first() else {
            return Ok(BooleanBuffer::new_set(bounds[0].len()));
        };
        match &self.test {
            BoundTest::Skyline(skyline) => {
                // Only rows without a missing value (a NULL that compares with nothing) rule out.
                let rows = self.answer.iter().map(|rows| skyline.complete_keys(rows));
                let rows = rows.collect::<Result<_>>()?;
                Ok(skyline
                    .undominated(rows, vec![bounds], &Workers::new(1))?
                    .remove(0))
            }
            BoundTest::Stop { key, order } => {
                // `true` keeps a row group whose bound ties with the threshold.
                let threshold = Chunk::from_columns(vec![Arc::clone(first.column(*key))]);
                order
                    .before(&Chunk::from_columns(bounds), &threshold, true)
                    .map_err(kernel_error)
            }
        }
    }
}

/// The test, the bounds and the job of the rounds for `plan`. `None` if rounds would not pay: where the
/// files are in no order, all row groups have the same bounds.
fn prepare_rounds(
    plan: &LogicalPlan,
    scan: &ParquetScan,
    options: &SkylineOptions,
) -> Result<Option<(BoundTest, BlockBounds, LogicalPlan)>> {
    // Whether some row group may lie wholly below another in this column.
    let is_clustered =
        |column| Result::<_>::Ok(Bounds::try_new(scan, &scan.output(column))?.are_some_apart());
    // `EACH` and `LEVELS ALL` need every row, so they cannot be reduced.
    if let Some(node) = node_of::<Skyline>(plan).filter(|node| node.spec.can_be_reduced()) {
        let skyline = BoundSkyline::try_new(&node.spec, node.input.schema(), options)?;
        let clustered = skyline
            .key_columns()
            .map(is_clustered)
            .collect::<Result<Vec<_>>>()?;
        let corners = skyline.corners(scan)?.filter(|_| clustered.contains(&true));
        return Ok(corners.map(|corners| (BoundTest::Skyline(skyline), corners, plan.clone())));
    }
    let Some(node) = node_of::<StopNode>(plan).filter(|node| node.per.is_empty()) else {
        return Ok(None);
    };
    let (Some(first), Expr::Literal(..), Expr::Literal(..)) =
        (node.order.first(), &node.spec.count, &node.spec.offset)
    else {
        return Ok(None);
    };
    let numbers = node
        .spec
        .try_map(|number| Ok(number.as_literal().cloned().unwrap_or(ScalarValue::Null)))?;
    let (Expr::Column(key), Some(end @ 1..=MAX_STOP_ROWS)) = (&first.expr, numbers.limit()?.end())
    else {
        return Ok(None);
    };
    let key = node.input.schema().index_of_column(key)?;
    let direction = SortOptions::new(!first.asc, first.nulls_first);
    if !is_clustered(key)? {
        return Ok(None);
    }
    // The stop's last row alone is the threshold.
    let last = StopNode {
        spec: StopSpec::rows(lit(1_u64), lit(end as u64 - 1)),
        ..node.clone()
    };
    let order = Order {
        keys: vec![direction],
        backend: options.backend(),
    };
    let bounds = BlockBounds::for_sort_key(scan, key, direction)?;
    Ok(bounds.map(|bounds| (BoundTest::Stop { key, order }, bounds, plan_of(last))))
}

/// `node`, reading only the `wanted` row groups of `scan`, which is its input.
fn over_row_groups(node: &LogicalPlan, scan: &ParquetScan, wanted: &[bool]) -> Result<LogicalPlan> {
    let selection = RowGroupSelection {
        input: Arc::new(node.inputs()[0].clone()),
        files: scan.ranges(wanted),
    };
    node.with_new_exprs(node.expressions(), vec![plan_of(selection)])
}

/// `plan`, a skyline or a stop over `rows`, without the row groups that the rounds rule out.
pub(crate) async fn with_fewer_row_groups<'a>(
    plan: LogicalPlan,
    rows: &Plan,
    session: &dyn Session,
    run: RunJob<'a>,
) -> Result<LogicalPlan> {
    let options = SkylineOptions::from_config(session.config_options());
    let Some(scan) = ParquetScan::try_from_plan(rows, session)
        .await?
        .filter(|scan| scan.count() > 2)
    else {
        return Ok(plan);
    };
    let Some((test, mut bounds, job)) = prepare_rounds(&plan, &scan, &options)? else {
        return Ok(plan);
    };
    // A group without a bound is left to the query itself, which must read it anyway.
    bounds.order.retain(|&group| bounds.is_bounded[group]);
    let mut rounds = Rounds {
        test,
        job,
        scan: &scan,
        run,
        done: 0,
        wanted: options.filter_rounds,
        is_tried: vec![false; scan.count()],
        answer: Vec::new(),
    };
    // Runs the rounds, the most promising row groups first. No metrics are kept.
    visit_best_first(&bounds, &[], Default::default(), &mut rounds).await?;
    let may_matter = rounds.may_matter(bounds.best)?;
    let wanted = (may_matter.iter().zip(bounds.is_bounded))
        .map(|(may_matter, is_bounded)| may_matter || !is_bounded);
    over_row_groups(&plan, &scan, &Vec::from_iter(wanted))
}
