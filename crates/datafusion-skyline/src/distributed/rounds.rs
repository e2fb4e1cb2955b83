//! Filter points on a cluster, after Wang, Ooi, Tung and Xu, "Efficient Skyline Query Processing on
//! Peer-to-Peer Networks".
//!
//! A round is a small job: the same skyline or stop, over the most promising row groups. Its answer
//! is real rows, so the row groups whose best they beat cannot matter. The client holds the footers,
//! so it makes that test itself, and no task is even started for such a row group.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::SortOptions;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use skyline_kernels::{Chunk, Order, Workers};

use super::prepare::RunJob;
use crate::exec::Plan;
use crate::exec::batches::row_count;
use crate::exec::work::kernel_error;
use crate::logical::{RowGroupSelection, Skyline, StopNode, node_of, plan_of};
use crate::operators::skyline::BoundSkyline;
use crate::operators::stop::Firsts;
use crate::scan::{Blocks, Bounds, Corners, Scan};
use crate::spec::{CountKind, SkylineOptions};

/// The first round reads one row group in this many, and each later one twice as many as the last.
const FIRST_SHARE: usize = 32;

enum Question {
    Skyline(BoundSkyline, Corners),
    /// With its first key.
    Stop(Firsts, usize, Order),
}

impl Question {
    /// The question of `plan`, and the node that asks it in a round.
    fn of(
        plan: &LogicalPlan,
        scan: &Scan,
        options: &SkylineOptions,
    ) -> Result<Option<(Self, LogicalPlan)>> {
        if let Some(node) = node_of::<Skyline>(plan).filter(|node| node.spec.can_be_reduced()) {
            let criteria = BoundSkyline::of(&node.spec, node.input.schema(), options)?;
            let dimensions: Vec<_> = criteria
                .key_columns()
                .map(|column| scan.output(column))
                .collect();
            let Some(corners) = Corners::of(scan, &dimensions, &criteria.query.criteria)? else {
                return Ok(None);
            };
            // Where the files are in no order, the row groups all have the same bounds.
            let mut is_clustered = false;
            for dimension in &dimensions {
                is_clustered |= Bounds::of(scan, dimension)?.are_some_apart();
            }
            return Ok(is_clustered.then(|| (Self::Skyline(criteria, corners), plan.clone())));
        }
        let Some(node) = node_of::<StopNode>(plan)
            .filter(|node| node.unit == CountKind::Rows && node.per.is_empty())
        else {
            return Ok(None);
        };
        let (Some(first), Expr::Literal(count, _), Expr::Literal(offset, _)) =
            (node.order.first(), &node.count, &node.offset)
        else {
            return Ok(None);
        };
        let end = CountKind::Rows.amount(count)?.rounded_up()
            + CountKind::Offset.amount(offset)?.rounded_up();
        let (Expr::Column(key), 1..=100_000) = (&first.expr, end) else {
            return Ok(None);
        };
        let (key, direction) = (
            node.input.schema().index_of_column(key)?,
            SortOptions::new(!first.asc, first.nulls_first),
        );
        let is_clustered = Bounds::of(scan, &scan.output(key))?.are_some_apart();
        // Its last row alone is the threshold.
        let last = StopNode {
            count: lit(1_u64),
            offset: lit(end as u64 - 1),
            with_ties: false,
            is_copy: false,
            ..node.clone()
        };
        let order = Order {
            keys: vec![direction],
            backend: options.backend(),
        };
        Ok(Firsts::of(scan, key, direction)?
            .filter(|_| is_clustered)
            .map(|firsts| (Self::Stop(firsts, key, order), plan_of(last))))
    }

    fn order_and_bounded(&self) -> (&[usize], &[bool]) {
        match self {
            Self::Skyline(_, corners) => (&corners.order, &corners.are_known),
            Self::Stop(firsts, ..) => (&firsts.order, &firsts.is_bounded),
        }
    }

    /// The row groups whose best is not beaten by a round's answer, which has a row.
    fn hopeful(&self, answer: &[RecordBatch]) -> Result<BooleanBuffer> {
        match self {
            Self::Skyline(criteria, corners) => {
                let rivals = answer
                    .iter()
                    .map(|rows| criteria.keys_without_gaps(rows))
                    .collect::<Result<_>>()?;
                Ok(criteria
                    .unbeaten(rivals, vec![corners.columns.clone()], &Workers::new(1))?
                    .remove(0))
            }
            Self::Stop(firsts, key, order) => {
                let threshold = Chunk::from_columns(vec![Arc::clone(answer[0].column(*key))]);
                order
                    .before(
                        &Chunk::from_columns(vec![Arc::clone(&firsts.best)]),
                        &threshold,
                        true,
                    )
                    .map_err(kernel_error)
            }
        }
    }
}

/// `plan`, a skyline or a stop over `rows`, without the row groups that the rounds rule out.
pub(crate) async fn with_fewer_row_groups<'a>(
    plan: LogicalPlan,
    rows: &Plan,
    session: &dyn Session,
    run: RunJob<'a>,
) -> Result<LogicalPlan> {
    let options = SkylineOptions::of(session.config_options());
    let Some(scan) = Scan::of(rows, session)
        .await?
        .filter(|scan| scan.count() > 2)
    else {
        return Ok(plan);
    };
    let Some((question, job)) = Question::of(&plan, &scan, &options)? else {
        return Ok(plan);
    };
    let over = |node: &LogicalPlan, wanted: &[bool]| {
        let parts = RowGroupSelection {
            input: Arc::new(node.inputs()[0].clone()),
            files: scan.ranges(wanted),
        };
        node.with_new_exprs(node.expressions(), vec![plan_of(parts)])
    };
    let (order, are_bounded) = question.order_and_bounded();
    let (mut hopeful, mut tried) = (vec![true; scan.count()], vec![false; scan.count()]);
    for round in 0..options.filter_rounds {
        let untried = order
            .iter()
            .copied()
            .filter(|&group| are_bounded[group] && hopeful[group] && !tried[group]);
        let wave: Vec<_> = untried
            .take(scan.count().div_ceil(FIRST_SHARE) << round)
            .collect();
        if wave.is_empty() {
            break;
        }
        wave.into_iter().for_each(|group| tried[group] = true);
        let mut answer = run(over(&job, &tried)?).await?;
        answer.retain(|rows| rows.num_rows() > 0);
        if row_count(&answer) > 0 {
            for (group, is_hopeful) in question.hopeful(&answer)?.iter().enumerate() {
                hopeful[group] &= is_hopeful || !are_bounded[group];
            }
        }
    }
    over(&plan, &hopeful)
}
