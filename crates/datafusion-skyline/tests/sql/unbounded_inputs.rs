//! Queries over inputs without an end.

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::prelude::{SessionConfig, SessionContext, col};
use datafusion_skyline::SkylineContext;

use crate::support::Run;

/// A partition without an end.
#[derive(Debug)]
struct Ticks(SchemaRef);
impl PartitionStream for Ticks {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = Arc::clone(&self.0);
        let tick = move |t: i64| {
            let column = |values: [i64; 2]| Arc::new(Int64Array::from(values.to_vec())) as _;
            Ok(RecordBatch::try_new(
                Arc::clone(&schema),
                vec![column([t, t]), column([9, 1])],
            )?)
        };
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.0),
            futures::stream::iter((0..).map(tick)),
        ))
    }
}

#[tokio::test]
async fn the_order_of_the_first_key_is_enough_for_a_limit() {
    let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    context.install_skyline().unwrap();
    let field = |name| Field::new(name, DataType::Int64, false);
    let schema = Arc::new(Schema::new(vec![field("t"), field("x")]));
    let table =
        StreamingTable::try_new(Arc::clone(&schema), vec![Arc::new(Ticks(schema))]).unwrap();
    let table = table
        .with_infinite_table(true)
        .with_sort_order(vec![col("t").sort(true, false)]);
    context.register_table("ticks", Arc::new(table)).unwrap();
    Run::sql(&context, "SET skyline.plan_limits = true").await;
    let run = Run::sql(&context, "SELECT * FROM ticks ORDER BY t, x LIMIT 3").await;
    assert_eq!(run.rows(), ["0 1", "0 9", "1 1"]);
}
