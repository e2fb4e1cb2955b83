//! The logical node of `STOP AFTER`.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, UserDefinedLogicalNodeCore, lit};
use serde::{Deserialize, Serialize};

use crate::spec::CountKind;

/// Keeps the first rows in some order.
///
/// The node holds that order itself: DataFusion deletes a `Sort` under an extension node when the
/// query is used in a FROM clause.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct StopNode {
    pub(crate) input: Arc<LogicalPlan>,
    /// Columns. Without any, any rows will do.
    pub(crate) order: Vec<SortExpr>,
    /// Columns.
    pub(crate) per: Vec<Expr>,
    pub(crate) count: Expr,
    pub(crate) unit: CountKind,
    pub(crate) offset: Expr,
    pub(crate) with_ties: bool,
    /// Whether the rows must also come out in that order.
    pub(crate) is_sorted: bool,
    /// Whether it only spares a join some rows, for a node above. It then keeps its offset's rows.
    pub(crate) is_copy: bool,
    /// Whether it has such a copy.
    pub(crate) has_copy: bool,
}

/// A [`StopNode`] without its input and its expressions.
#[derive(Serialize, Deserialize)]
pub(crate) struct StopShape {
    /// Whether each key ascends, and whether its NULLs come first.
    order: Vec<(bool, bool)>,
    unit: CountKind,
    flags: [bool; 4],
}

impl StopNode {
    pub(crate) fn shape(&self) -> StopShape {
        let order = self
            .order
            .iter()
            .map(|key| (key.asc, key.nulls_first))
            .collect();
        StopShape {
            order,
            unit: self.unit,
            flags: [self.with_ties, self.is_sorted, self.is_copy, self.has_copy],
        }
    }

    /// A node that still needs its expressions.
    pub(crate) fn blank(
        input: Arc<LogicalPlan>,
        StopShape { order, unit, flags }: StopShape,
    ) -> Self {
        let [with_ties, is_sorted, is_copy, has_copy] = flags;
        let order = order
            .into_iter()
            .map(|(asc, nulls_first)| Expr::default().sort(asc, nulls_first))
            .collect();
        Self {
            input,
            order,
            per: Vec::new(),
            count: Expr::default(),
            unit,
            offset: Expr::default(),
            with_ties,
            is_sorted,
            is_copy,
            has_copy,
        }
    }
    /// The sort keys, and then the groups.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Expr> {
        self.order.iter().map(|key| &key.expr).chain(&self.per)
    }

    /// The same node with other [`Self::columns`].
    pub(crate) fn over(&self, input: LogicalPlan, mut columns: impl Iterator<Item = Expr>) -> Self {
        Self {
            input: Arc::new(input),
            order: self
                .order
                .iter()
                .zip(&mut columns)
                .map(|(key, expr)| key.with_expr(expr))
                .collect(),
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
        [&self.count, &self.offset]
            .into_iter()
            .chain(self.columns())
            .cloned()
            .collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "StopAfter: {}", self.count.human_display())?;
        if self.unit == CountKind::Percent {
            f.write_str("%")?;
        }
        if self.offset != lit(0_i64) {
            let word = if self.is_copy { "+" } else { "OFFSET" };
            write!(f, " {word} {}", self.offset.human_display())?;
        }
        if self.with_ties {
            f.write_str(" WITH TIES")?;
        }
        if !self.per.is_empty() {
            write!(
                f,
                " PER {}",
                self.per
                    .iter()
                    .map(Expr::to_string)
                    .collect::<Vec<_>>()
                    .join(", ")
            )?;
        }
        if !self.order.is_empty() {
            let keys: Vec<_> = self.order.iter().map(SortExpr::to_string).collect();
            write!(
                f,
                " ORDER BY {}{}",
                keys.join(", "),
                if self.is_sorted { "" } else { " (unsorted)" }
            )?;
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
            count,
            offset,
            ..self.over(inputs.swap_remove(0), exprs)
        })
    }

    /// DataFusion adds the columns of [`Self::expressions`].
    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![output_columns.to_vec()])
    }
}
