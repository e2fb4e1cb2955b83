//! Seeded random queries, compared with an oracle that shares no code with the product.
//!
//! `SEEDS=1000..2000` runs other seeds. Each seed makes its own tables, switches and queries. To
//! narrow down a failure, `PROBE='SELECT …; SELECT …'` prints what its statements give there.

mod dominance;
mod expressions;
mod oracle;
mod queries;
mod skylines;
mod sources;
mod tables;
mod values;

use std::panic::AssertUnwindSafe;

use datafusion_skyline::SkylineContext;
use futures::FutureExt;
use rand::prelude::*;

use self::oracle::Oracle;
use self::queries::Generator;
use self::tables::{Storage, Table};
use crate::support::seeds;
use crate::switches::Switches;

const QUERIES_PER_SEED: usize = 10;

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_agree_with_the_oracle() {
    let mut rows = 0;
    let mut unjudged = Vec::new();
    let mut failed = Vec::new();
    for seed in seeds(20) {
        match AssertUnwindSafe(check_seed(seed)).catch_unwind().await {
            Ok(compared) => rows += compared,
            Err(panic)
                if panic
                    .downcast_ref()
                    .is_some_and(|text: &String| is_datafusions_fault(text)) =>
            {
                unjudged.push(seed)
            }
            Err(_) => failed.push(seed),
        }
    }
    println!("{rows} rows compared; DataFusion failed on the seeds {unjudged:?}");
    assert!(failed.is_empty(), "wrong on the seeds {failed:?}");
    assert!(
        rows > 0 && 100 * unjudged.len() <= seeds(20).count(),
        "too little was compared"
    );
}

/// Plain DataFusion has faults of its own: in the types of a filtered union, and where it sorts a
/// union by a column that is constant in one branch, as the depth of a plain skyline is.
fn is_datafusions_fault(message: &str) -> bool {
    let has_constant_depth = ["1 as skyline level", "0 as skyline dominators"]
        .iter()
        .any(|depth| message.contains(depth));
    message.starts_with("the oracle failed")
        || (message.starts_with("SanityCheckPlan")
            && message.contains("UnionExec")
            && has_constant_depth)
}

/// Gives the number of rows that were compared.
async fn check_seed(seed: u64) -> usize {
    let mut rng = StdRng::seed_from_u64(seed);
    let switches = Switches::random(&mut rng);
    let product = switches.context();
    let oracle = Oracle::new();
    // Statistics hide NaN, and plain DataFusion reads a file of `1` and NaN as all `1`.
    let tables = Table::random_set(&mut rng, switches);
    if tables.iter().any(|table| {
        table
            .rows
            .columns()
            .iter()
            .flat_map(values::column)
            .any(|value| value.is_nan())
    }) {
        product
            .sql("SET datafusion.execution.collect_statistics = false")
            .await
            .unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let mut storages = Vec::new();
    for table in &tables {
        let storage = Storage::random(&mut rng);
        table
            .store(storage, &mut rng, &product, folder.path())
            .await;
        oracle.register(&table.name, table.rows.clone());
        storages.push(storage);
    }

    if let Ok(statements) = std::env::var("PROBE") {
        for statement in statements.split(';') {
            let frame = product.skyline_sql(statement).await.unwrap();
            frame.show().await.unwrap();
        }
    }

    let mut generator = Generator::new(rng, &tables, oracle);
    let mut rows = 0;
    for _ in 0..QUERIES_PER_SEED {
        let case = generator.case().await;
        let about = format!(
            "seed {seed}, {switches:?}, {storages:?}\n{}",
            case.statements.join(";\n")
        );
        let mut batches = Vec::new();
        for statement in &case.statements {
            let run = async { product.skyline_sql(statement).await?.collect().await };
            batches = run.await.unwrap_or_else(|error| panic!("{error}\n{about}"));
        }
        let mut found = values::texts(&batches);
        let mut expected = values::texts(&[case.answer]);
        if !case.is_ordered {
            found.sort();
            expected.sort();
        }
        assert_eq!(found, expected, "\n{about}");
        rows += found.len();
    }
    rows
}
