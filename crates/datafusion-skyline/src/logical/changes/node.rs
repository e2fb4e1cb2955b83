//! The logical node of `EMIT CHANGES`.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, SortExpr, UserDefinedLogicalNodeCore,
};

use super::flattened::Flattened;
use super::{AT, OP};
use crate::logical::stop_after::StopNode;
use crate::logical::{node_of, plan_of};
use crate::spec::{CountUnit, StopSpec};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Changes {
    pub(crate) query: Flattened,
    pub(crate) clock: Clock,
    /// The type of `_at`.
    pub(crate) time: DataType,
    schema: DFSchemaRef,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Clock {
    Forever,
    Rows(Expr),
    Until(Expr),
    /// The keys are those of the `Arrivals` below.
    Latest,
    /// The axis at `position` has these coefficients, of which its own expression is the constant.
    Sweep {
        position: usize,
        coefficients: Box<[Expr; 2]>,
        range: Box<[Expr; 2]>,
    },
}

/// A `STOP AFTER`, over any expressions.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Top {
    pub(crate) order: Vec<SortExpr>,
    pub(crate) per: Vec<Expr>,
    pub(crate) spec: StopSpec<Expr>,
}

impl Top {
    pub(super) fn of(stop: &StopNode) -> Self {
        let StopNode {
            order, per, spec, ..
        } = stop.clone();
        Self { order, per, spec }
    }

    pub(super) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.order
            .iter_mut()
            .map(|key| &mut key.expr)
            .chain(&mut self.per)
            .chain([&mut self.spec.count, &mut self.spec.offset])
    }
}

impl Changes {
    pub(super) fn plan(query: Flattened, clock: Clock, time: DataType) -> Result<LogicalPlan> {
        query.check_repeatable()?;
        Self::new(query, clock, time).map(plan_of)
    }

    fn new(query: Flattened, clock: Clock, time: DataType) -> Result<Self> {
        let mut fields = Vec::new();
        for (expr, name) in query.select.iter().zip(&query.names) {
            let (_, field) = expr.to_field(query.rows.schema())?;
            fields.push((
                name.relation.clone(),
                Arc::new(
                    Field::clone(&field)
                        .with_name(&name.name)
                        .with_nullable(true),
                ),
            ));
        }
        fields.extend(
            [
                Field::new(OP, DataType::Utf8, false),
                Field::new(AT, time.clone(), false),
            ]
            .map(|field| (None, Arc::new(field))),
        );
        Ok(Self {
            schema: Arc::new(DFSchema::new_with_metadata(fields, Default::default())?),
            query,
            clock,
            time,
        })
    }

    fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let own = match &mut self.clock {
            Clock::Forever | Clock::Latest => Vec::new(),
            Clock::Rows(expr) | Clock::Until(expr) => vec![expr],
            Clock::Sweep {
                coefficients,
                range,
                ..
            } => coefficients.iter_mut().chain(range.iter_mut()).collect(),
        };
        self.query.exprs_mut().chain(own)
    }

    /// What it keeps up to date, in SQL.
    pub(crate) fn show(&self) -> String {
        let show = |expr: &Expr| expr.human_display().to_string();
        let mut parts = Vec::from_iter(
            self.query
                .spec
                .iter()
                .map(|spec| format!("SKYLINE OF {}", spec.show(|axis| axis.label.clone()))),
        );
        if let Some(top) = &self.query.top {
            let keys: Vec<_> = top
                .order
                .iter()
                .map(|key| {
                    format!(
                        "{} {}",
                        show(&key.expr),
                        if key.asc { "ASC" } else { "DESC" }
                    )
                })
                .collect();
            parts.extend((!keys.is_empty()).then(|| format!("ORDER BY {}", keys.join(", "))));
            parts.push(format!(
                "STOP AFTER {}{}",
                show(&top.spec.count),
                if top.spec.unit == CountUnit::Percent {
                    "%"
                } else {
                    ""
                }
            ));
            parts.extend(top.spec.with_ties.then(|| "WITH TIES".to_owned()));
            parts.extend((!top.per.is_empty()).then(|| {
                format!(
                    "PER {}",
                    top.per.iter().map(show).collect::<Vec<_>>().join(", ")
                )
            }));
        }
        parts.push(match &self.clock {
            Clock::Forever => "for ever".to_owned(),
            Clock::Rows(count) => format!("LAST {} ROWS", show(count)),
            Clock::Until(end) => format!("UNTIL {}", show(end)),
            Clock::Latest => "LATEST".to_owned(),
            Clock::Sweep { range, .. } => {
                format!("FROM {} TO {}", show(&range[0]), show(&range[1]))
            }
        });
        parts.join(" ")
    }
}

/// If `plan` gives changes: the first sort keys of its answer, as far as they are selected columns.
pub(crate) fn order_of_changes(plan: &LogicalPlan) -> Option<Vec<(usize, SortOptions)>> {
    let query = &node_of::<Changes>(plan)?.query;
    let selected = |key: &SortExpr| {
        Some((
            query.select.iter().position(|item| *item == key.expr)?,
            SortOptions::new(!key.asc, key.nulls_first),
        ))
    };
    Some(
        query
            .top
            .iter()
            .flat_map(|top| &top.order)
            .map_while(selected)
            .collect(),
    )
}

/// DataFusion asks for an order, and makes no use of it here.
impl PartialOrd for Changes {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Changes {
    fn name(&self) -> &str {
        "EmitChanges"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.query.rows]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.clone().exprs_mut().map(std::mem::take).collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "EmitChanges: {}", self.show())
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let mut node = self.clone();
        node.exprs_mut()
            .zip(exprs)
            .for_each(|(old, new)| *old = new.unalias());
        node.query.rows = inputs.swap_remove(0);
        Self::new(node.query, node.clock, node.time)
    }

    /// DataFusion adds the columns of [`Self::expressions`]. All that are selected decide what is netted.
    fn necessary_children_exprs(&self, _: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![Vec::new()])
    }
}
