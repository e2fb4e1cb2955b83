//! Select aliases and named windows in dimensions.
//!
//! A bare name means the select alias first, as in ORDER BY, but in QUALIFY DataFusion's planner
//! prefers the column. So [`SelectScope`] hides such names from it, and [`resolve`] fills them in.
//!
//! A *marker* is a function call that carries a piece of our syntax through DataFusion's planner. A
//! *sweep* is `EMIT CHANGES FOR`, in which a parameter runs through a range. A name is *enclosed*
//! if it stands inside an aggregate, a window function or a lambda.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::planner::IdentNormalizer;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::ast::{
    NamedWindowExpr, Select, SelectItem, Spanned, VisitMut, WindowSpec, WindowType,
};

use super::clauses::{Clause, SkylineClause};
use super::errors::syntax_error;
use super::markers::Marker;
use crate::logical::ComputedColumns;
use crate::workarounds::{encloses, visit_local_expressions};

/// The names that one SELECT defines.
pub(super) struct SelectScope<'a> {
    state: &'a SessionState,
    normalizer: IdentNormalizer,
    aliases: HashMap<String, ast::Expr>,
    windows: HashMap<String, WindowSpec>,
}

impl<'a> SelectScope<'a> {
    pub(super) fn new(select: &Select, state: &'a SessionState) -> Self {
        let normalizes = state.config_options().sql_parser.enable_ident_normalization;
        let normalizer = IdentNormalizer::new(normalizes);
        let aliases = select.projection.iter().flat_map(|item| match item {
            SelectItem::ExprWithAlias { alias, expr } => vec![(alias, expr)],
            SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) => {
                let replaced = options.opt_replace.iter().flat_map(|list| &list.items);
                replaced
                    .map(|item| (&item.column_name, &item.expr))
                    .collect()
            }
            _ => Vec::new(),
        });
        let windows = select
            .named_window
            .iter()
            .filter_map(|window| match &window.1 {
                NamedWindowExpr::WindowSpec(spec) => {
                    Some((normalizer.normalize(window.0.clone()), spec.clone()))
                }
                NamedWindowExpr::NamedWindow(_) => None,
            });
        Self {
            state,
            aliases: aliases
                .map(|(alias, expr)| (normalizer.normalize(alias.clone()), expr.clone()))
                .collect(),
            windows: windows.collect(),
            normalizer,
        }
    }

    /// `dimension` with markers for its aliases, and its named windows written out.
    pub(super) fn mark(&self, dimension: &ast::Expr) -> Result<ast::Expr> {
        let mut marked = dimension.clone();
        let mut refusal = None;
        visit_local_expressions(&mut marked, self.state, |expr, is_enclosed| match expr {
            ast::Expr::Identifier(name) if !is_enclosed => {
                match self.aliases.get_key_value(&self.normalize(name)) {
                    Some((alias, aliased)) if holds_unnest(aliased) => {
                        let message = format!(
                            "SKYLINE OF comes before UNNEST, so {alias} cannot be a dimension; \
                         put the UNNEST in a subquery"
                        );
                        refusal = Some(syntax_error(message, name.span));
                    }
                    Some((alias, _)) => *expr = Marker::Alias.call(alias, Vec::new()),
                    None => {}
                }
            }
            ast::Expr::Function(call) => {
                if let Some(WindowType::NamedWindow(name)) = &call.over
                    && let Some(spec) = self.windows.get(&self.normalize(name))
                {
                    call.over = Some(WindowType::WindowSpec(spec.clone()));
                }
            }
            _ => {}
        });
        refusal.map_or(Ok(marked), Err)
    }

    /// `expr` with the expression of each alias in place of its name.
    pub(super) fn written_out(&self, expr: &ast::Expr) -> ast::Expr {
        let mut copy = expr.clone();
        visit_local_expressions(&mut copy, self.state, |expr, is_enclosed| {
            if let ast::Expr::Identifier(name) = expr
                && let Some(aliased) = self.aliases.get(&self.normalize(name))
                && !is_enclosed
            {
                *expr = ast::Expr::Nested(Box::new(aliased.clone()));
            }
        });
        copy
    }

    /// Marks the parameter of a sweep, which hides a column of its name.
    pub(super) fn mark_parameter(&self, node: &mut impl VisitMut, parameter: &ast::Ident) {
        visit_local_expressions(node, self.state, |expr, _| {
            if matches!(expr, ast::Expr::Identifier(name) if self.normalize(name) == self.normalize(parameter))
            {
                *expr = Marker::Parameter.call(parameter, Vec::new());
            }
        });
    }

    /// `dimension` for the table after `AGAINST`: with its aliases written out, and without
    /// qualifiers.
    pub(super) fn for_against(&self, dimension: &ast::Expr) -> Result<ast::Expr> {
        let mut copy = self.written_out(dimension);
        let flow = ast::visit_expressions_mut(&mut copy, |expr| {
            use ast::Expr::{CompoundIdentifier, Exists, Identifier, InSubquery, Subquery};
            if encloses(expr, self.state)
                || matches!(expr, Subquery(_) | InSubquery { .. } | Exists { .. })
            {
                let message = "REVERSE SKYLINE OF: with AGAINST, a dimension cannot hold an aggregate, a window or a subquery; compute it in a subquery on each side";
                return ControlFlow::Break(syntax_error(message, dimension.span()));
            }
            if let CompoundIdentifier(parts) = expr
                && let Some(name) = parts.pop()
            {
                *expr = Identifier(name);
            }
            ControlFlow::Continue(())
        });
        flow.break_value().map_or(Ok(copy), Err)
    }

    fn normalize(&self, name: &ast::Ident) -> String {
        self.normalizer.normalize(name.clone())
    }
}

fn holds_unnest(expr: &ast::Expr) -> bool {
    let found = ast::visit_expressions(expr, |expr| match expr {
        ast::Expr::Function(call) if call.name.to_string().eq_ignore_ascii_case("unnest") => {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    });
    found.is_break() && !matches!(expr, ast::Expr::Subquery(_))
}

/// Computes the aliases that `clause` uses on top of `input`, and makes both the clause and
/// `select_list` read the results. A volatile alias thus has one value for each row.
pub(super) fn resolve(
    input: LogicalPlan,
    select_list: &mut [Expr],
    clause: &SkylineClause<Expr>,
) -> Result<(LogicalPlan, SkylineClause<Expr>)> {
    let mut computed = ComputedColumns::over(input);
    let mut column_of = |name: &str| {
        let is_named = |item: &&mut Expr| match item {
            Expr::Alias(alias) => alias.name == name,
            // DataFusion's planner drops an alias that repeats the column's name.
            other => other.try_as_col().is_some_and(|column| column.name == name),
        };
        let expr = match select_list.iter_mut().find(is_named) {
            Some(Expr::Alias(alias)) => &mut *alias.expr,
            Some(column) => column,
            None => return internal_err!("the select list has lost {name}"),
        };
        *expr = Expr::Column(computed.add(expr.clone(), name));
        Ok(expr.clone())
    };
    let clause = clause.try_map(|expr| {
        let resolved = expr.clone().transform_down(|mut expr| {
            if let Some((name, _)) = Marker::Alias.find(&expr) {
                return Ok(Transformed::new(
                    column_of(name)?,
                    true,
                    TreeNodeRecursion::Jump,
                ));
            }
            // A parameter beside a marker took the marker's type, which says nothing.
            if let Expr::Placeholder(parameter) = &mut expr {
                parameter.field.take_if(|field| field.data_type().is_null());
            }
            Ok(Transformed::no(expr))
        })?;
        Ok(resolved.data)
    })?;
    Ok((computed.into_plan()?, clause))
}
