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

use super::operator::Plan;
use super::task::Output;

/// `batches` as a DataFusion stream, which knows its schema.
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

/// The stream of what `produce` sends to its output.
pub(crate) fn produced<F>(
    schema: &SchemaRef,
    produce: impl FnOnce(Output) -> F + Send + 'static,
) -> SendableRecordBatchStream
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let batches = async_try_stream(|emitter| produce(Output { emitter }));
    typed(schema, batches)
}

/// A plan with one partition for each stream. It can run once.
pub(crate) fn into_plan(
    schema: &SchemaRef,
    streams: impl IntoIterator<Item = SendableRecordBatchStream>,
) -> Result<Plan> {
    let partition = |stream| once(typed(schema, stream));
    let partitions = streams.into_iter().map(partition).collect();
    let plan = StreamingTableExec::try_new(Arc::clone(schema), partitions, None, [], false, None)?;
    Ok(Arc::new(plan))
}

/// `stream` as a partition that can be executed once.
pub(crate) fn once(stream: SendableRecordBatchStream) -> Arc<dyn PartitionStream> {
    Arc::new(Once {
        schema: stream.schema(),
        stream: Mutex::new(Some(stream)),
    })
}

/// A partition that hands out its stream once, and fails after that.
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
        self.stream.lock().take().unwrap_or_else(|| {
            let error = exec_err!("a stream can be read only once");
            typed(&self.schema, stream::iter([error]))
        })
    }
}
