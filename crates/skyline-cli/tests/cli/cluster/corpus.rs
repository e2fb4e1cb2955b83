//! The queries of `sql-tests/`, with each of their tables written to a file first.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::datasource::MemTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use datafusion_skyline::SkylineContext;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use super::Cluster;

/// A session as the sqllogictest runner sees it, which stores its tables as files.
struct Engine {
    context: SessionContext,
    folder: PathBuf,
    stored: usize,
}

impl Engine {
    async fn store_tables(&mut self) -> Result<()> {
        let tables = self
            .context
            .catalog("datafusion")
            .unwrap()
            .schema("public")
            .unwrap();
        for name in tables.table_names() {
            let Some(table) = tables
                .table(&name)
                .await?
                .filter(|table| table.is::<MemTable>())
            else {
                continue;
            };
            self.stored += 1;
            let path = format!("{}/{}/", self.folder.display(), self.stored);
            let schema = table.schema();
            fs::create_dir_all(&path)?;
            SessionContext::new()
                .read_table(table)?
                .write_parquet(&path, DataFrameWriteOptions::new(), None)
                .await?;
            tables.deregister_table(&name)?;
            self.context
                .register_parquet(&name, &path, ParquetReadOptions::new().schema(&schema))
                .await?;
        }
        Ok(())
    }
}

#[async_trait]
impl AsyncDB for Engine {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let frame = self.context.skyline_sql(sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        let mut rows = Vec::new();
        let options = FormatOptions::new().with_null("NULL");
        let batches = tokio::time::timeout(Duration::from_secs(60), frame.collect()).await;
        for batch in batches.unwrap_or_else(|_| panic!("no answer to {sql}"))? {
            let columns = batch
                .columns()
                .iter()
                .map(|column| ArrayFormatter::try_new(column, &options))
                .collect::<Result<Vec<_>, _>>()?;
            rows.extend((0..batch.num_rows()).map(|row| {
                columns
                    .iter()
                    .map(|column| column.value(row).to_string())
                    .collect()
            }));
        }
        self.store_tables().await?;
        Ok(DBOutput::Rows { types, rows })
    }

    async fn shutdown(&mut self) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn the_corpus_gives_the_same_answers() {
    let cluster = Cluster::start();
    let mut faults = Vec::new();
    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sql-tests")).unwrap()
    {
        let file = file.unwrap().path();
        if file.extension() != Some("slt".as_ref()) {
            continue;
        }
        let mut runner = Runner::new(|| async {
            let context = skyline_ballista::connect(&cluster.address).await?;
            context
                .sql("SET datafusion.execution.target_partitions = 2")
                .await?;
            Ok(Engine {
                context,
                folder: cluster.sandbox.path("work").join(file.file_name().unwrap()),
                stored: 0,
            })
        });
        runner.add_label("cluster");
        for record in sqllogictest::parse_file(&file).unwrap() {
            faults.extend(
                runner
                    .run_async(record)
                    .await
                    .err()
                    .map(|error| error.display(false).to_string()),
            );
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
