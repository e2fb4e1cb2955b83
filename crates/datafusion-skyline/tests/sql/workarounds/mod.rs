//! Each fault of DataFusion that `src/workarounds` mends, shown on a plain context beside the right
//! answer. If an upgrade makes a plain context right, its workaround can go.

mod dml;
mod parquet_metadata;
mod plans;
mod replaced_files;
mod subqueries;

use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_skyline::SkylineContext;

use crate::support::Run;

fn plain_datafusion() -> SessionContext {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2))
}

/// A host's context with the extension.
fn host() -> SessionContext {
    let context = plain_datafusion();
    context.install_skyline().unwrap();
    context
}

/// A context as the shell and Python have it.
fn product() -> SessionContext {
    let context = host();
    context.repair_every_query().unwrap();
    context
}

/// The rows of the last statement of `script`, on one line. They are sorted unless it orders them.
async fn answer(context: &SessionContext, script: &str) -> Result<String> {
    let mut rows = Vec::new();
    for sql in script.split(';') {
        let frame = match context.state().config().options().extensions.iter().next() {
            Some(_) => context.skyline_sql(sql).await?,
            None => context.sql(sql).await?,
        };
        let run = Run::frame(frame).await?;
        let is_ordered = sql.rsplit(')').next().unwrap().contains("ORDER BY");
        rows = if is_ordered {
            run.rows()
        } else {
            run.sorted_rows()
        };
    }
    Ok(rows.join(", "))
}

/// Plain DataFusion gets `script` wrong or fails, and the product gives `right`.
async fn assert_mended(script: &str, right: &str) {
    let on_plain = script.to_owned();
    let plain =
        tokio::spawn(async move { answer(&plain_datafusion(), &on_plain).await.ok() }).await;
    assert_ne!(
        plain.ok().flatten().as_deref(),
        Some(right),
        "DataFusion is now right: {script}"
    );
    assert_right(script, right).await;
}

async fn assert_right(script: &str, right: &str) {
    let ours = answer(&product(), script)
        .await
        .map_err(|error| error.to_string());
    assert_eq!(ours.as_deref(), Ok(right), "{script}");
}
