//! Plans `EMIT CHANGES`.

use datafusion::common::Result;

use super::planning::Planning;
use crate::exec::Plan;
use crate::logical::changes::{Arrivals, Changes};
use crate::operators::changes;

pub(super) async fn plan(node: &Changes, planning: &Planning<'_>) -> Result<Plan> {
    changes::plan(
        node,
        &planning.input().await?,
        planning.session,
        planning.context,
    )
}

pub(super) async fn plan_arrivals(node: &Arrivals, planning: &Planning<'_>) -> Result<Plan> {
    changes::plan_arrivals(
        node,
        planning.input().await?,
        planning.session,
        planning.context,
    )
}
