//! Tells the nodes above a rewritten one which of its columns can now be NULL.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{LogicalPlan, Union};

/// Rewrites `plan` from the bottom up, with its subqueries. DataFusion's traversal would keep each
/// parent's schema, by which `IS NULL` could then be folded to false.
pub(crate) fn transform_up_widening(
    plan: LogicalPlan,
    mut rewrite: impl FnMut(LogicalPlan) -> Result<Transformed<LogicalPlan>>,
) -> Result<Transformed<LogicalPlan>> {
    let mut has_widened = false;
    plan.transform_up_with_subqueries(|plan| {
        let plan = if has_widened { widened(plan)? } else { plan };
        let schema = Arc::clone(plan.schema());
        let mut rewritten = rewrite(plan)?;
        if rewritten.transformed {
            rewritten.data = widened(rewritten.data)?;
            has_widened |= schema.fields() != rewritten.data.schema().fields();
        }
        Ok(rewritten)
    })
}

/// `plan`, with its schema computed again, so that it is nullable where its inputs now are.
fn widened(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Union(Union { inputs, schema }) = plan else {
        return plan.recompute_schema();
    };
    // A union keeps its schema when it is asked to compute it again.
    let fields = schema.iter().enumerate().map(|(position, (table, field))| {
        let mut fields = inputs
            .iter()
            .filter_map(|input| input.schema().fields().get(position));
        let is_nullable = field.is_nullable() || fields.any(|other| other.is_nullable());
        let field = field.as_ref().clone().with_nullable(is_nullable);
        (table.cloned(), Arc::new(field))
    });
    let schema = DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())?;
    Ok(LogicalPlan::Union(Union {
        inputs,
        schema: Arc::new(schema),
    }))
}
