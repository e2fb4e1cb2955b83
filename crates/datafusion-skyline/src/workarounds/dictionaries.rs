//! Gives dictionaries keys that are wide enough to merge them.
//!
//! When Arrow puts batches together it also joins their dictionaries, and keeps some values twice.
//! A hundred categories with 8-bit keys then overflow. So such columns get 32-bit keys where they
//! are read, and their own type again in a result that has no order.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{MemTable, source_as_provider};
use datafusion::logical_expr;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, cast};
use datafusion::optimizer::AnalyzerRule;

use super::scans::{scan_of, stored_fields, with_fields};
use super::scope::RepairScope;
use crate::logical::changes::Changes;
use crate::logical::{any_node, is_ordered, node_of};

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

/// The analyzer rule that widens the keys. It runs before types are coerced, so that the constants
/// beside such a column follow it.
#[derive(Debug)]
pub(super) struct WidenKeys(pub(super) Arc<RepairScope>);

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

/// `plan`, with wide keys in its scans, and the old types again in a result without an order.
fn widened(plan: LogicalPlan) -> Result<LogicalPlan> {
    use LogicalPlan::*;
    match plan {
        Explain(_) | Analyze(_) | Copy(_) => {
            return Ok(plan
                .map_children(|input| widened(input).map(Transformed::yes))?
                .data);
        }
        // DataFusion looks for a table's filters by the shape of these plans.
        Dml(_) | Ddl(_) | Statement(_) => return Ok(plan),
        _ => {}
    }
    // These repeat the types of other nodes' columns, where no new schema would reach them.
    if any_node(&plan, |node| {
        matches!(node, RecursiveQuery(_)) || node.contains_outer_reference()
    }) {
        return Ok(plan);
    }
    let schema = Arc::clone(plan.schema());
    let mut has_widened = false;
    let wide = plan.transform_up_with_subqueries(|plan| match plan {
        TableScan(scan) => match wide_table(&scan)? {
            Some(table) => {
                has_widened = true;
                scan_of(table, scan).map(Transformed::yes)
            }
            None => Ok(Transformed::no(TableScan(scan))),
        },
        Union(union) if has_widened => Ok(Transformed::yes(Union(
            logical_expr::Union::try_new_with_loose_types(union.inputs)?,
        ))),
        _ if has_widened => plan.recompute_schema().map(Transformed::yes),
        _ => Ok(Transformed::no(plan)),
    })?;
    // DataFusion would spread the casts over partitions, and so lose the order of the rows.
    let has_order = |node: &LogicalPlan| {
        Ok(matches!(node, Sort(_)) || is_ordered(node) || node_of::<Changes>(node).is_some())
    };
    match has_widened && !wide.data.exists(has_order)? {
        true => narrowed(wide.data, &schema),
        false => Ok(wide.data),
    }
}

/// The table of `scan` with wide keys, if it needs them. The table must give them itself, because a
/// filter would move below a cast.
fn wide_table(scan: &TableScan) -> Result<Option<Arc<dyn TableProvider>>> {
    let mut fields = scan.projected_schema.fields().iter();
    let has_narrow_keys = fields.any(|field| is_narrow(field));
    let Some(table) = source_as_provider(&scan.source)
        .ok()
        .filter(|_| has_narrow_keys)
    else {
        return Ok(None);
    };
    // No other format reads a file as another type than it has.
    let is_parquet = |files: &&ListingTable| files.options().format.is::<ParquetFormat>();
    if let Some(files) = table.downcast_ref().filter(is_parquet) {
        let fields = stored_fields(files).iter().map(with_wide_keys).collect();
        return Ok(with_fields(files, fields)?.map(|files| Arc::new(files) as _));
    }
    let copy = |table: &MemTable| {
        table
            .batches
            .iter()
            .map(|partition| Some(partition.try_read().ok()?.clone()))
            .collect()
    };
    let Some::<Vec<Vec<RecordBatch>>>(partitions) = table.downcast_ref().and_then(copy) else {
        return Ok(None);
    };
    let stored = table.schema();
    let widen = |(column, field): (usize, &FieldRef)| {
        let columns = partitions
            .iter()
            .flatten()
            .map(|batch| batch.column(column));
        match is_narrow(field) && !share_a_dictionary(columns) {
            true => with_wide_keys(field),
            false => Arc::clone(field),
        }
    };
    let fields = Vec::from_iter(stored.fields().iter().enumerate().map(widen));
    let schema = Arc::new(Schema::new_with_metadata(fields, stored.metadata().clone()));
    if schema == stored {
        return Ok(None);
    }
    let widen = |batch: &RecordBatch| {
        let columns = batch.columns().iter().zip(schema.fields());
        let columns = columns.map(|(column, field)| compute::cast(column, field.data_type()));
        RecordBatch::try_new(Arc::clone(&schema), columns.collect::<Result<_, _>>()?)
    };
    let partitions = partitions
        .iter()
        .map(|batches| batches.iter().map(widen).collect());
    Ok(Some(Arc::new(MemTable::try_new(
        Arc::clone(&schema),
        partitions.collect::<Result<_, _>>()?,
    )?)))
}

/// `plan`, with its dictionaries cast back to the types in `schema`. A column goes through its
/// decoded values, so that its dictionary has each of them once.
fn narrowed(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let restore = |(wide, narrow): ((_, &FieldRef), &FieldRef)| match narrow.data_type() {
        DataType::Dictionary(_, value) if is_narrow(narrow) && !is_narrow(wide.1) => {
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

/// Whether all `columns` have one dictionary. Then nothing is merged, and the result keeps the
/// dictionary, with its order and unused values.
fn share_a_dictionary<'a>(columns: impl Iterator<Item = &'a ArrayRef>) -> bool {
    let mut dictionaries = columns.map(|column| column.as_any_dictionary().values().to_data());
    let first = dictionaries.next();
    first.is_none_or(|first| dictionaries.all(|other| other.ptr_eq(&first)))
}
