//! Gives dictionaries keys that are wide enough to merge them.
//!
//! When Arrow puts batches together it also joins their dictionaries, and keeps some values twice.
//! A hundred categories with 8-bit keys then overflow. So such columns get 32-bit keys where they
//! are read, and their own type again in the result.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::datasource::{MemTable, source_as_provider};
use datafusion::logical_expr::{self, Expr, LogicalPlan, LogicalPlanBuilder, TableScan, cast};
use datafusion::optimizer::AnalyzerRule;

use super::Scope;

pub(super) fn with_wide_keys(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Dictionary(key, value) if key.primitive_width() < Some(4) => {
            DataType::Dictionary(Box::new(DataType::Int32), value.clone())
        }
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(with_wide_keys).collect()),
        DataType::List(item) => DataType::List(with_wide_keys(item)),
        DataType::LargeList(item) => DataType::LargeList(with_wide_keys(item)),
        _ => return Arc::clone(field),
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}

/// It runs before types are coerced, so that the constants beside such a column follow it.
#[derive(Debug)]
pub(super) struct WidenKeys(pub(super) Arc<Scope>);

impl AnalyzerRule for WidenKeys {
    fn name(&self) -> &str {
        "widen_dictionary_keys"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        match self.0.covers(&plan) {
            true => widened(plan),
            false => Ok(plan),
        }
    }
}

fn widened(plan: LogicalPlan) -> Result<LogicalPlan> {
    use LogicalPlan::*;
    match plan {
        Explain(_) | Analyze(_) | Copy(_) => {
            return Ok(plan
                .map_children(|own| widened(own).map(Transformed::yes))?
                .data);
        }
        // DataFusion looks for a table's filters by the shape of these plans.
        Dml(_) | Ddl(_) | Statement(_) => return Ok(plan),
        _ if plan.exists(|node| Ok(matches!(node, RecursiveQuery(_))))? => return Ok(plan),
        _ => {}
    }
    let (schema, mut has_widened) = (Arc::clone(plan.schema()), false);
    let wide = plan.transform_up(|plan| match &plan {
        TableScan(scan) => {
            let columns = scan.projected_schema.iter().map(|own| {
                let wide = with_wide_keys(own.1);
                match is_narrow(own.1) && !has_one_dictionary(scan, own.1) {
                    true => named(cast(Expr::from(own), wide.data_type().clone()), own.into()),
                    false => Expr::from(own),
                }
            });
            let columns = Vec::from_iter(columns);
            if columns.iter().all(|own| own.try_as_col().is_some()) {
                return Ok(Transformed::no(plan));
            }
            has_widened = true;
            LogicalPlanBuilder::from(plan)
                .project(columns)?
                .build()
                .map(Transformed::yes)
        }
        Union(own) if has_widened => {
            let union = logical_expr::Union::try_new_with_loose_types(own.inputs.clone())?;
            Ok(Transformed::yes(Union(union)))
        }
        _ if has_widened => plan.recompute_schema().map(Transformed::yes),
        _ => Ok(Transformed::no(plan)),
    })?;
    match has_widened {
        true => narrowed(wide.data, &schema),
        false => Ok(wide.data),
    }
}

/// A column goes through its plain values, so that its dictionary has each of them once.
fn narrowed(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let restore = |(wide, narrow): (_, &FieldRef)| match narrow.data_type() {
        DataType::Dictionary(_, value) if is_narrow(narrow) => {
            let values = cast(Expr::from(wide), DataType::clone(value));
            named(cast(values, narrow.data_type().clone()), Column::from(wide))
        }
        _ => Expr::from(wide),
    };
    let columns = Vec::from_iter(plan.schema().iter().zip(schema.fields()).map(restore));
    LogicalPlanBuilder::from(plan).project(columns)?.build()
}

fn is_narrow(field: &Field) -> bool {
    matches!(field.data_type(), DataType::Dictionary(key, _) if key.primitive_width() < Some(4))
}

fn named(expr: Expr, name: Column) -> Expr {
    expr.alias_qualified(name.relation, name.name)
}

/// Then nothing is merged, and the result keeps the dictionary, with its order and unused values.
fn has_one_dictionary(scan: &TableScan, field: &Field) -> bool {
    let check = || {
        let provider = source_as_provider(&scan.source).ok()?;
        let mut first = None;
        for partition in &provider.downcast_ref::<MemTable>()?.batches {
            for batch in partition.try_read().ok()?.iter() {
                let values = batch
                    .column_by_name(field.name())?
                    .as_any_dictionary_opt()?
                    .values()
                    .to_data();
                first
                    .get_or_insert_with(|| values.clone())
                    .ptr_eq(&values)
                    .then_some(())?;
            }
        }
        Some(())
    };
    check().is_some()
}
