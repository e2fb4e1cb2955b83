//! `EMIT CHANGES`: replaying the changes must give the batch answer at every instant.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::datasource::MemTable;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use futures::{StreamExt, TryStreamExt, stream};
use rand::prelude::*;

use crate::support::{Run, limited, seeds};

const COLUMNS: [&str; 7] = ["n", "ts", "life", "k", "g", "x", "y"];
/// One row of the stream.
type Row = [i64; 7];

fn batch<const N: usize>(names: [&str; N], rows: &[[i64; N]]) -> RecordBatch {
    let column = |at: usize| {
        (
            names[at],
            Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[at]))) as _,
        )
    };
    RecordBatch::try_from_iter((0..N).map(column)).unwrap()
}

fn register(context: &SessionContext, name: &str, rows: RecordBatch, batch_rows: usize) {
    let starts = (0..rows.num_rows()).step_by(batch_rows);
    let batches = starts
        .map(|start| rows.slice(start, batch_rows.min(rows.num_rows() - start)))
        .collect();
    context.deregister_table(name).unwrap();
    context
        .register_table(
            name,
            Arc::new(MemTable::try_new(rows.schema(), vec![batches]).unwrap()),
        )
        .unwrap();
}

/// Each query with its batch twin, in which `{}` stands for the instant and newer rows win ties.
const QUERIES: [(&str, &str); 15] = [
    ("", ""),
    (
        "SKYLINE OF x MIN, y MAX",
        "SKYLINE OF x MIN, y MAX, {} DIFF",
    ),
    (
        "SKYLINE OF x MIN, y MIN, k MAX, g DIFF",
        "SKYLINE OF x MIN, y MIN, k MAX, g DIFF, {} DIFF",
    ),
    (
        "SKYLINE OF x MIN, y NEAR 2 SKYBAND 3",
        "SKYLINE OF x MIN, y NEAR 2, {} DIFF SKYBAND 3",
    ),
    (
        "SKYLINE OF DISTINCT x MIN, y MIN",
        "QUALIFY n = max(n) OVER (PARTITION BY x, y, {}) SKYLINE OF x MIN, y MIN, {} DIFF",
    ),
    (
        "SKYLINE OF 'a long start ' || x MAX, nullif(y, 1) / 2.0 MIN NULLS FIRST",
        "SKYLINE OF 'a long start ' || x MAX, nullif(y, 1) / 2.0 MIN NULLS FIRST, {} DIFF",
    ),
    (
        "SKYLINE OF g MIN PRIOR TO x MAX, y MIN",
        "SKYLINE OF g MIN PRIOR TO x MAX, y MIN, {} DIFF",
    ),
    ("STOP AFTER 2", "ORDER BY n DESC STOP AFTER 2 PER {}"),
    (
        "ORDER BY x STOP AFTER 3",
        "ORDER BY x, n DESC STOP AFTER 3 PER {}",
    ),
    (
        "ORDER BY x DESC STOP AFTER 2 WITH TIES PER g",
        "ORDER BY x DESC STOP AFTER 2 WITH TIES PER g, {}",
    ),
    (
        "ORDER BY nullif(x, 2), y DESC OFFSET 2 STOP AFTER 2",
        "ORDER BY nullif(x, 2), y DESC, n DESC OFFSET 2 STOP AFTER 2 PER {}",
    ),
    (
        "ORDER BY 'a long start ' || y STOP AFTER 30%",
        "ORDER BY 'a long start ' || y, n DESC STOP AFTER 30% PER {}",
    ),
    ("ORDER BY x STOP AFTER 0", "ORDER BY x STOP AFTER 0 PER {}"),
    (
        "SKYLINE OF x MIN, y MIN ORDER BY k STOP AFTER 2",
        "SKYLINE OF x MIN, y MIN, {} DIFF ORDER BY k, n DESC STOP AFTER 2 PER {}",
    ),
    (
        "SKYLINE OF x MIN, y MIN SKYBAND 2 ORDER BY k STOP AFTER 1 WITH TIES",
        "SKYLINE OF x MIN, y MIN, {} DIFF SKYBAND 2 ORDER BY k STOP AFTER 1 WITH TIES PER {}",
    ),
];

/// The SQL of a source, and a test of whether a row of the stream gets through it.
type Source = (&'static str, fn(&Row) -> bool);
const SOURCES: [Source; 6] = [
    ("{}", |_| true),
    ("{} WHERE x <> 1", |row| row[5] != 1),
    (
        "{} JOIN (VALUES (0, 'a'), (1, 'b')) AS d (id, name) ON g = id",
        |row| row[4] < 2,
    ),
    (
        "{} LEFT JOIN (VALUES (1, 'b')) AS d (id, name) ON g < id WHERE name IS NULL",
        |row| row[4] >= 1,
    ),
    ("{} WHERE g IN (SELECT value FROM range(2))", |row| {
        row[4] < 2
    }),
    (
        "{} WHERE NOT EXISTS (SELECT 1 FROM range(2) WHERE value = g)",
        |row| row[4] >= 2,
    ),
];

fn rows(rng: &mut StdRng) -> Vec<Row> {
    let domain = *[3, 6, 40].choose(rng).unwrap();
    let mut ts = -5;
    let row = |n| {
        ts += *[0, 0, 1, 1, 4].choose(rng).unwrap();
        [
            n,
            ts,
            rng.random_range(-1..25),
            rng.random_range(0..12),
            rng.random_range(0..3),
            rng.random_range(0..domain),
            rng.random_range(0..domain),
        ]
    };
    (1..=120).map(row).collect()
}

/// The answer after each instant, from lines that end in `_op` and `_at`.
fn replay(changes: &[String], instants: impl Iterator<Item = i64>) -> Vec<String> {
    let parsed: Vec<_> = changes
        .iter()
        .map(|line| {
            let parts: Vec<_> = line.rsplitn(3, ' ').collect();
            (parts[0].parse::<i64>().unwrap(), parts[1] == "+", parts[2])
        })
        .collect();
    assert!(
        parsed.is_sorted_by_key(|&(at, is_added, _)| (at, is_added)),
        "removals come first"
    );
    assert!(
        !parsed
            .iter()
            .any(|&(at, is_added, row)| parsed.contains(&(at, !is_added, row))),
        "an instant is netted"
    );
    let (mut answer, mut lines, mut rest) = (
        BTreeMap::<_, i32>::new(),
        Vec::new(),
        parsed.iter().peekable(),
    );
    for instant in instants {
        while let Some((_, is_added, row)) = rest.next_if(|(at, ..)| *at <= instant) {
            *answer.entry(row).or_default() += if *is_added { 1 } else { -1 };
        }
        lines.extend(answer.iter().flat_map(|(row, &count)| {
            vec![format!("{row} {instant}"); usize::try_from(count).unwrap()]
        }));
    }
    assert!(rest.next().is_none(), "the clock stops with the input");
    lines.sort();
    lines
}

#[tokio::test(flavor = "multi_thread")]
async fn replayed_changes_give_the_batch_answer_at_every_instant() {
    let context = limited(1 << 40);
    for seed in seeds(75) {
        let mut rng = StdRng::seed_from_u64(seed);
        let rows = rows(&mut rng);
        let has_time = rng.random();
        let length = rng.random_range(1..30);
        let (query, twin) = QUERIES[seed as usize % 15];
        let (source, passes) = *SOURCES.choose(&mut rng).unwrap();
        let (clock, time) = if has_time { ("ts", 1) } else { ("n", 0) };
        let lifetime = [
            "",
            &format!("LAST {length} ROWS"),
            &format!("UNTIL {clock} + {length}"),
            &format!("UNTIL {clock} + life - 0.5"),
            "LATEST PER (k)",
        ]
        .map(str::to_owned);
        let kind = seed as usize / 15 % 5;
        let is_alive = |row: &Row, now: i64| {
            let later = || {
                rows.iter()
                    .filter(|other| other[0] > row[0] && other[time] <= now)
            };
            row[time] <= now
                && match kind {
                    0 => true,
                    1 => later().filter(|other| passes(other)).count() < length as usize,
                    2 => now < row[time] + length,
                    3 => now < row[time] + row[2],
                    _ => later().all(|other| other[3] != row[3]),
                }
        };
        let instants = rows[0][time]..=rows[rows.len() - 1][time];
        let alive = instants.clone().flat_map(|now| {
            rows.iter()
                .filter(move |row| is_alive(row, now))
                .map(move |row| std::array::from_fn(|at| *row.get(at).unwrap_or(&now)))
        });
        register(
            &context,
            "alive",
            batch(
                ["n", "ts", "life", "k", "g", "x", "y", "instant"],
                &alive.collect::<Vec<_>>(),
            ),
            8192,
        );
        let select = ["n", "x, g"][rng.random_range(0..2)];
        let twin = format!(
            "SELECT {select}, instant FROM {} {}",
            source.replace("{}", "alive"),
            twin.replace("{}", "instant")
        );
        let expected = Run::sql(&context, &twin).await.sorted_rows();

        let sql = format!(
            "SELECT {select} FROM {} {query} EMIT CHANGES {} {}",
            source.replace("{}", "t"),
            if has_time { "ON ts" } else { "" },
            lifetime[kind]
        );
        let mut outputs = Vec::new();
        for batch_rows in [1, 7, 8192] {
            register(&context, "t", batch(COLUMNS, &rows), batch_rows);
            outputs.push(Run::sql(&context, &sql).await.rows());
        }
        assert!(
            outputs.iter().all(|output| *output == outputs[0]),
            "seed {seed}: {sql}"
        );
        assert_eq!(
            replay(&outputs[0], instants),
            expected,
            "seed {seed}: {sql}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_watcher_gets_its_nearest_rows() {
    let context = limited(1 << 40);
    let rows = rows(&mut StdRng::seed_from_u64(1));
    register(&context, "t", batch(COLUMNS, &rows), 7);
    let watchers = "(VALUES (0), (2), (9)) AS w (spot)";
    let sql = format!(
        "SELECT spot, n FROM {watchers} CROSS JOIN t ORDER BY abs(x - spot) STOP AFTER 2 WITH TIES PER spot EMIT CHANGES ON n LAST 9 ROWS"
    );
    let twin = format!(
        "SELECT spot, n, value FROM {watchers}, t, generate_series(1, 120) WHERE n BETWEEN value - 8 AND value ORDER BY abs(x - spot) STOP AFTER 2 WITH TIES PER spot, value"
    );
    assert_eq!(
        replay(&Run::sql(&context, &sql).await.rows(), 1..=120),
        Run::sql(&context, &twin).await.sorted_rows()
    );
}

/// Roots of these small polynomials lie far enough apart to be told by a grid between them.
#[tokio::test(flavor = "multi_thread")]
async fn a_sweep_gives_the_batch_answer_between_its_changes() {
    let context = limited(1 << 40);
    for seed in seeds(30) {
        let mut rng = StdRng::seed_from_u64(seed);
        let rows: Vec<[i64; 5]> = (0..40)
            .map(|n| {
                [
                    n,
                    rng.random_range(0..4),
                    rng.random_range(-4..5),
                    rng.random_range(-3..4),
                    rng.random_range(0..3),
                ]
            })
            .collect();
        register(
            &context,
            "p",
            batch(["n", "fixed", "a", "b", "c"], &rows),
            7,
        );
        let curve = [
            "a + b * t MIN",
            "a + t * (b + c * t) MAX",
            "power(a + b * t, 2) + power(c - t, 2) MIN",
        ][seed as usize % 3];
        let others = ["", ", fixed MIN", ", fixed DIFF"]
            .choose(&mut rng)
            .unwrap();
        let band = ["", "SKYBAND 3"].choose(&mut rng).unwrap();
        let sql = format!(
            "SELECT n FROM p SKYLINE OF {curve}{others} {band} EMIT CHANGES FOR t FROM -3 TO 4"
        );
        let changes = Run::sql(&context, &sql).await.rows();
        let at = |line: &String| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
        let mut roots: Vec<_> = changes.iter().map(at).chain([4.0]).collect();
        roots.dedup();
        assert!(
            roots[0] == -3.0 && roots.windows(2).all(|pair| pair[1] - pair[0] > 1e-6),
            "{sql}: {roots:?}"
        );
        // In units of 2⁻²⁰, so that the twin's arithmetic is exact. No root is an odd one.
        let unit = |t: f64| (t * f64::from(1 << 20)).floor() as i64;
        let near_roots = roots
            .iter()
            .flat_map(|&root| [-3, 3].map(|step| (unit(root) + step) | 1));
        let mut probes: Vec<_> = (0..140)
            .map(|step| unit(-3.0 + f64::from(step) / 20.0) | 1)
            .chain(near_roots)
            .filter(|probe| (unit(-3.0)..unit(4.0)).contains(probe))
            .collect();
        probes.sort();
        probes.dedup();
        register(
            &context,
            "probes",
            batch(
                ["probe"],
                &Vec::from_iter(probes.iter().map(|&probe| [probe])),
            ),
            8192,
        );
        let twin = format!(
            "SELECT n, probe FROM p, (SELECT probe, probe / 1048576.0 AS t FROM probes) SKYLINE OF {curve}{others}, probe DIFF {band}"
        );
        let in_units: Vec<_> = changes
            .iter()
            .map(|line| {
                format!(
                    "{} {}",
                    line.rsplit_once(' ').unwrap().0,
                    (at(line) * f64::from(1 << 20)).ceil()
                )
            })
            .collect();
        assert_eq!(
            replay(&in_units, probes.into_iter()),
            Run::sql(&context, &twin).await.sorted_rows(),
            "seed {seed}: {sql}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_comes_while_the_stream_is_idle_and_a_blocking_query_is_refused() {
    let context = limited(1 << 40);
    let rows = batch(["x"], &[[5], [7], [3]]);
    let idle = stream::iter([Ok(rows.clone())]).chain(stream::pending());
    context
        .register_live_stream(
            "s",
            Box::pin(RecordBatchStreamAdapter::new(rows.schema(), idle)),
        )
        .unwrap();
    for (sql, reason) in [
        ("SELECT * FROM s SKYLINE OF x MIN", "add EMIT CHANGES"),
        (
            "SELECT * FROM s ORDER BY x STOP AFTER 1",
            "add EMIT CHANGES",
        ),
        ("SELECT a.x FROM s a, s b EMIT CHANGES", "must have an end"),
    ] {
        assert!(
            Run::try_sql(&context, sql)
                .await
                .err()
                .unwrap()
                .to_string()
                .contains(reason),
            "{sql}"
        );
    }
    let sql = "SELECT x FROM (VALUES (0)) AS v (z), (SELECT * FROM s WHERE x > 0) WHERE x > z SKYLINE OF x MIN EMIT CHANGES";
    let mut changes = context
        .skyline_sql(sql)
        .await
        .unwrap()
        .execute_stream()
        .await
        .unwrap();
    assert_eq!(changes.try_next().await.unwrap().unwrap().num_rows(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn state_is_small_and_is_held_in_the_pool() {
    let context = limited(1 << 20);
    let over = |clauses| {
        format!(
            "SELECT count(*) FROM (SELECT * FROM skyline_points('independent', 60000, 2) {clauses})"
        )
    };
    for (clauses, most) in [
        (
            "SKYLINE OF d0 MIN, d1 MIN EMIT CHANGES LAST 10000 ROWS",
            150,
        ),
        (
            "ORDER BY d0 STOP AFTER 20 EMIT CHANGES LAST 10000 ROWS",
            250,
        ),
        (
            "ORDER BY d0 STOP AFTER 1 PER d1 EMIT CHANGES LAST 100 ROWS",
            100,
        ),
    ] {
        let peak = Run::sql(&context, &over(clauses))
            .await
            .counter("peak_rows");
        assert!((1..=most).contains(&peak), "{clauses}: {peak}");
    }
    let error = Run::try_sql(&context, &over("EMIT CHANGES"))
        .await
        .err()
        .unwrap()
        .to_string();
    assert!(error.contains("EMIT CHANGES holds"), "{error}");
    assert_eq!(context.runtime_env().memory_pool.reserved(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn subqueries_and_odd_values_keep_their_meaning() {
    let context = limited(1 << 24);
    Run::sql(
        &context,
        "CREATE TABLE t (a BIGINT, b BIGINT) AS VALUES (1, 5), (2, 4), (3, 6)",
    )
    .await;
    for (sql, expected) in [
        (
            "SELECT a FROM t EMIT CHANGES ON a + (SELECT max(b) FROM (SELECT b FROM t SKYLINE OF b MIN))",
            "1 + 5, 2 + 6, 3 + 7",
        ),
        (
            "SELECT a AS b FROM t EMIT CHANGES ON a + (SELECT max(b) FROM t)",
            "1 + 7, 2 + 8, 3 + 9",
        ),
        (
            "SELECT * FROM (SELECT * FROM t SKYLINE OF b MIN) EMIT CHANGES",
            "2 4 + 1",
        ),
        (
            "SELECT * FROM (SELECT b FROM t ORDER BY b DESC) ORDER BY b STOP AFTER 1 EMIT CHANGES",
            "6 + 1, 6 - 2, 5 + 2, 5 - 3, 4 + 3",
        ),
        (
            "SELECT a FROM (SELECT CAST(a AS BIGINT UNSIGNED) AS a, b FROM t) s EMIT CHANGES ON a UNTIL 9 - 2 * b",
            "",
        ),
        (
            "SELECT a FROM (SELECT a, (a - 1) * -1.0 AS z FROM t) s JOIN (VALUES (0.0)) v (z) ON s.z = v.z EMIT CHANGES ON a",
            "1 + 1",
        ),
        (
            "SELECT count(*) FROM (SELECT * FROM (SELECT value FROM range(9000) UNION ALL SELECT value + 9000 FROM range(9000)) u EMIT CHANGES) WHERE _at = value + 1",
            "18000",
        ),
    ] {
        assert_eq!(
            Run::sql(&context, sql).await.rows().join(", "),
            expected,
            "{sql}"
        );
    }
}
