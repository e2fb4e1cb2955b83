//! `read_csv(…)` and `sniff_csv(…)` in a FROM clause.
//!
//! DataFusion's table functions take no named arguments and cannot wait for a file. So each call is
//! opened before planning, and replaced by a function that only hands the table over.
//!
//! That function's name is the call's *stand-in*. The *host* is the program that embeds us.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{DataFusionError, Result, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, Ident, ObjectName, Spanned, TableFactor,
    Value, VisitorMut,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::errors::at;
use crate::datasource;
use crate::functions::named_after;
use crate::workarounds::walk;

/// One of our table functions.
#[derive(Clone, Copy)]
enum FileFunction {
    ReadCsv,
    SniffCsv,
}

impl FileFunction {
    fn name(self) -> &'static str {
        match self {
            Self::ReadCsv => "read_csv",
            Self::SniffCsv => "sniff_csv",
        }
    }
}

/// Opens the file of each call, and tells whether there was any. `state` is a copy of the
/// session's.
pub(super) async fn open(
    statement: &mut Statement,
    state: &mut SessionState,
    may_read_files: bool,
    is_live: bool,
) -> Result<bool> {
    let mut finder = CallFinder {
        state,
        calls: Vec::new(),
    };
    walk(statement, &mut finder)?;
    let calls = finder.calls;
    for call in &calls {
        let FileCall { path, settings, .. } = call;
        let function = call.function.name();
        let table = match call.function {
            _ if !may_read_files => Err(plan_datafusion_err!(
                "{function} is not allowed where CREATE EXTERNAL TABLE is not"
            )),
            FileFunction::ReadCsv if is_live && datasource::is_pipe(path) => {
                datasource::follow(state, path, settings).await
            }
            FileFunction::ReadCsv => datasource::read_csv(state, path, settings).await,
            FileFunction::SniffCsv => datasource::sniff_csv(state, path, settings).await,
        };
        let given = settings
            .iter()
            .map(|(name, value)| format!(", {name} => {value:?}"));
        let shown = format!("{function}({path:?}{})", String::from_iter(given));
        let table = named_after(&shown, table.map_err(|error| at(error, call.span))?)?;
        state.register_udtf(&call.stand_in, Arc::new(OpenedTable(table)));
    }
    Ok(!calls.is_empty())
}

/// One call, with its arguments.
struct FileCall {
    function: FileFunction,
    /// The name under which the opened table is registered.
    stand_in: String,
    path: String,
    settings: Vec<(String, String)>,
    span: Span,
}

/// The visitor that collects the calls, and puts their stand-ins in their places.
struct CallFinder<'a> {
    state: &'a SessionState,
    calls: Vec<FileCall>,
}

impl VisitorMut for CallFinder<'_> {
    type Break = DataFusionError;

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<DataFusionError> {
        let TableFactor::Table {
            name,
            args: Some(args),
            ..
        } = factor
        else {
            return ControlFlow::Continue(());
        };
        // A host's own function of that name stays in force.
        let written = name.to_string();
        let is_ours = |function: &FileFunction| {
            written.eq_ignore_ascii_case(function.name())
                && !self.state.table_functions().contains_key(function.name())
        };
        let functions = [FileFunction::ReadCsv, FileFunction::SniffCsv];
        let Some(called) = functions.into_iter().find(is_ours) else {
            return ControlFlow::Continue(());
        };
        let function = called.name();
        let span = name.span();
        let args = std::mem::take(&mut args.args);
        let path = args.first().and_then(|first| match first {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(path)) => literal(path),
            _ => None,
        });
        let (Some(path), Some(settings)) = (path, args.iter().skip(1).map(setting).collect())
        else {
            let error = plan_datafusion_err!(
                "{function} takes a path and then named constants, as in {function}('a.csv', delimiter => ';')"
            );
            return ControlFlow::Break(at(error, span));
        };
        let stand_in = match self.calls.len() {
            0 => function.to_owned(),
            earlier => format!("{function}:{}", earlier + 1),
        };
        *name = ObjectName::from(vec![Ident::with_span(span, &stand_in)]);
        self.calls.push(FileCall {
            function: called,
            stand_in,
            path,
            settings,
            span,
        });
        ControlFlow::Continue(())
    }
}

/// `name => value`, or `name = value`.
fn setting(argument: &FunctionArg) -> Option<(String, String)> {
    let (name, value) = match argument {
        FunctionArg::Named {
            name,
            arg: FunctionArgExpr::Expr(value),
            ..
        } => (name.value.clone(), value),
        FunctionArg::ExprNamed {
            name,
            arg: FunctionArgExpr::Expr(value),
            ..
        } => (name.to_string(), value),
        FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
            left,
            op: BinaryOperator::Eq,
            right,
        })) => (left.to_string(), &**right),
        _ => return None,
    };
    Some((name.to_ascii_lowercase(), literal(value)?))
}

fn literal(expr: &Expr) -> Option<String> {
    let Expr::Value(value) = expr else {
        return None;
    };
    match &value.value {
        Value::Number(..) | Value::Boolean(_) => Some(value.to_string()),
        text => text.clone().into_string(),
    }
}

/// The table function that gives a table which is already open.
#[derive(Debug)]
struct OpenedTable(Arc<dyn TableProvider>);

impl TableFunctionImpl for OpenedTable {
    fn call_with_args(&self, _: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::clone(&self.0))
    }
}
