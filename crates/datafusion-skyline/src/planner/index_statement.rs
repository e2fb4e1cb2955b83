//! Plans CREATE INDEX, REFRESH INDEX, DROP INDEX and SHOW INDEXES.

use datafusion::common::{Result, not_impl_datafusion_err};
use datafusion::execution::SessionState;

use super::planning::Planning;
use crate::exec::{Operator, Plan};
use crate::logical::IndexStatement;
use crate::operators::index::IndexStatementExec;
use crate::spec::SkylineOptions;

pub(super) async fn plan(statement: &IndexStatement, planning: &Planning<'_>) -> Result<Plan> {
    let session = planning.session;
    let state = session
        .as_any()
        .downcast_ref::<SessionState>()
        .ok_or_else(|| not_impl_datafusion_err!("indexes need a SessionState"))?;
    let directory = SkylineOptions::from_config(session.config_options()).index_dir;
    Ok(IndexStatementExec {
        statement: statement.clone(),
        state: state.clone(),
        directory,
    }
    .over([]))
}
