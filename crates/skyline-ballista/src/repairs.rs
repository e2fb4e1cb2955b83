//! Changes to a plan that keep its answer, and get it past faults of Ballista 55 and its format.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, TableReference};
use datafusion::config::ConfigOptions;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

/// A physical plan.
type Plan = Arc<dyn ExecutionPlan>;

/// A column's table travels as text and is parsed again, so `a.csv` comes back as the table `csv`
/// of the schema `a`. This gives the tables themselves those names. The result is only for sending.
pub(crate) fn with_names_as_they_will_arrive(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rename = |name: &mut TableReference| {
        *name = TableReference::parse_str_normalized(&name.to_string(), true)
    };
    let renamed = plan.transform_up_with_subqueries(|mut plan| {
        match &mut plan {
            LogicalPlan::TableScan(scan) => rename(&mut scan.table_name),
            LogicalPlan::SubqueryAlias(aliased) => rename(&mut aliased.alias),
            _ => {}
        }
        let aliases = |mut expr: Expr| {
            if let Expr::Alias(alias) = &mut expr {
                alias.relation.iter_mut().for_each(rename);
            }
            Ok(Transformed::yes(expr))
        };
        Ok(Transformed::yes(
            plan.map_expressions(|expr| expr.transform(aliases))?.data,
        ))
    });
    Ok(renamed?.data)
}

/// A task that runs one branch of a union gets the others with no partitions. Two kinds of branch
/// do not survive that, and the query would never end: those with a leaf that reads nothing, and
/// those with a sort. This rule repairs both.
#[derive(Debug)]
pub(crate) struct SafeUnions;

/// Ballista swaps an `EmptyExec` or a `PlaceholderRowExec` for a source in memory. That source has
/// metrics and those leaves have none, so Ballista would reject the task's report. This swaps them
/// in all tasks.
fn with_metrics(plan: Plan) -> Result<Transformed<Plan>> {
    let (mut schema, mut rows) = (plan.schema(), Vec::new());
    if plan.is::<PlaceholderRowExec>() {
        // Nothing reads the placeholder's columns, so they can be NULL.
        schema = Arc::new(Schema::new(Vec::from_iter(
            schema
                .fields()
                .iter()
                .map(|field| Field::clone(field).with_nullable(true)),
        )));
        let nulls = schema
            .fields()
            .iter()
            .map(|field| new_null_array(field.data_type(), 1))
            .collect();
        rows.push(RecordBatch::try_new_with_options(
            Arc::clone(&schema),
            nulls,
            &RecordBatchOptions::new().with_row_count(Some(1)),
        )?);
    } else if !plan.is::<EmptyExec>() {
        return Ok(Transformed::no(plan));
    }
    let partitions = vec![rows; plan.output_partitioning().partition_count()];
    Ok(Transformed::yes(MemorySourceConfig::try_new_exec(
        &partitions,
        schema,
        None,
    )?))
}

/// A sort of no partitions fails a debug assertion, so a merge puts it in a stage of its own.
fn with_sorts_apart(branch: Plan) -> Result<Transformed<Plan>> {
    if branch.is::<SortPreservingMergeExec>() || !branch.exists(|plan| Ok(plan.is::<SortExec>()))? {
        return Ok(Transformed::no(branch));
    }
    Ok(Transformed::yes(match branch.output_ordering().cloned() {
        Some(ordering) => Arc::new(SortPreservingMergeExec::new(ordering, branch)),
        None => Arc::new(CoalescePartitionsExec::new(branch)),
    }))
}

impl PhysicalOptimizerRule for SafeUnions {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let repair = |plan: Plan| match plan.is::<UnionExec>() {
            true => plan.map_children(with_sorts_apart),
            false => with_metrics(plan),
        };
        Ok(plan.transform_up(repair)?.data)
    }

    fn name(&self) -> &str {
        "safe_unions"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
