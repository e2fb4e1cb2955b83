//! `skyline_points(distribution, rows, dimensions [, seed])`: data to test and measure with.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use skyline_kernels::Distribution;

use super::named_after;

pub(crate) const POINTS_FUNCTION: &str = "skyline_points";

const MAX_DIMENSIONS: i64 = 64;
/// Beyond this, nearly every anticorrelated draw falls outside the cube.
const MAX_ANTICORRELATED_DIMENSIONS: i64 = 32;

/// The table function, which generates random points in the unit cube.
#[derive(Debug)]
pub(super) struct PointsFunction;

impl TableFunctionImpl for PointsFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let (name, rows, dims, seed) = match args.exprs() {
            [name, rows, dims] => (name, rows, dims, 0),
            [name, rows, dims, seed] => (name, rows, dims, integer("seed", seed, 0..=i64::MAX)?),
            _ => {
                return plan_err!(
                    "expected {POINTS_FUNCTION}(distribution, rows, dimensions [, seed])"
                );
            }
        };
        let distribution = distribution(name)?;
        let rows = integer("rows", rows, 0..=i64::MAX)?;
        let most = match distribution {
            Distribution::Anticorrelated => MAX_ANTICORRELATED_DIMENSIONS,
            _ => MAX_DIMENSIONS,
        };
        let dims = integer("dimensions", dims, 1..=most)?;

        let field = |dim| Field::new(format!("d{dim}"), DataType::Float64, false);
        let schema = Arc::new(Schema::new((0..dims).map(field).collect::<Vec<_>>()));
        let partitions = args.session().config().target_partitions() as u64;
        let share = rows.div_ceil(partitions);
        let part = |partition: u64| {
            Arc::new(PointsPartition {
                schema: Arc::clone(&schema),
                distribution,
                rows: partition * share..rows.min((partition + 1) * share),
                seed,
            }) as _
        };
        let parts = (0..partitions).map(part).collect();
        let call = format!(
            "{POINTS_FUNCTION}('{}', {rows}, {dims}, {seed})",
            distribution.name()
        );
        // Named by all arguments, or DataFusion would take two different calls for one table.
        named_after(&call, Arc::new(StreamingTable::try_new(schema, parts)?))
    }
}

fn distribution(name: &Expr) -> Result<Distribution> {
    let text = name
        .as_literal()
        .and_then(ScalarValue::try_as_str)
        .flatten();
    let is_named = |distribution: &Distribution| {
        text.is_some_and(|text| text.eq_ignore_ascii_case(distribution.name()))
    };
    match Distribution::ALL.into_iter().find(is_named) {
        Some(distribution) => Ok(distribution),
        None => plan_err!(
            "{POINTS_FUNCTION}: expected 'independent', 'correlated' or 'anticorrelated', found {}",
            name.human_display()
        ),
    }
}

fn integer(name: &str, argument: &Expr, range: RangeInclusive<i64>) -> Result<u64> {
    match argument.as_literal() {
        Some(ScalarValue::Int64(Some(value))) if range.contains(value) => Ok(*value as u64),
        _ => plan_err!(
            "{POINTS_FUNCTION}: expected an integer from {} to {} for {name}, found {}",
            range.start(),
            range.end(),
            argument.human_display()
        ),
    }
}

/// One partition of the generated table: a range of its rows.
#[derive(Debug, Clone)]
struct PointsPartition {
    schema: SchemaRef,
    distribution: Distribution,
    rows: Range<u64>,
    seed: u64,
}

impl PartitionStream for PointsPartition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let part = self.clone();
        let batch_rows = context.session_config().batch_size();
        let batches = self.rows.clone().step_by(batch_rows).map(move |start| {
            let rows = start..part.rows.end.min(start + batch_rows as u64);
            let columns = part
                .distribution
                .columns(rows, part.schema.fields().len(), part.seed);
            Ok(RecordBatch::try_new(Arc::clone(&part.schema), columns)?)
        });
        let schema = Arc::clone(&self.schema);
        Box::pin(RecordBatchStreamAdapter::new(
            schema,
            futures::stream::iter(batches),
        ))
    }
}
