//! Expressions that have one value for a whole query.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable};

use crate::spec::{Amount, CountUnit};

/// The type of `expr`, which must have one value for the whole query. An error starts with `context`.
pub(super) fn check_constant(context: &str, expr: &Expr) -> Result<DataType> {
    let is_correlated = |expr: &Expr| {
        Ok(matches!(expr, Expr::ScalarSubquery(subquery) if !subquery.outer_ref_columns.is_empty()))
    };
    if expr.is_volatile()
        || expr.any_column_refs()
        || expr.contains_outer()
        || expr.exists(is_correlated)?
    {
        return plan_err!(
            "{context}: expected a constant, a parameter or an uncorrelated subquery, found {}",
            expr.human_display()
        );
    }
    expr.get_type(&DFSchema::empty())
        .map_err(|error| plan_datafusion_err!("{context}: {}", error.find_root().message()))
}

impl CountUnit {
    /// Checks a count in this unit, as far as is possible while planning.
    pub(crate) fn check(self, count: &Expr) -> Result<()> {
        check_number("STOP AFTER", count, |value| self.amount(value))
    }
}

pub(super) fn check_offset(offset: &Expr) -> Result<()> {
    check_number("OFFSET", offset, Amount::try_from_offset)
}

/// Refuses what can be refused before parameters are bound and subqueries run.
fn check_number(
    clause: &str,
    expr: &Expr,
    read: impl Fn(&ScalarValue) -> Result<Amount>,
) -> Result<()> {
    match (expr, check_constant(clause, expr)?) {
        (Expr::Literal(value, _), _) => read(value).map(drop),
        (_, found) if found.is_numeric() || found.is_null() => Ok(()),
        (_, found) => plan_err!("{clause}: expected a number, found a value of type {found}"),
    }
}
