//! Streams of batches, and plans made of them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{Stream, StreamExt, stream};
use parking_lot::Mutex;

use super::operator::{Output, Plan};

pub(crate) fn typed(
    schema: &SchemaRef,
    batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
) -> SendableRecordBatchStream {
    Box::pin(RecordBatchStreamAdapter::new(Arc::clone(schema), batches))
}

pub(crate) fn from_batches(
    schema: &SchemaRef,
    batches: Vec<RecordBatch>,
) -> SendableRecordBatchStream {
    typed(schema, stream::iter(batches).map(Ok))
}

/// `batches`, and then `rest`.
pub(crate) fn after(
    batches: Vec<RecordBatch>,
    rest: SendableRecordBatchStream,
) -> SendableRecordBatchStream {
    typed(&rest.schema(), stream::iter(batches).map(Ok).chain(rest))
}

/// What `produce` sends to its output.
pub(crate) fn produced<F>(
    schema: &SchemaRef,
    produce: impl FnOnce(Output) -> F + Send + 'static,
) -> SendableRecordBatchStream
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    typed(schema, async_try_stream(|emitter| produce(Output(emitter))))
}

/// A plan with one partition for each stream. It can run once.
pub(crate) fn into_plan(
    schema: &SchemaRef,
    streams: impl IntoIterator<Item = SendableRecordBatchStream>,
) -> Result<Plan> {
    let partitions = streams
        .into_iter()
        .map(|stream| once(typed(schema, stream)))
        .collect();
    Ok(Arc::new(StreamingTableExec::try_new(
        Arc::clone(schema),
        partitions,
        None,
        [],
        false,
        None,
    )?))
}

pub(crate) fn once(stream: SendableRecordBatchStream) -> Arc<dyn PartitionStream> {
    Arc::new(Once {
        schema: stream.schema(),
        stream: Mutex::new(Some(stream)),
    })
}

struct Once {
    schema: SchemaRef,
    stream: Mutex<Option<SendableRecordBatchStream>>,
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Once")
    }
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let spent = || {
            typed(
                &self.schema,
                stream::iter([exec_err!("a stream can be read only once")]),
            )
        };
        self.stream.lock().take().unwrap_or_else(spent)
    }
}
