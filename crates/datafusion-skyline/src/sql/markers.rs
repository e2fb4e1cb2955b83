//! The functions that carry our clauses through the stock planner: how to call them, and how to
//! find the calls again.
//!
//! They are named in the user's terms, in case a message of DataFusion's mentions one.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    ColumnarValue, Expr, PartitionEvaluator, ScalarFunctionArgs, ScalarUDFImpl, Signature,
    Volatility, WindowUDFImpl,
};
use datafusion::sql::sqlparser::ast;

use super::clauses::{EMIT_CHANGES, SKYLINE_OF, STOP_AFTER};
use crate::functions::{Comparison, Shortfall};
use crate::spec::Depth;

/// The first argument of each marker is a string that says what the call stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Marker {
    /// `(clause, the user's QUALIFY, anchor, …)`, as the QUALIFY. Each preference follows, with any
    /// target and tolerance, and then an EXISTS of any rivals.
    Skyline,
    /// `(clause, count)`, as the LIMIT. The weight and the targets of `DIVERSE BY` follow.
    Stop,
    /// `('', condition)` for a relaxed condition, and `('')` in the WHERE that they all belong to.
    Relax,
    /// `(name)`, for a select alias in a dimension.
    Alias,
    /// `(clause, any other LIMIT)`, as the LIMIT.
    Emit,
    /// `('', a value of the type of time, the clause's expressions…)`, as the column `_at`.
    Instant,
    /// `(name)`, for the parameter of a sweep.
    Parameter,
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
}

const ANCHOR: &str = "input of SKYLINE OF";

/// A window function that does nothing. DataFusion accepts no QUALIFY without one.
pub(super) fn anchor() -> ast::Expr {
    window_call(ANCHOR)
}

/// `skyline_level()` and its like travel as window functions, for which the stock planner makes a
/// column that both the select list and ORDER BY can read.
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

pub(super) fn is_anchor(expr: &Expr) -> bool {
    matches!(expr, Expr::WindowFunction(window) if window.fun.name() == ANCHOR)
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
        .chain([ANCHOR.to_owned()])
    {
        let signature = Signature::nullary(Volatility::Volatile);
        state.register_udwf(Arc::new(MarkerWindow { name, signature }.into()))?;
    }
    for comparison in Comparison::ALL {
        state.register_udf(Arc::new(Shortfall::relaxation(comparison).into()))?;
    }
    Ok(())
}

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
            Marker::Instant => types.get(1).cloned().unwrap_or(DataType::Null),
            Marker::Parameter => DataType::Float64,
            // The alias's type is not known yet, and NULL fits wherever it will.
            Marker::Alias => DataType::Null,
        })
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_impl_err!("{} in this part of a statement", self.name())
    }
}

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
