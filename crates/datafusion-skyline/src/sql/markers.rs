//! The functions that carry our clauses through DataFusion's planner: how to call them, and how to
//! find the calls again.
//!
//! They are named in the user's terms, in case a message of DataFusion's mentions one.
//!
//! A *relaxed* condition is one inside `RELAX(…)`, which rows may miss. A *depth* is a call of
//! `skyline_level()` or `skyline_dominators()`. A *sweep* is `EMIT CHANGES FOR`, in which a
//! parameter runs through a range. The *timeline* of an `EMIT CHANGES` is all that follows those
//! two words.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err, not_impl_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    ColumnarValue, Expr, PartitionEvaluator, ScalarFunctionArgs, ScalarUDFImpl, Signature,
    Volatility, WindowUDFImpl,
};
use datafusion::sql::sqlparser::ast;

use super::clauses::{Clause, EMIT_CHANGES, SKYLINE_OF, STOP_AFTER};
use crate::functions::{Comparison, Shortfall};
use crate::spec::Depth;

/// A function that stands for a piece of our syntax. Its first argument is a string, the tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Marker {
    /// As the QUALIFY: a `SKYLINE OF` tagged with its index, and then a [`dummy_window`].
    Skyline,
    /// As the LIMIT: a `STOP AFTER` tagged with its index.
    Stop,
    /// Around a relaxed condition, and once without arguments in the WHERE that they all belong to.
    Relax,
    /// For a select alias in a dimension, tagged with its name.
    Alias,
    /// As the LIMIT, around any other: where the `EMIT CHANGES` with the tag's index ends its
    /// query.
    Emit,
    /// As the column `_at`: the timeline of an `EMIT CHANGES`, and then a value of the column's
    /// type.
    Instant,
    /// For the parameter of a sweep, tagged with its name.
    Parameter,
}

/// The expressions of `clause`, as the first arguments of a marker.
pub(super) fn flatten(clause: &impl Clause<ast::Expr>) -> Result<Vec<ast::Expr>> {
    let mut args = Vec::new();
    clause.try_map(|expr| {
        args.push(expr.clone());
        Ok(())
    })?;
    Ok(args)
}

/// The reverse of [`flatten`]: `clause` with the expressions that DataFusion has planned from the
/// parsed ones.
pub(super) fn refill<C: Clause<ast::Expr>>(clause: &C, args: &[Expr]) -> Result<C::With<Expr>> {
    let mut args = args.iter().cloned();
    let lost = || internal_datafusion_err!("a marker has lost an argument");
    clause.try_map(|_| args.next().ok_or_else(lost))
}

impl Marker {
    fn name(self) -> &'static str {
        match self {
            Self::Skyline => SKYLINE_OF,
            Self::Stop => STOP_AFTER,
            Self::Relax => "RELAX condition",
            Self::Alias => "select alias",
            Self::Emit => EMIT_CHANGES,
            Self::Instant => "time of EMIT CHANGES",
            Self::Parameter => "parameter of EMIT CHANGES",
        }
    }

    pub(super) fn call(self, tag: impl ToString, args: Vec<ast::Expr>) -> ast::Expr {
        let tag = ast::Expr::value(ast::Value::SingleQuotedString(tag.to_string()));
        call(self.name(), std::iter::once(tag).chain(args), None)
    }

    /// The tag and the other arguments, if `expr` is a call of this marker.
    pub(super) fn find(self, expr: &Expr) -> Option<(&str, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else {
            return None;
        };
        let function = call.func.inner().downcast_ref::<MarkerFunction>()?;
        match call.args.split_first()? {
            (Expr::Literal(ScalarValue::Utf8(Some(tag)), _), args) if function.marker == self => {
                Some((tag, args))
            }
            _ => None,
        }
    }

    /// [`Self::find`] for a marker whose tag is an index into `clauses`.
    pub(super) fn find_clause<'a, C>(
        self,
        expr: &'a Expr,
        clauses: &'a [C],
    ) -> Option<(&'a C, &'a [Expr])> {
        let (index, args) = self.find(expr)?;
        Some((clauses.get(index.parse::<usize>().ok()?)?, args))
    }
}

const DUMMY_WINDOW: &str = "input of SKYLINE OF";

/// A window function that does nothing. DataFusion accepts no QUALIFY without one.
pub(super) fn dummy_window() -> ast::Expr {
    window_call(DUMMY_WINDOW)
}

/// `skyline_level()` and its like travel as window functions, for which DataFusion's planner makes
/// a column that both the select list and ORDER BY can read.
pub(super) fn depth(depth: Depth) -> ast::Expr {
    window_call(&depth_name(depth))
}

fn depth_name(depth: Depth) -> String {
    format!("{} of SKYLINE OF", depth.function())
}

pub(super) fn depth_of(expr: &Expr) -> Option<Depth> {
    let is_call = |depth: &Depth| matches!(expr, Expr::WindowFunction(window) if window.fun.name() == depth_name(*depth));
    Depth::BOTH.into_iter().find(is_call)
}

/// The call for `relaxation(…)`: the distance by which the comparison fails.
pub(super) fn relaxation(comparison: Comparison, operands: Vec<ast::Expr>) -> ast::Expr {
    call(
        Shortfall::relaxation(comparison).name(),
        operands.into_iter(),
        None,
    )
}

fn window_call(name: &str) -> ast::Expr {
    let whole_input = ast::WindowSpec {
        window_name: None,
        partition_by: Vec::new(),
        order_by: Vec::new(),
        window_frame: None,
    };
    let over = ast::WindowType::WindowSpec(whole_input);
    call(name, std::iter::empty(), Some(over))
}

pub(super) fn is_dummy_window(expr: &Expr) -> bool {
    matches!(expr, Expr::WindowFunction(window) if window.fun.name() == DUMMY_WINDOW)
}

fn call(
    name: &str,
    args: impl Iterator<Item = ast::Expr>,
    over: Option<ast::WindowType>,
) -> ast::Expr {
    let unnamed = |arg| ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(arg));
    ast::Expr::Function(ast::Function {
        name: vec![ast::Ident::with_quote('"', name)].into(),
        args: ast::FunctionArguments::List(ast::FunctionArgumentList {
            args: args.map(unnamed).collect(),
            duplicate_treatment: None,
            clauses: Vec::new(),
        }),
        over,
        uses_odbc_syntax: false,
        parameters: ast::FunctionArguments::None,
        filter: None,
        null_treatment: None,
        within_group: Vec::new(),
    })
}

pub(super) fn register(state: &mut SessionState) -> Result<()> {
    use Marker::*;
    for marker in [Skyline, Stop, Relax, Alias, Emit, Instant, Parameter] {
        let signature = Signature::variadic_any(Volatility::Volatile);
        state.register_udf(Arc::new(MarkerFunction { marker, signature }.into()))?;
    }
    for name in Depth::BOTH
        .map(depth_name)
        .into_iter()
        .chain([DUMMY_WINDOW.to_owned()])
    {
        let signature = Signature::nullary(Volatility::Volatile);
        state.register_udwf(Arc::new(MarkerWindow { name, signature }.into()))?;
    }
    for comparison in Comparison::ALL {
        state.register_udf(Arc::new(Shortfall::relaxation(comparison).into()))?;
    }
    Ok(())
}

/// The scalar function of a [`Marker`]. It fails if it is ever run, so no clause is lost in
/// silence.
#[derive(Debug, PartialEq, Eq, Hash)]
struct MarkerFunction {
    marker: Marker,
    signature: Signature,
}

impl ScalarUDFImpl for MarkerFunction {
    fn name(&self) -> &str {
        self.marker.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(match self.marker {
            Marker::Skyline | Marker::Relax => DataType::Boolean,
            Marker::Stop | Marker::Emit => DataType::Int64,
            Marker::Instant => types.last().cloned().unwrap_or(DataType::Null),
            Marker::Parameter => DataType::Float64,
            // The alias's type is not known yet, and NULL fits wherever it will.
            Marker::Alias => DataType::Null,
        })
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_impl_err!("{} in this part of a statement", self.name())
    }
}

/// The window function of a depth or of [`dummy_window`]. It too fails if it is ever run.
#[derive(Debug, PartialEq, Eq, Hash)]
struct MarkerWindow {
    name: String,
    signature: Signature,
}

impl WindowUDFImpl for MarkerWindow {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        not_impl_err!("{SKYLINE_OF} in this part of a statement")
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(args.name(), DataType::Int64, false)))
    }
}
