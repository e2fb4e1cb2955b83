//! The logical nodes that go to a cluster, taken apart for a codec and put together again.
//!
//! A stop is a `STOP AFTER`, a top-N. A `Reduce` drops rows early that cannot be on a skyline. A
//! `Preference` applies a `Form`: a depth for each row, `WITHIN`, `REVERSE` or `DIVERSE BY`.

use std::any::Any;
use std::sync::Arc;

use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};
use serde::{Deserialize, Serialize};

use super::expr_table::{ExprId, ExprTable, SortKey};
use crate::logical::{
    FileRanges, Preference, Reduce, RowGroupSelection, Skyline, StopNode, plan_of,
    transparent_plan_of,
};
use crate::spec::{Form, SkylineSpec, StopSpec};

/// A logical node without its inputs. An [`ExprId`] stands for each of its expressions.
#[derive(Serialize, Deserialize)]
pub(super) enum SerializedNode {
    Skyline(SerializedSpec),
    Reduce(SerializedSpec),
    Preference(SerializedSpec, Form<ExprId>),
    Stop {
        order: Vec<SortKey<ExprId>>,
        per: Vec<ExprId>,
        spec: StopSpec<ExprId>,
        is_sorted: bool,
        has_copy: bool,
    },
    RowGroups(Vec<FileRanges>),
}

impl SerializedNode {
    /// `None` if `node` is no node of ours, or one that cannot run on a cluster.
    pub(super) fn try_from_node(
        node: &dyn Any,
        exprs: &mut ExprTable<Expr>,
    ) -> Result<Option<Self>> {
        Ok(Some(
            if let Some(Skyline { spec, .. }) = node.downcast_ref() {
                Self::Skyline(SerializedSpec::new(spec, exprs))
            } else if let Some(Reduce { spec, .. }) = node.downcast_ref() {
                Self::Reduce(SerializedSpec::new(spec, exprs))
            } else if let Some(Preference { spec, form, .. }) = node.downcast_ref() {
                let form = form.try_map(|expr| Ok(exprs.add(expr)))?;
                Self::Preference(SerializedSpec::new(spec, exprs), form)
            } else if let Some(stop) = node.downcast_ref::<StopNode>() {
                let key = |key: &SortExpr| SortKey {
                    value: exprs.add(&key.expr),
                    descending: !key.asc,
                    nulls_first: key.nulls_first,
                };
                Self::Stop {
                    order: stop.order.iter().map(key).collect(),
                    per: stop.per.iter().map(|expr| exprs.add(expr)).collect(),
                    spec: stop.spec.try_map(|expr| Ok(exprs.add(expr)))?,
                    is_sorted: stop.is_sorted,
                    has_copy: stop.has_copy,
                }
            } else if let Some(RowGroupSelection { files, .. }) = node.downcast_ref() {
                Self::RowGroups(files.clone())
            } else {
                return Ok(None);
            },
        ))
    }

    pub(super) fn into_plan(
        self,
        exprs: &ExprTable<Expr>,
        inputs: &[LogicalPlan],
    ) -> Result<LogicalPlan> {
        let Some(input) = inputs.first().cloned().map(Arc::new) else {
            return internal_err!("a node has lost its input");
        };
        Ok(match self {
            Self::Skyline(spec) => plan_of(Skyline {
                input,
                spec: spec.restore(exprs)?,
            }),
            // Unlike the other nodes, this one lets DataFusion move filters through it.
            Self::Reduce(spec) => transparent_plan_of(Reduce {
                input,
                spec: spec.restore(exprs)?,
            }),
            Self::Preference(spec, form) => {
                let form = form.try_map(|expr| exprs.get(expr))?;
                Preference::over(inputs, spec.restore(exprs)?, form)?
            }
            Self::Stop {
                order,
                per,
                spec,
                is_sorted,
                has_copy,
            } => {
                let key = |key: &SortKey<_>| {
                    Ok(exprs
                        .get(&key.value)?
                        .sort(!key.descending, key.nulls_first))
                };
                plan_of(StopNode {
                    input,
                    order: order.iter().map(key).collect::<Result<_>>()?,
                    per: per
                        .iter()
                        .map(|expr| exprs.get(expr))
                        .collect::<Result<_>>()?,
                    spec: spec.try_map(|expr| exprs.get(expr))?,
                    is_sorted,
                    has_copy,
                })
            }
            Self::RowGroups(files) => plan_of(RowGroupSelection { input, files }),
        })
    }
}

/// A [`SkylineSpec`], whose expressions serde leaves out, and those expressions.
#[derive(Serialize, Deserialize)]
pub(super) struct SerializedSpec(SkylineSpec, Vec<ExprId>);

impl SerializedSpec {
    fn new(spec: &SkylineSpec, exprs: &mut ExprTable<Expr>) -> Self {
        Self(
            spec.clone(),
            spec.exprs().map(|expr| exprs.add(&expr)).collect(),
        )
    }

    fn restore(self, exprs: &ExprTable<Expr>) -> Result<SkylineSpec> {
        let dimensions = self.1.iter().map(|expr| exprs.get(expr));
        Ok(self.0.with_exprs(dimensions.collect::<Result<Vec<_>>>()?))
    }
}
