//! Expressions that have one value for a whole query.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable};

use crate::spec::CountKind;

/// The type of `expr`, if it is one of those. An error starts with `place`.
pub(super) fn check_constant(place: &str, expr: &Expr) -> Result<DataType> {
    let is_correlated = |expr: &Expr| {
        Ok(matches!(expr, Expr::ScalarSubquery(subquery) if !subquery.outer_ref_columns.is_empty()))
    };
    if expr.is_volatile()
        || expr.any_column_refs()
        || expr.contains_outer()
        || expr.exists(is_correlated)?
    {
        return plan_err!(
            "{place}: expected a constant, a parameter or an uncorrelated subquery, found {}",
            expr.human_display()
        );
    }
    expr.get_type(&DFSchema::empty())
        .map_err(|error| plan_datafusion_err!("{place}: {}", error.find_root().message()))
}

impl CountKind {
    /// Refuses what can be refused before parameters are bound and subqueries run.
    pub(crate) fn check(self, expr: &Expr) -> Result<()> {
        let clause = self.clause();
        match (expr, check_constant(clause, expr)?) {
            (Expr::Literal(value, _), _) => self.amount(value).map(drop),
            (_, found) if found.is_numeric() || found.is_null() => Ok(()),
            (_, found) => plan_err!("{clause}: expected a number, found a value of type {found}"),
        }
    }
}
