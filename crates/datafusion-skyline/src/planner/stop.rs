//! Chooses the operators of a `STOP AFTER`.
//!
//! A *stop* is a `STOP AFTER`, a top-N, and its *cut-off* is the N-th row so far. Most plans have
//! two phases: in each partition a *reducer* drops rows that cannot be among the first, and the
//! *exact* operator selects from the rest.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::FutureExt;
use skyline_kernels::Order;

use super::files::RankingClause;
use super::grouped_sums::AggregateOverScan;
use super::indexes::{IndexChooser, IndexedPlan};
use super::planning::{Planning, Strategy, first_plan};
use super::{files, stop_join};
use crate::exec::projections::source_columns;
use crate::exec::{Operator, Plan};
use crate::logical::StopNode;
use crate::operators::stop::{
    BoundStop, FirstRowsExec, MAX_SMALL_COUNT, StopExec, StopReduceExec, StopScanExec,
    StopViewsExec,
};
use crate::scan::{BlockBounds, Blocks, ParquetScan};
use crate::spec::{Amount, CountUnit, Limit, StopSpec, is_on_cluster};
use crate::workarounds::are_stored_columns;

/// The strategies, in the order in which they are tried. If none applies, the plan has two phases.
const STRATEGIES: [Strategy<Request>; 8] = [
    |request, planning| plain_limit(request, planning).boxed(),
    |request, planning| first_rows(request, planning).boxed(),
    |request, planning| over_unbounded_input(request, planning).boxed(),
    |request, planning| unoptimized(request, planning).boxed(),
    |request, planning| on_cluster(request, planning).boxed(),
    |request, planning| over_files(request, planning).boxed(),
    |request, planning| over_grouped_sums(request, planning).boxed(),
    |request, planning| over_joins(request, planning).boxed(),
];

/// A stop that is to be planned.
struct Request {
    stop: BoundStop,
    input: Plan,
    /// The count and the offset, unless a subquery gives one of them.
    limit: Option<Limit>,
    /// Whether the optimizer has put a copy of the stop below a join.
    has_copy: bool,
}

impl Request {
    /// Whether the stop keeps a number of rows from the start of its whole input.
    fn takes_a_prefix(&self) -> bool {
        self.stop.spec.unit == CountUnit::Rows && self.stop.per.is_empty()
    }

    /// The positions that the stop keeps, if it takes a prefix of known length.
    fn known_window(&self) -> Option<Range<usize>> {
        let limit = self
            .limit
            .as_ref()
            .filter(|limit| self.takes_a_prefix() && !limit.with_ties)?;
        Some(limit.window(Amount::UNLIMITED))
    }

    /// The plan that `choose` makes for the stop and its input, with a sort after it if `PER` groups
    /// or `loses_order` call for one.
    fn sorted(
        &self,
        loses_order: bool,
        choose: impl FnOnce(BoundStop, Plan) -> Result<Plan>,
    ) -> Result<Plan> {
        let stop = self.stop.clone();
        let input = Arc::clone(&self.input);
        if !stop.is_sorted || (stop.per.is_empty() && !loses_order) {
            return choose(stop, input);
        }
        let unsorted = BoundStop {
            is_sorted: false,
            ..stop.clone()
        };
        let chosen = choose(unsorted, input)?;
        let sort = BoundStop {
            per: Vec::new(),
            spec: StopSpec::first(Amount::UNLIMITED),
            ..stop
        };
        Ok(StopExec::new(sort).over([chosen]))
    }
}

pub(super) async fn plan(node: &StopNode, planning: &Planning<'_>) -> Result<Plan> {
    let input = planning.input().await?;
    let mut stop = bind(node, &input, planning)?;
    if planning.options.optimize
        && stop.per.is_empty()
        && let Some(rows) = exact_rows(&input)?
    {
        stop.spec.count_percentage_of(rows)?;
    }
    let limit = stop.spec.known_limit()?;
    if limit.as_ref().is_some_and(|limit| limit.end() == Some(0)) {
        return Ok(Arc::new(EmptyExec::new(input.schema())));
    }
    let ordering = stop.ordering().filter(|_| node.is_sorted);
    let mut request = Request {
        stop,
        input,
        limit,
        has_copy: node.has_copy,
    };
    let plan = match first_plan(&STRATEGIES, &mut request, planning).await? {
        Some(plan) => plan,
        // `false`, here and below: the chosen plan keeps the order of the stop's rows.
        None => request.sorted(false, BoundStop::two_phase)?,
    };
    // The optimizer removes this sort, but learns from it that the order must be kept.
    Ok(match ordering.filter(|_| !plan.is::<GlobalLimitExec>()) {
        Some(ordering) => Arc::new(SortExec::new(ordering, plan)),
        None => plan,
    })
}

/// Without ORDER BY: DataFusion's own limit, which it moves into the scan.
async fn plain_limit(request: &mut Request, _: &Planning<'_>) -> Result<Option<Plan>> {
    let window = request
        .known_window()
        .filter(|_| request.stop.keys.is_empty());
    Ok(window.map(|window| {
        let first = LocalLimitExec::new(Arc::clone(&request.input), window.end);
        limited(Arc::new(first), window)
    }))
}

/// An input that is in order already, or needs none, is only read as far as needed.
async fn first_rows(request: &mut Request, _: &Planning<'_>) -> Result<Option<Plan>> {
    let Request { stop, input, .. } = &*request;
    let is_in_order = match stop.ordering() {
        Some(ordering) => {
            (input.boundedness().is_unbounded() || are_stored_columns(input, &stop.keys))
                && input.equivalence_properties().ordering_satisfy(ordering)?
        }
        None => true,
    };
    Ok((request.takes_a_prefix() && is_in_order).then(|| {
        let stop = Arc::new(BoundStop {
            is_sorted: !stop.keys.is_empty(),
            ..stop.clone()
        });
        FirstRowsExec { stop }.over([Arc::clone(input)])
    }))
}

/// DataFusion's sort ends early if its input is in the order of the first keys. No other plan can end.
async fn over_unbounded_input(request: &mut Request, _: &Planning<'_>) -> Result<Option<Plan>> {
    let input = &request.input;
    if !input.boundedness().is_unbounded() {
        return Ok(None);
    }
    if let (Some(window), Some(ordering)) = (request.known_window(), request.stop.ordering())
        && (input.equivalence_properties()).ordering_satisfy([ordering.first().clone()])?
    {
        let sorted = SortExec::new(ordering, Arc::clone(input)).with_fetch(Some(window.end));
        return Ok(Some(limited(Arc::new(sorted), window)));
    }
    plan_err!(
        "this STOP AFTER needs all of its input, and the input has no end; add EMIT CHANGES to follow the first rows as rows arrive"
    )
}

/// The rows of `input` at the positions in `window`.
fn limited(input: Plan, window: Range<usize>) -> Plan {
    let fetch = Some(window.len());
    Arc::new(GlobalLimitExec::new(input, window.start, fetch))
}

/// The exact operator alone.
async fn unoptimized(request: &mut Request, planning: &Planning<'_>) -> Result<Option<Plan>> {
    let exact = |stop, input| Ok(StopExec::new(stop).over([input]));
    (!planning.options.optimize)
        .then(|| request.sorted(false, exact))
        .transpose()
}

/// A cluster's operators may not open files or indexes themselves, which rules out the strategies
/// that follow.
async fn on_cluster(request: &mut Request, planning: &Planning<'_>) -> Result<Option<Plan>> {
    is_on_cluster(planning.session)
        .then(|| request.sorted(false, BoundStop::two_phase))
        .transpose()
}

/// For Parquet files: an index if one serves, with a scan of the files as its fallback. Else that
/// scan alone.
async fn over_files(request: &mut Request, planning: &Planning<'_>) -> Result<Option<Plan>> {
    let Some(scan) = ParquetScan::try_from_plan(&request.input, planning.session).await? else {
        return Ok(None);
    };
    let indexed = through_index(&mut request.stop, &scan, planning.session)?;
    // The scan of the stop's columns alone, if fetching the others later pays.
    let narrow = scan.narrowed(&request.stop.columns())?;
    // Fetched rows come in the order of their files.
    let plain = request.sorted(narrow.is_some(), |stop, input| {
        files::plan(stop, scan, narrow, input, planning.session)
    })?;
    Ok(Some(match indexed {
        // `plain` reads no index. It runs only if the indexed plan fails at run time.
        Some(indexed) => indexed.or_else(plain),
        None => plain,
    }))
}

/// A plan over the blocks of a skyline index (runs of rows, skipped by their bounds), or over
/// ranked views (indexes in the order of a weighted sum). If there is none, the reasons are left in
/// `stop` for EXPLAIN.
fn through_index(
    stop: &mut BoundStop,
    scan: &ParquetScan,
    session: &dyn Session,
) -> Result<Option<IndexedPlan>> {
    let mut indexes = IndexChooser::for_scan(scan, session);
    let Some((key, options)) = stop.leading_key() else {
        stop.unused_indexes = indexes.refuse_all("it serves neither PER nor a percentage");
        return Ok(None);
    };
    let key = scan.output(key);
    let by_blocks =
        indexes.by_blocks(std::slice::from_ref(&key), |blocks| stop.best_first(blocks))?;
    let indexed = by_blocks.or_else(|| {
        let stop = Arc::new(stop.clone());
        indexes.by_views(&key, options.descending, |views| {
            StopViewsExec { stop, views }.over([])
        })
    });
    stop.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    Ok(indexed)
}

/// For the first groups by a sum: the same stop over the few groups that an index cannot rule out.
async fn over_grouped_sums(request: &mut Request, planning: &Planning<'_>) -> Result<Option<Plan>> {
    let Request {
        stop, input, limit, ..
    } = request;
    let (Some((key, options)), Some(limit)) = (stop.leading_key(), limit) else {
        return Ok(None);
    };
    let Some(aggregate) = AggregateOverScan::try_from_plan(input, planning.session).await? else {
        return Ok(None);
    };
    let mut indexes = IndexChooser::for_scan(&aggregate.scan, planning.session);
    let top = limit
        .end()
        .filter(|_| options.descending && aggregate.is_sum(key));
    let exact = StopExec::new(stop.clone());
    let Some(indexed) = indexes.by_sums(&aggregate, top, |groups| exact.over([groups]))? else {
        stop.unused_indexes = indexes.reasons();
        return Ok(None);
    };
    let plain = stop.clone().two_phase(Arc::clone(input))?;
    Ok(Some(indexed.or_else(plain)))
}

/// Joins one range of the ordered input at a time, unless a copy of the stop below the join has
/// already limited that input.
async fn over_joins(request: &mut Request, _: &Planning<'_>) -> Result<Option<Plan>> {
    let applies = request.takes_a_prefix() && !request.has_copy && !request.stop.keys.is_empty();
    Ok(applies
        .then(|| stop_join::plan(&Arc::new(request.stop.clone()), &request.input))
        .flatten())
}

impl RankingClause for BoundStop {
    fn over_narrow_rows(self, schema: &SchemaRef) -> Self {
        self.narrowed(schema)
    }

    fn best_first(&self, blocks: Arc<dyn Blocks>) -> Result<Option<Plan>> {
        let Some((key, options)) = self.leading_key() else {
            return Ok(None);
        };
        let stop = Arc::new(self.clone());
        let bounds = BlockBounds::for_sort_key(&*blocks, key, options)?;
        Ok(bounds.map(|bounds| {
            StopScanExec {
                stop,
                blocks,
                bounds,
            }
            .over([])
        }))
    }

    fn two_phase(self, mut input: Plan) -> Result<Plan> {
        let is_small = |limit: Limit| limit.end().is_some_and(|end| end <= MAX_SMALL_COUNT);
        let stop = Arc::new(self);
        // For a large count or a percentage, a reducer would only pass its rows on.
        if stop.spec.known_limit()?.is_none_or(is_small) {
            input = in_place_of_filter(&stop, &input)
                .unwrap_or_else(|| StopReduceExec::without_filter(&stop, input));
        }
        Ok(StopExec { stop }.over([input]))
    }
}

/// `input` with a reducer in the place of its filter, if that filter reads a table in memory. The
/// reducer applies the condition after its cut-off, which leaves far fewer rows to test.
fn in_place_of_filter(stop: &Arc<BoundStop>, input: &Plan) -> Option<Plan> {
    if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
        let below = BoundStop {
            keys: source_columns(projection, &stop.keys)?,
            per: source_columns(projection, &stop.per)?,
            schema: projection.input().schema(),
            ..BoundStop::clone(stop)
        };
        let reduced = in_place_of_filter(&Arc::new(below), projection.input())?;
        return replace_children_if_necessary(Arc::clone(input), vec![reduced]).ok();
    }
    let filter = input
        .downcast_ref::<FilterExec>()
        .filter(|filter| filter.projection().is_none() && filter.fetch().is_none())?;
    // A file's scan wants the filter for its own pruning.
    let source = filter.input().downcast_ref::<DataSourceExec>()?;
    let reducer = StopReduceExec {
        stop: Arc::clone(stop),
        condition: Some(Arc::clone(filter.predicate())),
    };
    source
        .data_source()
        .is::<MemorySourceConfig>()
        .then(|| reducer.over([Arc::clone(filter.input())]))
}

/// The size of a whole table, if it is known. Through other operators it is an estimate at best.
fn exact_rows(input: &Plan) -> Result<Option<usize>> {
    if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
        return exact_rows(projection.input());
    }
    let Some(table) = input.downcast_ref::<DataSourceExec>() else {
        return Ok(None);
    };
    match table.data_source().partition_statistics(None)?.num_rows {
        Precision::Exact(rows) => Ok(Some(rows)),
        _ => Ok(None),
    }
}

/// The node's keys as positions in `input`, and its numbers as physical expressions.
fn bind(node: &StopNode, input: &Plan, planning: &Planning<'_>) -> Result<BoundStop> {
    let schema = node.input.schema();
    let position = |expr: &Expr| match expr {
        Expr::Column(column) => schema.index_of_column(column),
        other => internal_err!("a rule turned a key of STOP AFTER into {other}"),
    };
    let keys = node.order.iter();
    let directions = keys
        .clone()
        .map(|key| SortOptions::new(!key.asc, key.nulls_first));
    Ok(BoundStop {
        order: Order {
            keys: directions.collect(),
            backend: planning.options.backend(),
        },
        keys: keys.map(|key| position(&key.expr)).collect::<Result<_>>()?,
        per: node.per.iter().map(position).collect::<Result<_>>()?,
        spec: node.spec.try_map(|number| planning.expr(number, schema))?,
        is_sorted: node.is_sorted && !node.order.is_empty(),
        bias: planning.options.estimate_bias,
        unused_indexes: None,
        schema: input.schema(),
    })
}
