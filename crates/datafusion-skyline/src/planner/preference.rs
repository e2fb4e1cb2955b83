//! Plans `skyline_level()`, `WITHIN`, `REVERSE SKYLINE OF` and `DIVERSE BY`.

use std::sync::Arc;

use datafusion::common::{Result, plan_err};
use datafusion::physical_plan::ExecutionPlanProperties;

use super::planning::Planning;
use crate::exec::Plan;
use crate::logical::Preference;
use crate::operators::preference::Groupwise;
use crate::operators::skyline::BoundSkyline;

pub(super) async fn plan(node: &Preference, planning: &Planning<'_>) -> Result<Plan> {
    let inputs = planning.inputs().await?;
    let is_unbounded = |input: &Plan| input.boundedness().is_unbounded();
    if inputs.iter().any(is_unbounded) {
        let form = node.form.name();
        return plan_err!("{form} needs all of its input, and this input has no end");
    }
    let schema = node.inputs[0].schema();
    let groups = Groupwise {
        skyline: Arc::new(BoundSkyline::try_new(
            &node.spec,
            schema,
            &planning.options,
        )?),
        shown: node.show(|dimension| dimension.label.clone()),
    };
    // The *form* says which of these features the node is, and holds its parameters.
    let form = node.form.try_map(|expr| planning.expr(expr, schema))?;
    Ok(groups.into_operator(form, inputs))
}
