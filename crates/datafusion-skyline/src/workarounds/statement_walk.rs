//! Visits the syntax tree: of one of DataFusion's own statements, or of one SELECT's expressions.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{Expr, Query, VisitMut, VisitorMut};

pub(crate) fn walk(
    statement: &mut Statement,
    visitor: &mut impl VisitorMut<Break = DataFusionError>,
) -> Result<()> {
    let flow = match statement {
        Statement::Statement(statement) => statement.visit(visitor),
        Statement::Explain(explain) => return walk(&mut explain.statement, visitor),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(visitor),
            CopyToSource::Relation(_) => ControlFlow::Continue(()),
        },
        Statement::CreateExternalTable(_) | Statement::Reset(_) => ControlFlow::Continue(()),
    };
    flow.break_value().map_or(Ok(()), Err)
}

/// Visits the expressions of `node` from the inside out, but not those of its subqueries, whose
/// names are their own. `visit` is also told whether the expression lies within an aggregate, a
/// window or a lambda.
pub(crate) fn visit_local_expressions(
    node: &mut impl VisitMut,
    state: &SessionState,
    visit: impl FnMut(&mut Expr, bool),
) {
    let _ = node.visit(&mut LocalExpressions {
        state,
        visit,
        subqueries: 0,
        enclosures: 0,
    });
}

/// Whether names within `expr` are out of the select list's reach.
pub(crate) fn encloses(expr: &Expr, state: &SessionState) -> bool {
    match expr {
        Expr::Function(call) => {
            let name = call.name.to_string().trim_matches('"').to_lowercase();
            call.over.is_some() || state.aggregate_functions().contains_key(&name)
        }
        other => matches!(other, Expr::Lambda(_)),
    }
}

/// The visitor that calls `visit` for each expression outside of subqueries.
struct LocalExpressions<'a, F> {
    state: &'a SessionState,
    visit: F,
    /// How many subqueries are around the current expression.
    subqueries: usize,
    /// How many aggregates, windows and lambdas are around it.
    enclosures: usize,
}

impl<F: FnMut(&mut Expr, bool)> VisitorMut for LocalExpressions<'_, F> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subqueries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subqueries -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.enclosures += usize::from(encloses(expr, self.state));
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.enclosures -= usize::from(encloses(expr, self.state));
        if self.subqueries == 0 {
            (self.visit)(expr, self.enclosures > 0);
        }
        ControlFlow::Continue(())
    }
}
