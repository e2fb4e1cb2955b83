//! Chooses the operators of a skyline.
//!
//! Most plans have two phases: in each partition a *reducer* drops rows that cannot matter, and the
//! *final phase* computes the exact answer from the rest. The *ranked* dimensions are the `MIN` and
//! `MAX` ones; `DIFF` ones only group the rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, plan_err};
use datafusion::physical_plan::ExecutionPlanProperties;
use futures::FutureExt;

use super::files::RankingClause;
use super::indexes::IndexChooser;
use super::planning::{Planning, Strategy, first_plan};
use super::{files, relaxed_join, shares, skyline_join};
use crate::exec::{Operator, Plan};
use crate::logical::Skyline;
use crate::operators::skyline::{BoundSkyline, SkylineExec, SkylineReduceExec, SkylineScanExec};
use crate::scan::{Blocks, ParquetScan};
use crate::spec::{JoinStrategy, is_on_cluster};

/// The strategies, in the order in which they are tried. If none applies, the plan has two phases.
const STRATEGIES: [Strategy<SkylineRequest>; 5] = [
    |request, planning| unreduced(request, planning).boxed(),
    |request, planning| on_cluster(request, planning).boxed(),
    |request, planning| over_equi_join(request, planning).boxed(),
    |request, planning| over_relaxed_join(request, planning).boxed(),
    |request, planning| over_files(request, planning).boxed(),
];

/// A skyline that is to be planned.
struct SkylineRequest {
    skyline: BoundSkyline,
    input: Plan,
    /// Whether reducers may drop rows before the final phase.
    can_be_reduced: bool,
}

pub(super) async fn plan(node: &Skyline, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    if input.boundedness().is_unbounded() {
        return plan_err!(
            "SKYLINE OF needs all of its input, and this input has no end; add EMIT CHANGES to follow the skyline as rows arrive"
        );
    }
    let skyline = BoundSkyline::try_new(&node.spec, node.input.schema(), &planning.options)?;
    let mut request = SkylineRequest {
        // `true`: report NULLs that are left out of comparisons, besides numbers held as text.
        skyline: skyline.with_warnings(planning.session, true),
        input,
        can_be_reduced: node.spec.can_be_reduced(),
    };
    match first_plan(&STRATEGIES, &mut request, planning).await? {
        Some(plan) => Ok(plan),
        None => request.skyline.two_phase(request.input),
    }
}

/// The final phase alone, if reducers are turned off or would change the answer.
async fn unreduced(request: &mut SkylineRequest, planning: &Planning<'_>) -> Result<Option<Plan>> {
    let applies = !planning.options.optimize || !request.can_be_reduced;
    let skyline = Arc::new(request.skyline.clone());
    Ok(applies.then(|| SkylineExec { skyline }.over([request.input.clone()])))
}

/// On a cluster: two phases, since an executor's operators may not open files or indexes
/// themselves. The reducers go on even for a small gain, to send fewer rows over the network.
async fn on_cluster(request: &mut SkylineRequest, planning: &Planning<'_>) -> Result<Option<Plan>> {
    if !is_on_cluster(planning.session) {
        return Ok(None);
    }
    let skyline = Arc::new(request.skyline.clone());
    let reducer = SkylineReduceExec::new(Arc::clone(&skyline)).before_shuffle(true);
    let reduced = reducer.over([request.input.clone()]);
    // The final phase can be split into *shares*: each task tests some of the rows against all.
    // That only tells whether a row is dominated, so it needs `is_plain` (no `LEVELS`, `SKYBAND` or
    // `EACH`), and no `DISTINCT`, which chooses among equal rows. `DIFF` groups need no shares:
    // they are spread over the tasks by their hash.
    let can_share = skyline.is_plain() && !skyline.kernel.distinct && skyline.diffs.is_empty();
    match planning.options.final_tasks {
        tasks @ 2.. if can_share => shares::plan(skyline, tasks, reduced).map(Some),
        _ => Ok(Some(SkylineExec { skyline }.over([reduced]))),
    }
}

/// Over an inner equi-join: the skyline from the two sides, without building the join.
async fn over_equi_join(
    request: &mut SkylineRequest,
    planning: &Planning<'_>,
) -> Result<Option<Plan>> {
    skyline_join::plan(&request.skyline, &request.input, planning).await
}

/// Over a join whose conditions `RELAX` has made dimensions, so that the nearest misses win: forms
/// only the pairs that may win, and takes their skyline.
async fn over_relaxed_join(
    request: &mut SkylineRequest,
    planning: &Planning<'_>,
) -> Result<Option<Plan>> {
    if planning.options.join_strategy == JoinStrategy::JoinFirst {
        return Ok(None);
    }
    let pairs = relaxed_join::plan(&request.skyline, &request.input)?;
    pairs
        .map(|pairs| request.skyline.clone().two_phase(pairs))
        .transpose()
}

/// An index of Parquet files if one serves, with the files as its fallback; or else the files
/// alone.
async fn over_files(request: &mut SkylineRequest, planning: &Planning<'_>) -> Result<Option<Plan>> {
    let Some(scan) = ParquetScan::try_from_plan(&request.input, planning.session).await? else {
        return Ok(None);
    };
    let mut skyline = request.skyline.clone();
    let mut indexes = IndexChooser::for_scan(&scan, planning.session);
    let ranked = skyline.ranked.iter();
    let ranked = Vec::from_iter(ranked.map(|dimension| scan.output(dimension.column)));
    // An index is read in *blocks*: runs of rows that are read or skipped together.
    let indexed = indexes.by_blocks(&ranked, |blocks| skyline.best_first(blocks))?;
    skyline.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    // The scan of the dimensions' columns alone, if fetching the others later pays.
    let narrow = scan.narrowed(&skyline.columns())?;
    let input = request.input.clone();
    let plain = files::plan(skyline, scan, narrow, input, planning.session)?;
    Ok(Some(match indexed {
        // `plain` reads no index. It runs only if the indexed plan fails at run time.
        Some(indexed) => indexed.or_else(plain),
        None => plain,
    }))
}

impl RankingClause for BoundSkyline {
    fn over_narrow_rows(self, _: &SchemaRef) -> Self {
        self.narrowed()
    }

    fn best_first(&self, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>> {
        let skyline = self.clone();
        // A block's *corner* is its best value in each dimension. A row that dominates the corner
        // rules out the whole block.
        Ok((self.corners(&*blocks)?).map(|corners| {
            SkylineScanExec {
                skyline,
                blocks,
                corners,
            }
            .over([])
        }))
    }

    fn two_phase(self, input: Plan) -> Result<Plan> {
        let skyline = Arc::new(self);
        let reduced = SkylineReduceExec::new(Arc::clone(&skyline)).over([input]);
        Ok(SkylineExec { skyline }.over([reduced]))
    }
}
