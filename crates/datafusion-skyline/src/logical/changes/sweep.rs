//! The node of `EMIT CHANGES FOR`: it finds the dimension that moves, and its coefficients.
//!
//! In such a *sweep*, a parameter runs through a range. The dimension that *moves* is the one that
//! reads the parameter. The *host* is the program that embeds us.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions::math;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, cast, lit};

use super::flattened::FlatQuery;
use super::node::{Changes, Timeline};
use super::{sql_name, unsupported};
use crate::logical::constant::check_constant;
use crate::spec::Direction;

/// A test of whether an expression is the sweep's parameter.
type IsParameter = fn(&Expr) -> bool;

/// The coefficients of a polynomial in the parameter, the constant first. Each is a double.
type Polynomial = Vec<Expr>;

const MAX_DEGREE: usize = 2;

/// A sweep of the parameter `t`. `E` is the kind of expression: logical or physical.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct SweepSpec<E> {
    /// The position of the dimension that moves. The skyline holds its constant term.
    pub(crate) dimension: usize,
    /// The coefficient of `t`.
    pub(crate) linear: E,
    /// The coefficient of `t * t`.
    pub(crate) quadratic: E,
    pub(crate) from: E,
    pub(crate) to: E,
}

impl<E> SweepSpec<E> {
    /// The same sweep with other expressions.
    pub(crate) fn try_map<T>(
        &self,
        mut convert: impl FnMut(&E) -> Result<T>,
    ) -> Result<SweepSpec<T>> {
        Ok(SweepSpec {
            dimension: self.dimension,
            linear: convert(&self.linear)?,
            quadratic: convert(&self.quadratic)?,
            from: convert(&self.from)?,
            to: convert(&self.to)?,
        })
    }

    pub(super) fn exprs_mut(&mut self) -> [&mut E; 4] {
        [
            &mut self.linear,
            &mut self.quadratic,
            &mut self.from,
            &mut self.to,
        ]
    }
}

/// The changes of the answer of `query`, as its parameter runs from `from` up to `to`.
pub(crate) fn sweep(
    mut query: FlatQuery,
    is_parameter: IsParameter,
    from: Expr,
    to: Expr,
) -> Result<LogicalPlan> {
    let moves = |expr: &Expr| mentions(expr, is_parameter);
    let node_moves = |node: &LogicalPlan| Ok(node.expressions().iter().any(moves));
    let is_fixed = !query.select.iter().any(moves) && !query.rows.exists(node_moves)?;
    let (Some(skyline), None) = (&mut query.skyline, &query.stop) else {
        return match query.rows {
            LogicalPlan::Extension(_) => plan_err!("{}", unsupported(sql_name(&query.rows))),
            _ => plan_err!(
                "EMIT CHANGES FOR follows a skyline, so it needs SKYLINE OF and takes no STOP AFTER"
            ),
        };
    };
    let dimensions = skyline.dimensions.iter_mut().enumerate();
    let mut moving = dimensions.filter(|(_, dimension)| moves(&dimension.expr));
    let (Some((position, dimension)), None, true) = (moving.next(), moving.next(), is_fixed) else {
        return plan_err!(
            "EMIT CHANGES FOR: the parameter must stand in one dimension, and neither in another nor in the select list or WHERE"
        );
    };
    // A square root orders rows as its argument does. A host's function of that name need not.
    let expr = match &dimension.expr {
        Expr::ScalarFunction(call) if call.func == math::sqrt() => &call.args[0],
        expr => expr,
    };
    // Ranked: `MIN` or `MAX`, and not the grouping `DIFF`.
    let is_ranked = dimension.direction != Direction::Diff;
    let Some(terms) = polynomial(expr, is_parameter).filter(|_| is_ranked) else {
        return plan_err!(
            "EMIT CHANGES FOR: expected MIN or MAX of a polynomial of degree 1 or 2, such as fee + rate * t, found {}",
            dimension.label
        );
    };
    check_constant("EMIT CHANGES FOR", &from)?;
    check_constant("EMIT CHANGES FOR", &to)?;
    let coefficient = |power: usize| terms.get(power).cloned().unwrap_or(lit(0.0));
    dimension.expr = coefficient(0);
    let sweep = SweepSpec {
        dimension: position,
        linear: coefficient(1),
        quadratic: coefficient(2),
        from: double(from),
        to: double(to),
    };
    Changes::plan(query, Timeline::Sweep(Box::new(sweep)), DataType::Float64)
}

fn mentions(expr: &Expr, is_parameter: IsParameter) -> bool {
    expr.exists(|part| Ok(is_parameter(part))).unwrap_or(true)
}

fn double(expr: Expr) -> Expr {
    cast(expr, DataType::Float64)
}

/// `None` unless `expr` is a polynomial in the parameter, of [`MAX_DEGREE`] at most.
fn polynomial(expr: &Expr, is_parameter: IsParameter) -> Option<Polynomial> {
    let expand = |expr: &Expr| polynomial(expr, is_parameter);
    let negated = |terms: Polynomial| terms.into_iter().map(|term| -term).collect();
    match expr {
        _ if is_parameter(expr) => Some(vec![lit(0.0), lit(1.0)]),
        _ if !mentions(expr, is_parameter) => {
            (!expr.is_volatile()).then(|| vec![double(expr.clone())])
        }
        Expr::Negative(inner) => expand(inner).map(negated),
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Float64 => expand(&cast.expr),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            match (op, expand(left)?, expand(right)?) {
                (Operator::Plus, left, right) => Some(sum(left, right)),
                (Operator::Minus, left, right) => Some(sum(left, negated(right))),
                (Operator::Multiply, left, right) => product(&left, &right),
                (Operator::Divide, left, right) if right.len() == 1 => Some(
                    left.into_iter()
                        .map(|term| term / right[0].clone())
                        .collect(),
                ),
                _ => None,
            }
        }
        Expr::ScalarFunction(call) if call.func == math::power() => {
            let base = expand(call.args.first()?)?;
            match call.args.get(1)?.as_literal()?.cast_to(&DataType::Float64) {
                Ok(ScalarValue::Float64(Some(1.0))) => Some(base),
                Ok(ScalarValue::Float64(Some(2.0))) => product(&base, &base),
                _ => None,
            }
        }
        _ => None,
    }
}

fn sum(a: Polynomial, b: Polynomial) -> Polynomial {
    let (mut longer, shorter) = if a.len() < b.len() { (b, a) } else { (a, b) };
    longer
        .iter_mut()
        .zip(shorter)
        .for_each(|(term, other)| *term = std::mem::take(term) + other);
    longer
}

fn product(a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
    let shifted = |(power, factor): (usize, &Expr)| {
        vec![lit(0.0); power]
            .into_iter()
            .chain(b.iter().map(|term| factor.clone() * term.clone()))
            .collect()
    };
    a.iter()
        .enumerate()
        .map(shifted)
        .reduce(sum)
        .filter(|terms| terms.len() <= MAX_DEGREE + 1)
}
