//! Expressions turned into columns by a projection, and columns turned back into expressions.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

/// Columns to add to a plan.
///
/// Our nodes read columns only. DataFusion does more for an expression in a projection than for
/// one in an extension node: it shares common parts, and it allows subqueries.
pub(crate) struct ComputedColumns {
    input: LogicalPlan,
    names: HashSet<String>,
    added: Vec<Expr>,
}

impl ComputedColumns {
    pub(crate) fn over(input: LogicalPlan) -> Self {
        let fields = input.schema().fields().iter();
        Self {
            names: fields.map(|field| field.name().clone()).collect(),
            added: Vec::new(),
            input,
        }
    }

    /// The column that holds `expr`. A new one is called `name`, or `name:2` and so on if that is taken.
    pub(crate) fn add(&mut self, expr: Expr, name: &str) -> Column {
        match expr.unalias() {
            Expr::Column(column) => column,
            computed => self.add_new(computed, name),
        }
    }

    /// Adds a column for `expr`, even if `expr` is a column already.
    pub(crate) fn add_new(&mut self, expr: Expr, name: &str) -> Column {
        let mut free = name.to_owned();
        for number in 2.. {
            if self.names.insert(free.clone()) {
                break;
            }
            free = format!("{name}:{number}");
        }
        self.added.push(expr.alias(&free));
        Column::new_unqualified(free)
    }

    /// The input, with the new columns appended.
    pub(crate) fn into_plan(self) -> Result<LogicalPlan> {
        if self.added.is_empty() {
            return Ok(self.input);
        }
        let mut exprs = columns_of(self.input.schema());
        exprs.extend(self.added);
        Projection::try_new(exprs, Arc::new(self.input)).map(LogicalPlan::Projection)
    }

    /// Drops the added columns from `plan`, which leaves those of `schema`.
    pub(crate) fn remove(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
        if plan.schema().fields().len() == schema.fields().len() {
            return Ok(plan);
        }
        Projection::try_new(columns_of(schema), Arc::new(plan)).map(LogicalPlan::Projection)
    }
}

pub(crate) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

/// `expr`, with `sources` in the place of the columns of `schema`.
///
/// `None` if the result grew and is large: a chain of projections can double its size at each step.
pub(crate) fn inlined(expr: &Expr, schema: &DFSchema, sources: &[Expr]) -> Option<Expr> {
    const MAX_NODES: usize = 256;
    let mut added = 0;
    let source = |expr: Expr| {
        let Expr::Column(column) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let source = sources[schema.index_of_column(column)?].clone().unalias();
        added += node_count(&source) - 1;
        Ok(Transformed::yes(source))
    };
    let inlined = expr.clone().transform_up(source).ok()?.data;
    (added == 0 || node_count(&inlined) <= MAX_NODES).then_some(inlined)
}

/// The number of nodes in the tree of `expr`.
pub(crate) fn node_count(expr: &Expr) -> usize {
    let mut nodes = 0;
    let _ = expr.apply(|_| {
        nodes += 1;
        Ok(TreeNodeRecursion::Continue)
    });
    nodes
}
