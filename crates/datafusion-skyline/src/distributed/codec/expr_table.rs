//! Sets the expressions of a node aside, since DataFusion encodes those and serde all the rest.

use datafusion::common::{Result, internal_datafusion_err};
use serde::{Deserialize, Serialize};

/// The place of an expression in an [`ExprTable`].
#[derive(Serialize, Deserialize)]
pub(super) struct ExprId(usize);

/// The logical or physical expressions of one node.
pub(super) struct ExprTable<E>(pub(super) Vec<E>);

impl<E: Clone> ExprTable<E> {
    pub(super) fn add(&mut self, expr: &E) -> ExprId {
        self.0.push(expr.clone());
        ExprId(self.0.len() - 1)
    }

    pub(super) fn get(&self, id: &ExprId) -> Result<E> {
        let expr = self.0.get(id.0).cloned();
        expr.ok_or_else(|| internal_datafusion_err!("a node has lost an expression"))
    }
}

/// A key of `ORDER BY` in a form that serde can write.
#[derive(Serialize, Deserialize)]
pub(super) struct SortKey<T> {
    pub(super) value: T,
    pub(super) descending: bool,
    pub(super) nulls_first: bool,
}
