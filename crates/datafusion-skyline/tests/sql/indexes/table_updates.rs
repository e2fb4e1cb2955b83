//! Indexes under seeded sequences of appends, replacements, deletions and refreshes.
//!
//! `SEEDS=0..1000` runs more of them.

use std::fs;

use rand::prelude::*;

use super::IndexFixture;
use crate::support::{Run, seeds};

const INDEXES: [&[&str]; 5] = [
    &["skyline (x MIN, y MAX, n MIN)"],
    &["skyline (g DIFF, x MIN, y MAX)"],
    &[
        "skyline (n MIN, label MAX)",
        "rank (2 * x - y ASC) WITH (depth = 40)",
    ],
    &[
        "rank (y - x DESC) WITH (depth = 60)",
        "rank (y - 3 * n DESC)",
    ],
    &[
        "rank (sum(n) DESC) GROUP BY label PARTITION BY g",
        "skyline (x MIN, y MAX)",
    ],
];

/// Tie-heavy rows, some with NULL, NaN or an infinity.
fn rows(rng: &mut StdRng, oddness: f64) -> String {
    let len = rng.random_range(0..400);
    let seed = rng.random::<u32>();
    let domain = *[5, 30, 1000].choose(rng).unwrap();
    let float = |value, dice| {
        let odd = format!(
            "WHEN {dice} < {oddness} THEN NULL WHEN {dice} > 1 - {oddness} / 2 THEN 'NaN'::DOUBLE WHEN {dice} > 1 - {oddness} THEN '-inf'::DOUBLE"
        );
        format!("CASE {odd} ELSE floor({value} * {domain}) / {domain} END")
    };
    let x = float("d0", "d4");
    let y = float("d1", "d5");
    let n = format!("CASE WHEN d6 >= {oddness} THEN CAST(d2 * {domain} AS INT) END");
    let group = format!(
        "nullif(CAST(d3 * {} AS INT) + {}, 5)",
        rng.random_range(1..4),
        rng.random_range(0..4)
    );
    format!(
        "SELECT {x} AS x, {y} AS y, {n} AS n, {group} AS g, 'k' || nullif(CAST(d7 * d7 * 60 AS INT), 9) AS label FROM skyline_points('independent', {len}, 8, {seed})"
    )
}

fn query(rng: &mut StdRng) -> String {
    let mut one = |choices: &[&'static str]| *choices.choose(rng).unwrap();
    let filter = one(&[
        "",
        "",
        "WHERE n BETWEEN 2 AND 20",
        "WHERE g <> 1",
        "WHERE x > 0.3",
        "WHERE y <= 0.8 AND n > 0",
    ]);
    let nulls = one(&["", "NULLS FIRST", "NULLS LAST"]);
    let count = one(&["1", "3", "10", "70"]);
    match one(&["skyline", "skyline", "top", "top", "sums", "join"]) {
        "skyline" => {
            let of = one(&[
                "x MIN {}, y MAX {}",
                "x MIN {}, y MAX, n MIN {}",
                "n MIN {}",
                "x MAX {}, y NEAR 0.5",
                "x MIN, y MAX {}, g DIFF",
                "n MIN {}, label MAX",
                "x MIN NULLS LAST, y MAX NULLS LAST SKYBAND 3",
            ]);
            format!(
                "SELECT * FROM t {filter} SKYLINE OF {}",
                of.replace("{}", nulls)
            )
        }
        "top" => {
            let score = one(&[
                "y - x DESC",
                "3 * x - 2 * y",
                "2 * y - x - n DESC",
                "n",
                "n DESC",
                "x + 1",
                "y / 2 - 2 * n DESC",
            ]);
            format!(
                "SELECT * FROM t {filter} ORDER BY {score} {nulls} STOP AFTER {count} WITH TIES"
            )
        }
        "sums" => {
            let days = one(&["", "WHERE g BETWEEN 1 AND 3", "WHERE g IS NULL OR g = 0"]);
            format!(
                "SELECT label, sum(n) AS total FROM t {days} GROUP BY label ORDER BY total DESC {nulls} STOP AFTER {count} WITH TIES"
            )
        }
        _ => format!(
            "SELECT a.x, a.y, b.x, b.y FROM t a JOIN t b ON a.{} = b.n SKYLINE OF a.x MIN {nulls}, a.y MAX, b.x MIN {nulls}, b.y MAX",
            one(&["g", "n"])
        ),
    }
}

/// Gives the number of queries that an index answered.
async fn check_sequence(seed: u64) -> usize {
    let fixture = IndexFixture::new().await;
    let mut rng = StdRng::seed_from_u64(seed);
    // DataFusion's own scan overlooks NaN where it trusts statistics.
    for setting in [
        "collect_statistics",
        "parquet.pruning",
        "parquet.enable_page_index",
    ] {
        fixture
            .run(&format!("SET datafusion.execution.{setting} = false"))
            .await;
    }
    let oddness = *[0.0, 0.0, 0.01, 0.1].choose(&mut rng).unwrap();
    for file in 0..3 {
        fixture
            .write(&format!("t/{file}.parquet"), &rows(&mut rng, oddness))
            .await;
    }
    fixture.open("t").await;
    let indexes = *INDEXES.choose(&mut rng).unwrap();
    for (number, method) in indexes.iter().enumerate() {
        fixture
            .run(&format!("CREATE INDEX i{number} ON t USING {method}"))
            .await;
    }
    let mut served = 0;
    for _ in 0..6 {
        let file = format!("t/{}.parquet", rng.random_range(0..6));
        match rng.random_range(0..5) {
            0 | 1 => fixture.write(&file, &rows(&mut rng, oddness)).await,
            2 => drop(fs::remove_file(fixture.path(&file))),
            _ => drop(
                fixture
                    .run(&format!(
                        "REFRESH INDEX i{}",
                        rng.random_range(0..indexes.len())
                    ))
                    .await,
            ),
        }
        for _ in 0..3 {
            let run = Run::checked(&fixture.context, &query(&mut rng)).await;
            served += usize::from(
                run.plan().contains("IndexOrTableExec") && run.counter("index_fallbacks") == 0,
            );
        }
    }
    assert!(!fixture.warnings.lock().concat().contains("ignored"));
    served
}

#[tokio::test(flavor = "multi_thread")]
async fn every_sequence_of_changes_gives_the_answers_of_the_plain_plan() {
    let mut served = 0;
    let seeds = seeds(12);
    for seed in seeds.clone() {
        served += tokio::spawn(check_sequence(seed))
            .await
            .unwrap_or_else(|_| panic!("seed {seed}"));
    }
    println!("indexes answered {served} queries");
    assert!(served > 2 * seeds.count());
}
