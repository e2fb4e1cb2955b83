//! `IN`, `ANY` and `ALL`, in terms of `EXISTS`.
//!
//! `x < ANY (q)` is true if a row of `q` makes the comparison true. Otherwise it is NULL if a row
//! makes it NULL, which takes a NULL in `q`, or a NULL `x` and any row. Otherwise it is false.
//! `IN` is `= ANY`, and `x < ALL (q)` is `NOT (x >= ANY (q))`.

use std::sync::Arc;

use datafusion::common::{Column, Result, ScalarValue};
use datafusion::logical_expr::expr::{InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::{
    Distinct, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, lit,
    when,
};

use super::built_in::ExprPosition;
use super::dependent_join::OuterRows;
use super::replaced;
use crate::logical::is_correlated;

/// The comparison `operand op ANY (subquery)`, or its negation.
pub(super) struct AnyComparison {
    operand: Expr,
    op: Operator,
    subquery: Arc<LogicalPlan>,
    is_negated: bool,
}

/// The subqueries that decide a comparison.
struct DecidingRows {
    /// The rows that make it true.
    matches: LogicalPlan,
    /// The rows whose value is NULL, if there can be any.
    nulls: Option<LogicalPlan>,
    /// Whether the operand is NULL, if it can be, and all rows.
    null_operand: Option<(Expr, LogicalPlan)>,
}

impl AnyComparison {
    pub(super) fn from_expr(expr: &Expr) -> Option<Self> {
        let (operand, op, subquery, is_negated) = match expr {
            Expr::InSubquery(InSubquery {
                expr,
                subquery,
                negated,
            }) => (expr, Operator::Eq, subquery, *negated),
            Expr::SetComparison(SetComparison {
                expr,
                subquery,
                op,
                quantifier,
            }) => match quantifier {
                // The last value is `is_negated`: `ALL` is the negation of an `ANY`.
                SetQuantifier::Any => (expr, *op, subquery, false),
                SetQuantifier::All => (expr, op.negate()?, subquery, true),
            },
            _ => return None,
        };
        Some(Self {
            operand: Expr::clone(operand),
            op,
            subquery: Arc::clone(&subquery.subquery),
            is_negated,
        })
    }

    /// Keeps the outer rows for which the comparison is true, once they have passed the returned
    /// conditions.
    pub(super) fn filter(mut self, outer: &mut OuterRows) -> Result<Vec<Expr>> {
        self.operand = replaced(self.operand, ExprPosition::Elsewhere, outer)?;
        let is_negated = self.is_negated;
        let rows = self.deciding_rows(outer)?;
        let mut conditions = Vec::from_iter(outer.filter_by_exists(rows.matches, is_negated)?);
        if is_negated {
            let is_unknown = is_unknown(rows.nulls, rows.null_operand, outer)?;
            conditions.extend(is_unknown.map(|is_unknown| !is_unknown));
        }
        Ok(conditions)
    }

    /// The comparison's value for each outer row. Where only truth is tested, false may stand for
    /// NULL.
    pub(super) fn value(self, tests_truth: bool, outer: &mut OuterRows) -> Result<Expr> {
        let is_negated = self.is_negated;
        let rows = self.deciding_rows(outer)?;
        let mut any = outer.exists(rows.matches)?;
        if (is_negated || !tests_truth)
            && let Some(is_unknown) = is_unknown(rows.nulls, rows.null_operand, outer)?
        {
            any = when(any, lit(true))
                .when(is_unknown, lit(ScalarValue::Boolean(None)))
                .otherwise(lit(false))?;
        }
        Ok(if is_negated { !any } else { any })
    }

    fn deciding_rows(self, outer: &mut OuterRows) -> Result<DecidingRows> {
        let subquery = match &*self.subquery {
            LogicalPlan::Distinct(Distinct::All(input)) => Arc::clone(input),
            _ => self.subquery,
        };
        let value = Expr::Column(Column::from(subquery.schema().qualified_field(0)));
        let rows = || LogicalPlanBuilder::from(Arc::clone(&subquery));
        let (operand, reference) = outer.add_column(self.operand)?;

        // If any value matches, the one that is easiest to match does.
        let ascends = match self.op {
            Operator::Gt | Operator::GtEq => Some(true),
            Operator::Lt | Operator::LtEq => Some(false),
            _ => None,
        };
        let has_one_type =
            value.get_type(subquery.schema())? == reference.get_type(subquery.schema())?;
        let candidates = match ascends.filter(|_| has_one_type && !is_correlated(&subquery)) {
            Some(ascends) => {
                // `false` puts NULLs last, so the first row has a value if any row has.
                (rows().sort([value.clone().sort(ascends, false)])?).limit(0, Some(1))?
            }
            None => rows(),
        };
        let comparison = binary_expr(reference, self.op, value.clone());
        let nulls =
            (value.nullable(subquery.schema())?).then(|| rows().filter(value.is_null())?.build());
        Ok(DecidingRows {
            matches: candidates.filter(comparison)?.build()?,
            nulls: nulls.transpose()?,
            null_operand: (operand.nullable(outer.plan().schema())?)
                .then(|| (operand.is_null(), LogicalPlan::clone(&subquery))),
        })
    }
}

/// Whether a row makes the comparison NULL. `None` if none can.
fn is_unknown(
    nulls: Option<LogicalPlan>,
    null_operand: Option<(Expr, LogicalPlan)>,
    outer: &mut OuterRows,
) -> Result<Option<Expr>> {
    let mut causes = Vec::new();
    if let Some(nulls) = nulls {
        causes.push(outer.exists(nulls)?);
    }
    if let Some((is_null, rows)) = null_operand {
        causes.push(is_null.and(outer.exists(rows)?));
    }
    Ok(causes.into_iter().reduce(Expr::or))
}
