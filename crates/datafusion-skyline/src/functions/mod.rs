//! The SQL functions that come with the clauses, and those that the clauses are computed with.
//!
//! `points` is the table function `skyline_points`, and `z_order` the window function `zorder`. The
//! others give the values that a clause compares rows by: `distance` for `NEAR` and `REVERSE`,
//! `priority` for `PRIOR TO`, and `shortfall` for `RELAX` and `relaxation`.

mod distance;
mod points;
mod priority;
mod shortfall;
mod z_order;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{LogicalPlanBuilder, WindowUDF};

pub(crate) use self::distance::Distance;
pub(crate) use self::points::POINTS_FUNCTION;
pub(crate) use self::priority::Priority;
pub(crate) use self::shortfall::{Comparison, Shortfall};

/// Whether the host has no function called `name`. If it has one, that stays, so that its
/// statements keep their meaning.
pub(crate) fn is_free(name: &str, state: &SessionState) -> bool {
    state.udf(name).is_err() && state.udaf(name).is_err() && state.udwf(name).is_err()
}

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    if !state.table_functions().contains_key(POINTS_FUNCTION) {
        state.register_udtf(POINTS_FUNCTION, Arc::new(points::PointsFunction));
    }
    let z_order = WindowUDF::from(z_order::ZOrder::new());
    if is_free(z_order.name(), state) {
        state.register_udwf(Arc::new(z_order))?;
    }
    Ok(())
}

/// `table`, under a scan whose name is the whole `call` that made it. DataFusion names a scan after
/// the function alone, and takes two scans of one name for the same.
pub(crate) fn named_after(
    call: &str,
    table: Arc<dyn TableProvider>,
) -> Result<Arc<dyn TableProvider>> {
    let scan =
        LogicalPlanBuilder::scan(TableReference::bare(call), provider_as_source(table), None)?;
    Ok(Arc::new(ViewTable::new(scan.build()?, None)))
}
