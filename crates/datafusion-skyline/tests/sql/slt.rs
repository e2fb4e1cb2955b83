//! Runs each sqllogictest file of `sql-tests/` as a test, under several settings.
//!
//! `SLT_UPDATE=name` rewrites the results in the files whose names contain `name`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs};

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, MakeConnection, Runner};

use crate::switches::Switches;

/// Declares a test for each named file, and a test that the folder has no others.
macro_rules! slt_files {
    ($($name:ident),* $(,)?) => {
        $(
            #[tokio::test(flavor = "multi_thread")]
            async fn $name() {
                run_file(stringify!($name)).await;
            }
        )*

        #[test]
        fn every_file_is_listed() {
            assert_eq!(
                names_in_folder(),
                BTreeSet::from([$(stringify!($name).to_owned()),*]),
                "list the files of sql-tests in `slt_files!`, in tests/sql/slt.rs"
            );
        }
    };
}

slt_files![
    barriers,
    correlated,
    errors,
    functions,
    joins,
    nesting,
    nulls,
    preferences,
    same_names,
    skyline,
    statements,
    stop_after,
    types,
];

/// Checks the answers and plans under the usual settings, and then the answers under the others.
async fn run_file(name: &str) {
    let file = folder().join(format!("{name}.slt"));
    let mut usual = runner(Switches::USUAL);
    usual.add_label("plans");
    match env::var("SLT_UPDATE") {
        Ok(part) if format!("{name}.slt").contains(&part) => update(usual, &file).await,
        _ => check(usual, &file, Switches::USUAL).await,
    }
    for switches in Switches::UNUSUAL {
        check(runner(switches), &file, switches).await;
    }
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sql-tests")
}

fn names_in_folder() -> BTreeSet<String> {
    let entries = fs::read_dir(folder()).unwrap();
    let files = entries.map(|entry| entry.unwrap().file_name());
    files
        .filter_map(|file| Some(file.to_str()?.strip_suffix(".slt")?.to_owned()))
        .collect()
}

fn runner(switches: Switches) -> Runner<Engine, impl MakeConnection<Conn = Engine>> {
    Runner::new(move || async move { Ok(Engine(switches.context())) })
}

async fn check(
    mut runner: Runner<Engine, impl MakeConnection<Conn = Engine>>,
    file: &Path,
    switches: Switches,
) {
    if let Err(error) = runner.run_file_async(file).await {
        panic!("{}\nunder {switches:?}", error.display(false));
    }
}

async fn update(mut runner: Runner<Engine, impl MakeConnection<Conn = Engine>>, file: &Path) {
    use sqllogictest::{default_column_validator, default_normalizer, default_validator};
    runner
        .update_test_file(
            file,
            " ",
            default_validator,
            default_normalizer,
            default_column_validator,
        )
        .await
        .unwrap();
}

/// A session as the runner sees it.
struct Engine(SessionContext);

#[async_trait]
impl AsyncDB for Engine {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>> {
        let frame = self.0.skyline_sql(sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        let mut rows = Vec::new();
        for batch in frame.collect().await? {
            rows.extend(text_rows(&batch)?);
        }
        if sql.starts_with("EXPLAIN") {
            rows = rows.iter().flat_map(|row| plan_lines(&row[1])).collect();
        }
        Ok(DBOutput::Rows { types, rows })
    }

    async fn shutdown(&mut self) {}
}

fn text_rows(batch: &RecordBatch) -> Result<Vec<Vec<String>>> {
    let options = FormatOptions::new().with_null("NULL");
    let columns = batch
        .columns()
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    let row = |row| {
        columns
            .iter()
            .map(|column| column.value(row).to_string())
            .collect()
    };
    Ok((0..batch.num_rows()).map(row).collect())
}

/// A plan with its indentation made visible, and without what depends on the processor.
fn plan_lines(plan: &str) -> Vec<Vec<String>> {
    let line = |line: &str| {
        let text = line.trim_start();
        let indentation = "-".repeat(line.len() - text.len());
        let text = text
            .replace(", kernels=avx2", "")
            .replace(", kernels=portable", "");
        vec![indentation + &text]
    };
    plan.lines().map(line).collect()
}
