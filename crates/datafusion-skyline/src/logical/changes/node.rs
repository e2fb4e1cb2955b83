//! The logical node of `EMIT CHANGES`.
//!
//! A *stop* is a `STOP AFTER`, our top-N. Each change is a row of the answer with two more columns:
//! `_op`, which is `+` or `-`, and `_at`, when it happened.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, SortExpr, UserDefinedLogicalNodeCore,
};

use super::flattened::FlatQuery;
use super::{AT, OP, SweepSpec};
use crate::logical::{node_of, plan_of};
use crate::spec::{CountUnit, Retention};

/// The node that turns its input rows into the changes of a query's answer.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Changes {
    pub(crate) query: FlatQuery,
    pub(crate) timeline: Timeline,
    /// The type of `_at`.
    time_type: DataType,
    schema: DFSchemaRef,
}

/// What makes the answer change.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Timeline {
    /// Rows arrive and expire.
    Arrivals(Retention<Expr>),
    /// A parameter of one dimension runs through a range.
    Sweep(Box<SweepSpec<Expr>>),
}

impl Changes {
    pub(super) fn plan(
        query: FlatQuery,
        timeline: Timeline,
        time_type: DataType,
    ) -> Result<LogicalPlan> {
        query.check_repeatable()?;
        Self::try_new(query, timeline, time_type).map(plan_of)
    }

    fn try_new(query: FlatQuery, timeline: Timeline, time_type: DataType) -> Result<Self> {
        let mut fields = Vec::new();
        for (expr, name) in query.select.iter().zip(&query.names) {
            let (_, field) = expr.to_field(query.rows.schema())?;
            let field = Field::clone(&field).with_name(&name.name);
            fields.push((name.relation.clone(), Arc::new(field.with_nullable(true))));
        }
        fields.push((None, Arc::new(Field::new(OP, DataType::Utf8, false))));
        fields.push((None, Arc::new(Field::new(AT, time_type.clone(), false))));
        Ok(Self {
            schema: Arc::new(DFSchema::new_with_metadata(fields, Default::default())?),
            query,
            timeline,
            time_type,
        })
    }

    fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let of_timeline = match &mut self.timeline {
            Timeline::Arrivals(retention) => Vec::from_iter(retention.exprs_mut()),
            Timeline::Sweep(sweep) => Vec::from(sweep.exprs_mut()),
        };
        self.query.exprs_mut().chain(of_timeline)
    }

    /// The clauses that the node keeps up to date, in SQL.
    pub(crate) fn show(&self) -> String {
        let show = |expr: &Expr| expr.human_display().to_string();
        let mut parts = Vec::new();
        if let Some(skyline) = &self.query.skyline {
            let dimensions = skyline.show(|dimension| dimension.label.clone());
            parts.push(format!("SKYLINE OF {dimensions}"));
        }
        if let Some(stop) = &self.query.stop {
            let direction = |key: &SortExpr| if key.asc { "ASC" } else { "DESC" };
            let show_key = |key: &SortExpr| format!("{} {}", show(&key.expr), direction(key));
            let keys = Vec::from_iter(stop.order.iter().map(show_key)).join(", ");
            let groups = Vec::from_iter(stop.per.iter().map(show)).join(", ");
            let is_percent = stop.spec.unit == CountUnit::Percent;
            let unit = if is_percent { "%" } else { "" };
            parts.extend((!keys.is_empty()).then(|| format!("ORDER BY {keys}")));
            parts.push(format!("STOP AFTER {}{unit}", show(&stop.spec.count)));
            parts.extend(stop.spec.with_ties.then(|| "WITH TIES".to_owned()));
            parts.extend((!groups.is_empty()).then(|| format!("PER {groups}")));
        }
        parts.push(match &self.timeline {
            Timeline::Arrivals(Retention::Forever) => "for ever".to_owned(),
            Timeline::Arrivals(Retention::Rows(count)) => format!("LAST {} ROWS", show(count)),
            Timeline::Arrivals(Retention::Interval(length)) => format!("LAST {}", show(length)),
            Timeline::Arrivals(Retention::Until(end)) => format!("UNTIL {}", show(end)),
            Timeline::Arrivals(Retention::Latest(_)) => "LATEST".to_owned(),
            Timeline::Sweep(sweep) => format!("FROM {} TO {}", show(&sweep.from), show(&sweep.to)),
        });
        parts.join(" ")
    }
}

/// If `plan` gives changes: the first sort keys of its answer, as far as they are selected columns.
pub(crate) fn order_of_changes(plan: &LogicalPlan) -> Option<Vec<(usize, SortOptions)>> {
    let query = &node_of::<Changes>(plan)?.query;
    let selected = |key: &SortExpr| {
        let column = query.select.iter().position(|item| *item == key.expr)?;
        Some((column, SortOptions::new(!key.asc, key.nulls_first)))
    };
    let keys = query.stop.iter().flat_map(|stop| &stop.order);
    Some(keys.map_while(selected).collect())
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
        Self::try_new(node.query, node.timeline, node.time_type)
    }

    /// DataFusion adds the columns of [`Self::expressions`]. No selected column may be pruned,
    /// since all of them decide which changes cancel.
    fn necessary_children_exprs(&self, _: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![Vec::new()])
    }
}
