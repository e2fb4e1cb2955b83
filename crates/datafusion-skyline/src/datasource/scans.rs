//! The operators that read text files and pipes.
//!
//! A piece is a run of rows of one file that can be parsed by itself.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, exec_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use futures::{StreamExt, TryStreamExt, stream};

use super::live::Pipe;
use super::read_csv;
use super::remote_table::TableLocation;
use super::table::InferredTable;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, unordered};

/// About how much text a value takes, for estimating the work of parsing a piece.
const BYTES_PER_VALUE: usize = 8;

pub(crate) fn scan_text(files: Arc<InferredTable>, columns: Vec<usize>) -> Result<Plan> {
    let schema = Arc::new(files.schema.project(&columns)?);
    Ok(TextScanExec {
        files,
        columns: columns.into(),
        schema,
    }
    .over([]))
}

/// Reads text files whose layout and types are known.
///
/// Pieces are parsed side by side but sent as one partition, so rows keep the order of the file.
#[derive(Debug)]
pub(crate) struct TextScanExec {
    files: Arc<InferredTable>,
    columns: Arc<[usize]>,
    schema: SchemaRef,
}

impl Operator for TextScanExec {
    const NAME: &str = "TextScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let names: Vec<_> = self
            .schema
            .fields()
            .iter()
            .map(|field| field.name().as_str())
            .collect();
        vec![
            ("path", self.files.path.clone()),
            ("projection", format!("[{}]", names.join(", "))),
        ]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.schema),
            ONE_PARTITION,
            EmissionType::Incremental,
        )
    }

    fn exact_rows(&self) -> Option<usize> {
        Some(self.files.table.pieces().map(|(_, rows)| rows).sum())
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let pieces: Vec<_> = self.files.table.pieces().enumerate().collect();
        let read = |(piece, (file, rows)): (usize, (usize, usize))| {
            let files = Arc::clone(&self.files);
            let columns = Arc::clone(&self.columns);
            task.compute(
                rows * files.schema.fields().len() * BYTES_PER_VALUE,
                move |_| files.read(piece, file, &columns),
            )
        };
        let mut batches = stream::iter(pieces).map(read).buffered(task.threads() + 1);
        while let Some(batch) = batches.try_next().await? {
            for start in (0..batch.num_rows()).step_by(task.batch_rows()) {
                output
                    .send(batch.slice(start, task.batch_rows().min(batch.num_rows() - start)))
                    .await;
            }
            // Small pieces are read without a pause.
            tokio::task::consume_budget().await;
        }
        Ok(())
    }
}

pub(crate) fn scan_pipe(pipe: Arc<Pipe>, columns: Vec<usize>) -> Result<Plan> {
    let schema = Arc::new(pipe.schema().project(&columns)?);
    Ok(PipeScanExec {
        pipe,
        columns,
        schema,
    }
    .over([]))
}

/// Reads a pipe, and sends each row as soon as its line has ended.
#[derive(Debug)]
struct PipeScanExec {
    pipe: Arc<Pipe>,
    columns: Vec<usize>,
    schema: SchemaRef,
}

impl Operator for PipeScanExec {
    const NAME: &str = "PipeScanExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("path", self.pipe.path.clone())]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        let endless = Boundedness::Unbounded {
            requires_infinite_memory: false,
        };
        unordered(
            Arc::clone(&self.schema),
            ONE_PARTITION,
            EmissionType::Incremental,
        )
        .with_boundedness(endless)
    }

    async fn run(&self, _: &Task, output: &mut Output) -> Result<()> {
        let mut reader = self.pipe.reader()?;
        while let Some(rows) = reader.next(&self.columns).await? {
            output.send(rows).await;
        }
        Ok(())
    }
}

/// A scan that opens the text table at `location` only when it runs.
pub(crate) fn scan_location(
    location: TableLocation,
    columns: Vec<usize>,
    schema: SchemaRef,
) -> Plan {
    RemoteTextScanExec {
        location,
        columns,
        schema,
    }
    .over([])
}

/// Reads text files on a cluster's executor, which must first infer their layout and types itself.
#[derive(Debug)]
pub(crate) struct RemoteTextScanExec {
    pub(crate) location: TableLocation,
    pub(crate) columns: Vec<usize>,
    schema: SchemaRef,
}

impl Operator for RemoteTextScanExec {
    const NAME: &str = TextScanExec::NAME;

    fn details(&self) -> Vec<(&'static str, String)> {
        vec![("path", self.location.path.clone())]
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(
            Arc::clone(&self.schema),
            ONE_PARTITION,
            EmissionType::Incremental,
        )
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let session = SessionStateBuilder::new()
            .with_config(task.context.session_config().clone())
            .with_runtime_env(task.context.runtime_env())
            .build();
        let table = read_csv(&session, &self.location.path, &self.location.settings).await?;
        if !table
            .schema()
            .project(&self.columns)
            .is_ok_and(|found| found == *self.schema)
        {
            return exec_err!(
                "on an executor, '{}' has other columns than on the client",
                self.location.path
            );
        }
        output
            .forward(
                task.execute_merged(table.scan(&session, Some(&self.columns), &[], None).await?)?,
            )
            .await
    }
}
