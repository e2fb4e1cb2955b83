//! Questions about a skyline that has run. Each is answered by reading the skyline's input again.
//!
//! `why` finds the rows that dominate a row, by the condition that `dominance` builds, and
//! `margins` says in words by how much they are better.

mod dominance;
mod margins;
mod why;

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_skyline::SkylineDescription;

pub use self::why::Explanation;
use crate::any_case::in_any_case;
use crate::session::Session;
use crate::vocabulary::quoted;

/// Answers questions about one `SKYLINE OF` clause.
pub struct SkylineExplainer<'a> {
    context: &'a SessionContext,
    pub(crate) skyline: &'a SkylineDescription,
}

impl<'a> SkylineExplainer<'a> {
    /// An explainer for a `skyline` that `session` has run.
    pub fn new(session: &'a Session, skyline: &'a SkylineDescription) -> Self {
        let context = session.context();
        Self { context, skyline }
    }

    /// Parses an expression over the skyline's input. A dimension can be named as the query named it.
    pub async fn parse_expr(&self, sql: &str) -> Result<Expr> {
        for dimension in &self.skyline.dimensions {
            // The label may be written bare, or as a quoted identifier.
            if dimension.label.eq_ignore_ascii_case(sql) || quoted(&dimension.label) == sql {
                return Ok(Expr::Column(dimension.column.clone()));
            }
        }
        let input = &self.frame(&self.skyline.input);
        let parse = |sql: String| async move {
            let selected = input.clone().select([input.parse_sql_expr(&sql)?])?;
            Ok(selected.logical_plan().expressions().swap_remove(0))
        };
        // Parses again with a column's true name, if only its letter case differs.
        in_any_case(sql, parse).await
    }

    pub(crate) fn frame(&self, plan: &LogicalPlan) -> DataFrame {
        DataFrame::new(self.context.state(), plan.clone())
    }
}
