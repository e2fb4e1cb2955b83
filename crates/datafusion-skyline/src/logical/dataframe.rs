//! Our clauses without SQL.

use datafusion::common::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use datafusion::prelude::DataFrame;

use super::changes::EmitChanges;
use super::dimension::Dimension;
use super::reverse::reverse_skyline;
use super::skyline_clause::SkylineOf;
use super::stop_clause::StopAfter;
use super::{relax, skyline, stop_after};
use crate::sealed::Sealed;

/// The extension's methods on a [`DataFrame`]. Its context needs
/// [`install_skyline`](crate::SkylineContext::install_skyline) before the frame is made.
///
/// ```
/// use datafusion::prelude::*;
/// use datafusion_skyline::{Dimension, SkylineContext, SkylineDataFrame};
///
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// let context = SessionContext::new();
/// context.install_skyline()?;
/// let hotels = dataframe!(
///     "name" => ["Dune", "Pier", "Cove"],
///     "price" => [80, 120, 150],
///     "rating" => [3.9, 4.7, 4.5]
/// )?;
/// let dearest_worth_its_price = context
///     .read_table(hotels.into_view())?
///     .skyline([Dimension::min(col("price")), Dimension::max(col("rating"))])?
///     .sort(vec![col("price").sort(false, false)])?
///     .stop_after(1)?;
/// assert!(dearest_worth_its_price.to_string().await?.contains("Pier"));
/// # Ok(())
/// # }
/// ```
pub trait SkylineDataFrame: Sealed {
    /// `SKYLINE OF`: the rows that no row dominates, in no particular order.
    fn skyline(self, spec: impl Into<SkylineOf>) -> Result<DataFrame>;

    /// `REVERSE SKYLINE OF`, over dimensions made with [`Dimension::near`]. A row competes with
    /// those of `against`, or else with the other rows.
    fn reverse_skyline(
        self,
        dimensions: impl IntoIterator<Item = Dimension>,
        against: Option<DataFrame>,
    ) -> Result<DataFrame>;

    /// `WHERE RELAX(condition) AND …`: the rows that meet all conditions, or else the nearest
    /// misses.
    fn relax(self, conditions: impl IntoIterator<Item = Expr>) -> Result<DataFrame>;

    /// `STOP AFTER`: the first rows in the order of the [`DataFrame::sort`] just before, or any
    /// rows if there is none. It takes a number of rows, or a [`StopAfter`].
    fn stop_after(self, clause: impl Into<StopAfter>) -> Result<DataFrame>;

    /// `EMIT CHANGES`: how this frame's answer changes as its rows arrive and expire. The result
    /// has the frame's columns, then `_op` and `_at`.
    ///
    /// The frame is read as one `SELECT`: joins and filters, then at most one
    /// [`skyline`](Self::skyline) and one sort with its [`stop_after`](Self::stop_after), then any
    /// `select`. All that comes before an [`alias`](DataFrame::alias), or before a `select` that
    /// precedes the skyline, is a subquery whose rows are those that arrive.
    fn emit_changes(self, clause: EmitChanges) -> Result<DataFrame>;
}

impl SkylineDataFrame for DataFrame {
    fn skyline(self, spec: impl Into<SkylineOf>) -> Result<DataFrame> {
        let (state, plan) = self.into_parts();
        Ok(DataFrame::new(state, skyline(plan, spec.into())?))
    }

    fn reverse_skyline(
        self,
        dimensions: impl IntoIterator<Item = Dimension>,
        against: Option<DataFrame>,
    ) -> Result<DataFrame> {
        let (state, plan) = self.into_parts();
        let dimensions = Vec::from_iter(dimensions);
        // The dimensions without qualifiers, so that they can read the columns of `against`.
        let values = dimensions.iter().enumerate().map(|(position, dimension)| {
            unnormalize_col(dimension.spec.expr.clone()).alias(format!("value {position}"))
        });
        let against = against.map(|frame| {
            LogicalPlanBuilder::from(frame.into_unoptimized_plan())
                .project(values)?
                .build()
        });
        let plan = reverse_skyline(plan, dimensions, against.transpose()?)?;
        Ok(DataFrame::new(state, plan))
    }

    fn relax(self, conditions: impl IntoIterator<Item = Expr>) -> Result<DataFrame> {
        let (state, plan) = self.into_parts();
        Ok(DataFrame::new(
            state,
            relax(plan, Vec::from_iter(conditions))?,
        ))
    }

    fn stop_after(self, clause: impl Into<StopAfter>) -> Result<DataFrame> {
        let (state, plan) = self.into_parts();
        Ok(DataFrame::new(state, stop_after(plan, clause.into())?))
    }

    fn emit_changes(self, clause: EmitChanges) -> Result<DataFrame> {
        let (state, plan) = self.into_parts();
        Ok(DataFrame::new(state, clause.plan(&plan)?))
    }
}
