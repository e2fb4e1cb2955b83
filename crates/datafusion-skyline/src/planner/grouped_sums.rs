//! Plans the top groups by a sum, over any choice of partitions, from an index of grouped sums.
//!
//! `SumLists` finds the stored sums that a query covers, and `RankedSumsExec` reads as little of
//! them as it can. It passes on the partial sums of a few keys, among them all that can be at the
//! top. An ordinary aggregate and the query's top-N do the rest, so the bounds only ever remove
//! groups.
//!
//! A *partition* here is a value of the column by which the index keeps its sums apart.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{CastExpr, Column, cast};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::projection::ProjectionExec;

use super::indexes::IndexChooser;
use crate::exec::projections::under_projections;
use crate::exec::{Operator, Plan};
use crate::index::storage::IndexLayout;
use crate::index::storage::SumsColumn::{Key, Sum};
use crate::index::{IndexCoverage, SumLists, uncovered};
use crate::operators::index::RankedSumsExec;
use crate::scan::ParquetScan;

/// A GROUP BY over a scan, under some projections.
pub(crate) struct AggregateOverScan {
    pub(crate) scan: ParquetScan,
    /// DataFusion's two steps of the aggregate.
    partial_step: Plan,
    final_step: Plan,
    outputs: ProjectionExprs,
    schema: SchemaRef,
    /// The names of the key and of what is summed, if the aggregate is no more than that.
    columns: Option<[String; 2]>,
    partitions: usize,
}

impl AggregateOverScan {
    pub(crate) async fn try_from_plan(plan: &Plan, session: &dyn Session) -> Result<Option<Self>> {
        let (outputs, last) = under_projections(plan)?;
        let Some(first) = last
            .downcast_ref::<AggregateExec>()
            .map(AggregateExec::input)
            .filter(|_| IndexChooser::exist(session))
        else {
            return Ok(None);
        };
        let Some(aggregate) = first
            .downcast_ref::<AggregateExec>()
            .filter(|first| *first.mode() == AggregateMode::Partial)
        else {
            return Ok(None);
        };
        Ok(ParquetScan::try_from_plan(aggregate.input(), session)
            .await?
            .map(|scan| Self {
                columns: key_and_value(aggregate, &scan),
                partial_step: Arc::clone(first),
                final_step: Arc::clone(last),
                schema: plan.schema(),
                partitions: session.config().target_partitions(),
                outputs,
                scan,
            }))
    }

    /// Whether an output is the aggregate's value, which follows its one key.
    pub(crate) fn is_sum(&self, output: usize) -> bool {
        self.outputs.as_ref()[output]
            .expr
            .downcast_ref::<Column>()
            .is_some_and(|column| column.index() == 1)
    }

    /// The same rows for some of the groups, among which are the `top` ones and all that tie with
    /// them. The inner error is the reason why `index` cannot give them.
    pub(crate) fn plan_candidates(
        &self,
        index: &IndexCoverage,
        files: usize,
        top: Option<usize>,
    ) -> Result<Result<Plan, &'static str>> {
        let (
            IndexLayout::Sums {
                key,
                value,
                partition,
            },
            Some([query_key, query_value]),
        ) = (&index.layout, &self.columns)
        else {
            return Ok(Err(
                "it serves one GROUP BY column, and one sum() of a column",
            ));
        };
        let Some(top) = top.filter(|_| (key, value) == (query_key, query_value)) else {
            return Ok(Err(
                "it serves the first groups by its own key and sum, descending",
            ));
        };
        let groups = self.final_step.schema();
        let lists =
            match SumLists::try_new(index, &self.scan, files, partition.as_deref(), &groups)? {
                Ok(lists) => lists,
                Err(reason) => return Ok(Err(reason)),
            };
        // The files that the index lacks are summed by the query's own aggregate.
        let mut unindexed = Vec::new();
        if let Some(rest) = uncovered(&self.scan, &lists.covered) {
            let over =
                |rows, step: &Plan| replace_children_if_necessary(Arc::clone(step), vec![rows]);
            let partial = over(rest.plan_all(self.partitions)?, &self.partial_step)?;
            unindexed.push(over(partial, &self.final_step)?);
        }
        let parts = RankedSumsExec::new(lists, top, &groups).over(unindexed);

        let schema = parts.schema();
        // The partial sums and their totals both have the key and then the sum.
        let key: PhysicalExprRef = Arc::new(Column::new(Key.name(), 0));
        let total: PhysicalExprRef = Arc::new(Column::new(Sum.name(), 1));
        let sum = AggregateExprBuilder::new(sum_udaf(), vec![Arc::clone(&total)])
            .schema(Arc::clone(&schema))
            .alias(Sum.name())
            .build()?;
        let by_key = PhysicalGroupBy::new_single(vec![(Arc::clone(&key), Key.name().to_owned())]);
        let sums: Plan = Arc::new(AggregateExec::try_new(
            AggregateMode::Single,
            by_key,
            vec![Arc::new(sum)],
            vec![None],
            parts,
            schema,
        )?);
        // A sum of decimal sums is wider than they are.
        let total = cast(total, &sums.schema(), groups.field(1).data_type().clone())?;
        let named = [key, total]
            .into_iter()
            .zip(groups.fields().iter().map(|field| field.name().clone()));
        let sums = Arc::new(ProjectionExec::try_new(named, sums)?);
        Ok(Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(
            self.outputs.iter().cloned(),
            sums,
            &self.schema,
        )?)))
    }
}

/// The names of the table's columns, if `aggregate` is `sum(value) GROUP BY key` and no more.
fn key_and_value(aggregate: &AggregateExec, scan: &ParquetScan) -> Option<[String; 2]> {
    let ([(key, _)], [sum], [None]) = (
        aggregate.group_expr().expr(),
        aggregate.aggr_expr(),
        aggregate.filter_expr(),
    ) else {
        return None;
    };
    let is_plain =
        aggregate.group_expr().is_single() && *sum.fun() == *sum_udaf() && !sum.is_distinct();
    let name = |expr: &PhysicalExprRef| {
        let column = expr.downcast_ref::<Column>()?.index();
        Some(scan.table_schema().field(column).name().clone())
    };
    let [key, value] = [key, sum.expressions().first()?]
        .map(|expr| scan.outputs.unproject_expr(expr).ok().filter(|_| is_plain));
    // The index has summed in the type that DataFusion coerces to, which `SumLists` compares.
    let value = value?;
    let value = value
        .downcast_ref::<CastExpr>()
        .map_or(&value, CastExpr::expr);
    Some([name(&key?)?, name(value)?])
}
