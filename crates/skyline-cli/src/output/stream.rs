//! Prints a query's rows as they come.

use datafusion::execution::SendableRecordBatchStream;
use futures::{FutureExt, TryStreamExt};
use tokio::task::yield_now;

use super::{Printer, ResultKind};
use crate::arguments::Presentation;
use crate::failure::Failure;
use crate::progress::Progress;

/// Returns the number of rows, unless there are no columns and so no result.
pub(crate) async fn print(
    mut batches: SendableRecordBatchStream,
    kind: &ResultKind,
    presentation: &Presentation,
    progress: &mut Progress,
) -> Result<Option<usize>, Failure> {
    let schema = batches.schema();
    if schema.fields().is_empty() {
        while batches.try_next().await?.is_some() {}
        return Ok(None);
    }
    let mut printer = Printer::new(&schema, presentation, kind);
    let mut rows = 0;
    if kind.is_unbounded {
        progress.clear();
    }
    loop {
        let next = match batches.try_next().now_or_never() {
            Some(next) => next,
            None => {
                // No batch is ready, so a live view draws what it has held back.
                if rows > 0 {
                    printer.pause()?;
                }
                batches.try_next().await
            }
        };
        let batch = match next {
            Ok(Some(batch)) => batch,
            Ok(None) => break,
            // The changes so far are true, whatever comes after them.
            Err(error) if kind.changes.is_some() && rows > 0 => {
                progress.clear();
                printer.finish()?;
                return Err(error.into());
            }
            Err(error) => return Err(error.into()),
        };
        rows += batch.num_rows();
        if printer.streams_to_terminal() {
            progress.clear();
        }
        printer.print(&batch)?;
        // When printing is the slow part, the next batch is always ready.
        yield_now().await;
    }
    progress.clear();
    printer.finish()?;
    Ok(Some(rows))
}
