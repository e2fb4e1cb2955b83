//! The logical node of `STOP AFTER`: a top-N, of all rows or of each `PER` group.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, UserDefinedLogicalNodeCore, lit};

use crate::spec::{CountUnit, StopSpec};

/// The node that keeps the first rows in some order.
///
/// The node holds that order itself: DataFusion deletes a `Sort` under an extension node when the
/// query is used in a FROM clause.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct StopNode {
    pub(crate) input: Arc<LogicalPlan>,
    /// The sort keys, which are columns. Without any, any rows will do.
    pub(crate) order: Vec<SortExpr>,
    /// The columns that form the `PER` groups.
    pub(crate) per: Vec<Expr>,
    pub(crate) spec: StopSpec<Expr>,
    /// Whether the rows must also come out in that order.
    pub(crate) is_sorted: bool,
    /// Whether the optimizer has copied this node below a join, which it must do only once.
    pub(crate) has_copy: bool,
}

impl StopNode {
    /// The sort keys, and then the groups.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Expr> {
        self.order.iter().map(|key| &key.expr).chain(&self.per)
    }

    /// The same node with other [`Self::columns`].
    pub(crate) fn over(&self, input: LogicalPlan, mut columns: impl Iterator<Item = Expr>) -> Self {
        let keys = self.order.iter().zip(&mut columns);
        Self {
            input: Arc::new(input),
            order: keys.map(|(key, expr)| key.with_expr(expr)).collect(),
            per: columns.collect(),
            ..self.clone()
        }
    }
}

impl UserDefinedLogicalNodeCore for StopNode {
    fn name(&self) -> &str {
        "StopAfter"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        self.input.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        [&self.spec.count, &self.spec.offset]
            .into_iter()
            .chain(self.columns())
            .cloned()
            .collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "StopAfter: {}", self.spec.count.human_display())?;
        if self.spec.unit == CountUnit::Percent {
            f.write_str("%")?;
        }
        if self.spec.offset != lit(0_i64) {
            let word = if self.spec.keeps_offset {
                "+"
            } else {
                "OFFSET"
            };
            write!(f, " {word} {}", self.spec.offset.human_display())?;
        }
        if self.spec.with_ties {
            f.write_str(" WITH TIES")?;
        }
        if !self.per.is_empty() {
            let groups: Vec<_> = self.per.iter().map(Expr::to_string).collect();
            write!(f, " PER {}", groups.join(", "))?;
        }
        if !self.order.is_empty() {
            let keys: Vec<_> = self.order.iter().map(SortExpr::to_string).collect();
            let unsorted = if self.is_sorted { "" } else { " (unsorted)" };
            write!(f, " ORDER BY {}{unsorted}", keys.join(", "))?;
        }
        Ok(())
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        // A rule that rewrites an expression keeps its old name in an alias.
        let mut exprs = exprs.into_iter().map(Expr::unalias);
        let (Some(count), Some(offset)) = (exprs.next(), exprs.next()) else {
            return internal_err!("StopAfter lost its count");
        };
        Ok(Self {
            spec: StopSpec {
                count,
                offset,
                ..self.spec
            },
            ..self.over(inputs.swap_remove(0), exprs)
        })
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output_columns.to_vec()])
    }
}
