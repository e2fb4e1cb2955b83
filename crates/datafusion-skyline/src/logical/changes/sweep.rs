//! The node of `EMIT CHANGES FOR`: it finds the dimension that moves, and its coefficients.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, cast, lit};

use super::flattened::Flattened;
use super::node::{Changes, Clock};
use super::{name_of, refusal};
use crate::logical::constant::check_constant;
use crate::spec::Direction;

type IsParameter<'a> = &'a dyn Fn(&Expr) -> bool;

/// Constant first, each a double.
type Polynomial = Vec<Expr>;

pub(crate) fn sweep(
    mut query: Flattened,
    is_parameter: IsParameter,
    range: [Expr; 2],
) -> Result<LogicalPlan> {
    let moves = |expr: &Expr| mentions(expr, is_parameter);
    let is_fixed = !query.select.iter().any(moves)
        && !query
            .rows
            .exists(|node| Ok(node.expressions().iter().any(moves)))?;
    let (Some(of), None) = (&mut query.spec, &query.top) else {
        return match query.rows {
            LogicalPlan::Extension(_) => plan_err!("{}", refusal(&name_of(&query.rows))),
            _ => plan_err!(
                "EMIT CHANGES FOR follows a skyline, so it needs SKYLINE OF and takes no STOP AFTER"
            ),
        };
    };
    let moving = Vec::from_iter(
        (0..of.dimensions.len()).filter(|&position| moves(&of.dimensions[position].expr)),
    );
    let (&[position], true) = (&moving[..], is_fixed) else {
        return plan_err!(
            "EMIT CHANGES FOR: the parameter must stand in one dimension, and neither in another nor in the select list or WHERE"
        );
    };
    let axis = &mut of.dimensions[position];
    // A root orders rows as what is under it does.
    let expr = match &axis.expr {
        Expr::ScalarFunction(call) if call.name() == "sqrt" => &call.args[0],
        expr => expr,
    };
    let Some(mut terms) =
        polynomial(expr, is_parameter).filter(|_| axis.direction != Direction::Diff)
    else {
        return plan_err!(
            "EMIT CHANGES FOR: expected MIN or MAX of a polynomial of degree 1 or 2, such as fee + rate * t, found {}",
            axis.label
        );
    };
    terms.resize(3, lit(0.0));
    axis.expr = terms.remove(0);
    range
        .iter()
        .try_for_each(|end| check_constant("EMIT CHANGES FOR", end).map(drop))?;
    let clock = Clock::Sweep {
        position,
        coefficients: Box::new([terms.remove(0), terms.remove(0)]),
        range: Box::new(range.map(double)),
    };
    Changes::plan(query, clock, DataType::Float64)
}

fn mentions(expr: &Expr, is_parameter: IsParameter) -> bool {
    expr.exists(|part| Ok(is_parameter(part))).unwrap_or(true)
}

fn double(expr: Expr) -> Expr {
    cast(expr, DataType::Float64)
}

fn polynomial(expr: &Expr, is_parameter: IsParameter) -> Option<Polynomial> {
    let of = |expr: &Expr| polynomial(expr, is_parameter);
    let negated = |terms: Polynomial| terms.into_iter().map(|term| -term).collect();
    match expr {
        _ if is_parameter(expr) => Some(vec![lit(0.0), lit(1.0)]),
        _ if !mentions(expr, is_parameter) => {
            (!expr.is_volatile()).then(|| vec![double(expr.clone())])
        }
        Expr::Negative(inner) => of(inner).map(negated),
        Expr::Cast(own) if *own.field.data_type() == DataType::Float64 => of(&own.expr),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (op, of(left)?, of(right)?) {
            (Operator::Plus, left, right) => Some(sum(left, right)),
            (Operator::Minus, left, right) => Some(sum(left, negated(right))),
            (Operator::Multiply, left, right) => product(&left, &right),
            (Operator::Divide, left, right) if right.len() == 1 => Some(
                left.into_iter()
                    .map(|term| term / right[0].clone())
                    .collect(),
            ),
            _ => None,
        },
        Expr::ScalarFunction(call) if call.name() == "power" => match (
            of(call.args.first()?)?,
            call.args.get(1)?.as_literal()?.cast_to(&DataType::Float64),
        ) {
            (base, Ok(ScalarValue::Float64(Some(1.0)))) => Some(base),
            (base, Ok(ScalarValue::Float64(Some(2.0)))) => product(&base, &base),
            _ => None,
        },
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
        .filter(|terms| terms.len() <= 3)
}
