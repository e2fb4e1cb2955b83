//! The forms beyond the plain skyline: what the random queries cannot check, and the work they
//! skip.

use datafusion::prelude::{SessionContext, col, lit};
use datafusion_skyline::{Dimension, SkylineDataFrame, SkylineOf, StopAfter};
use rand::prelude::*;

use crate::support::{Run, limited, store};
use crate::switches::Switches;

/// A row, as the values of its dimensions.
type Point = Vec<i32>;

/// Makes the table `name`, with the columns `id`, `d0`, `d1` and so on.
async fn points(context: &SessionContext, name: &str, rng: &mut StdRng, dims: usize) -> Vec<Point> {
    let len = rng.random_range(1..70);
    let domain = *[2, 6, 50].choose(rng).unwrap();
    let points: Vec<Point> = (0..len)
        .map(|_| (0..dims).map(|_| rng.random_range(0..domain)).collect())
        .collect();
    let rows = points
        .iter()
        .enumerate()
        .map(|(id, point)| format!("({id}, {})", listed(dims, |dim| point[dim].to_string())));
    let rows = rows.collect::<Vec<_>>().join(", ");
    let columns = listed(dims, |dim| format!("d{dim} INT"));
    Run::sql(
        context,
        &format!("CREATE TABLE {name} (id INT, {columns}) AS VALUES {rows}"),
    )
    .await;
    points
}

fn listed(len: usize, item: impl Fn(usize) -> String) -> String {
    (0..len).map(item).collect::<Vec<_>>().join(", ")
}

async fn ids(context: &SessionContext, sql: &str) -> Vec<usize> {
    let mut ids: Vec<_> = Run::sql(context, sql)
        .await
        .rows()
        .iter()
        .map(|id| id.parse().unwrap())
        .collect();
    ids.sort();
    ids
}

#[tokio::test(flavor = "multi_thread")]
async fn no_single_swap_improves_a_diverse_choice_and_no_setting_changes_it() {
    for seed in 0..40 {
        let mut rng = StdRng::seed_from_u64(seed);
        let context = Switches::random(&mut rng).context();
        let dims = rng.random_range(1..4);
        let points = points(&context, "t", &mut rng, dims).await;
        let target: Point = (0..dims).map(|_| rng.random_range(-2..8)).collect();
        let count = rng.random_range(2..7);
        let weight = *[0.0, 0.3, 0.5, 1.0].choose(&mut rng).unwrap();
        let mut clause = format!(
            "STOP AFTER {count} DIVERSE BY ({})",
            listed(dims, |dim| format!("d{dim}"))
        );
        if weight > 0.0 {
            clause += &format!(
                " NEAR ({}) WEIGHT {weight}",
                listed(dims, |dim| target[dim].to_string())
            );
        }
        let chosen = ids(&context, &format!("SELECT id FROM t {clause}")).await;
        assert_eq!(chosen.len(), points.len().min(count), "{clause}");
        let shuffled = format!(
            "SELECT id FROM (SELECT * FROM t WHERE id % 2 = 1 UNION ALL SELECT * FROM t WHERE id % 2 = 0) {clause}"
        );
        assert_eq!(
            ids(&context, &shuffled).await,
            chosen,
            "seed {seed}: {clause}"
        );

        let distance = |a: &Point, b: &Point| {
            let step = |dim: usize| {
                let values = || points.iter().map(|point| point[dim]);
                match values().max().unwrap() - values().min().unwrap() {
                    0 => 0.0,
                    width => f64::from(a[dim] - b[dim]) / f64::from(width),
                }
            };
            (0..dims).map(|dim| step(dim).powi(2)).sum::<f64>().sqrt()
        };
        let cost = |ids: &[usize]| {
            let pairs = ids
                .iter()
                .flat_map(|&a| ids.iter().filter(move |&&b| a != b).map(move |&b| (a, b)));
            let spread = pairs
                .map(|(a, b)| distance(&points[a], &points[b]))
                .fold(f64::MAX, f64::min);
            let reach = ids
                .iter()
                .map(|&id| distance(&points[id], &target))
                .fold(0.0, f64::max);
            weight * reach - (1.0 - weight) * spread
        };
        for outsider in (0..points.len()).filter(|id| !chosen.contains(id)) {
            for position in 0..chosen.len() {
                let mut swapped = chosen.clone();
                swapped[position] = outsider;
                assert!(
                    cost(&swapped) >= cost(&chosen) - 1e-9,
                    "seed {seed}: {swapped:?} beats {chosen:?} in {clause}"
                );
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reverse_skyline_against_a_table_is_its_not_exists_form() {
    for seed in 0..30 {
        let mut rng = StdRng::seed_from_u64(seed);
        let context = Switches::random(&mut rng).context();
        let dims = rng.random_range(1..4);
        let rows = points(&context, "t", &mut rng, dims).await;
        let rivals = points(&context, "rivals", &mut rng, dims).await;
        let target: Point = (0..dims).map(|_| rng.random_range(0..6)).collect();
        let eliminates = |rival: &Point, row: &Point| {
            let margins = || {
                (0..dims).map(|dim| (target[dim] - row[dim]).abs() - (rival[dim] - row[dim]).abs())
            };
            margins().all(|margin| margin >= 0) && margins().any(|margin| margin > 0)
        };
        let expected: Vec<_> = (0..rows.len())
            .filter(|&id| !rivals.iter().any(|rival| eliminates(rival, &rows[id])))
            .collect();
        let sql = format!(
            "SELECT id FROM t REVERSE SKYLINE OF {} AGAINST rivals",
            listed(dims, |dim| format!("d{dim} NEAR {}", target[dim]))
        );
        assert_eq!(ids(&context, &sql).await, expected, "seed {seed}: {sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn large_deep_skylines_equal_the_plain_plan_and_survive_a_tight_limit() {
    let ample = limited(1 << 40);
    let tight = limited(2 << 20);
    for clause in [
        "d0 MIN, d1 MIN LEVELS 4",
        "d0 MIN, d1 MAX, d2 MIN SKYBAND 6",
        "floor(d0 * 30) MIN, floor(d1 * 30) MIN, floor(d2 * 30) MIN SKYBAND 9",
        "d0 MIN, d1 MIN, d2 MIN, d3 < 0.5 DIFF LEVELS 3",
        "d0 MIN, d1 MIN, floor(d2 * 3000) DIFF SKYBAND 2",
        "floor(d0 * 9) MIN PRIOR TO d1 MAX, d2 NEAR 0.5",
        "d0 MIN WITHIN 0.02, d1 MIN WITHIN 0.02, d2 MIN",
    ] {
        let sql = format!(
            "SELECT count(*), sum(CAST(d3 * 1e9 AS BIGINT)) FROM (SELECT * FROM skyline_points('independent', 60000, 4) SKYLINE OF {clause})"
        );
        assert_eq!(
            Run::sql(&tight, &sql).await.rows(),
            Run::checked(&ample, &sql).await.rows(),
            "{clause}"
        );
    }
    let all = "SELECT skyline_level() FROM skyline_points('independent', 200000, 2) SKYLINE OF d0 MIN, d1 MIN LEVELS ALL";
    let error = Run::try_sql(&tight, all).await.err().unwrap().to_string();
    assert!(
        error.contains("skyline_level() holds its rows in memory"),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn row_groups_are_skipped_for_levels_bands_and_targets() {
    let context = limited(1 << 40);
    let folder = tempfile::tempdir().unwrap();
    let rows = "SELECT d0, d1 FROM skyline_points('independent', 32000, 2) ORDER BY zorder(d0, d1) OVER ()";
    store(&context, folder.path(), "t", rows, 250).await;
    for clause in [
        "d0 MIN, d1 MIN LEVELS 3",
        "d0 MIN, d1 MAX SKYBAND 4",
        "d0 NEAR 0.3, d1 NEAR 0.8",
    ] {
        let run = Run::checked(&context, &format!("SELECT * FROM t SKYLINE OF {clause}")).await;
        assert!(
            run.counter("row_groups_skipped") > run.counter("row_groups_read"),
            "{clause}\n{}",
            run.plan()
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relaxed_join_forms_few_of_its_pairs() {
    let context = limited(1 << 40);
    for (name, seed) in [("a", 1), ("b", 2)] {
        Run::sql(&context, &format!("CREATE TABLE {name} AS SELECT * FROM skyline_points('independent', 1500, 3, {seed})")).await;
    }
    for condition in [
        "RELAX(a.d0 = b.d0)",
        "RELAX(a.d0 = b.d0) AND RELAX(a.d1 <= b.d1 - 0.9)",
        "RELAX(a.d0 BETWEEN b.d0 + 1 AND b.d1 + 1) AND RELAX(a.d2 < 0.001)",
    ] {
        let run = Run::checked(&context, &format!("SELECT * FROM a JOIN b ON {condition}")).await;
        assert!(
            (1..1500 * 1500 / 4).contains(&run.counter("pairs_formed")),
            "{condition}: {}\n{}",
            run.counter("pairs_formed"),
            run.plan()
        );
    }
}

#[tokio::test]
async fn each_data_frame_form_equals_its_sql() -> datafusion::error::Result<()> {
    let context = limited(1 << 40);
    Run::sql(&context, "CREATE TABLE t AS SELECT d0 AS x, d1 AS y, [d0, d1] AS both FROM skyline_points('anticorrelated', 300, 2)").await;
    Run::sql(
        &context,
        "CREATE TABLE r AS SELECT d0 AS x, d1 AS y FROM skyline_points('independent', 9, 2)",
    )
    .await;
    let t = context.table("t").await?;
    let r = context.table("r").await?;
    let x = || Dimension::min(col("x"));
    let y = || Dimension::min(col("y"));
    let near = || {
        [
            Dimension::near(col("x"), lit(0.4)),
            Dimension::near(col("y"), lit(0.6)),
        ]
    };
    let t = || t.clone();
    for (frame, sql) in [
        (
            t().skyline(SkylineOf::new([x(), y()]).levels(2).with_level("n"))?,
            ", skyline_level() FROM t SKYLINE OF x MIN, y MIN LEVELS 2",
        ),
        (
            t().skyline(SkylineOf::new([x(), y()]).skyband(3).with_dominators("n"))?,
            ", skyline_dominators() FROM t SKYLINE OF x MIN, y MIN SKYBAND 3",
        ),
        (
            t().skyline([x().prior_to(y())])?,
            "FROM t SKYLINE OF x MIN PRIOR TO y MIN",
        ),
        (
            t().skyline([x(), y().within(lit(0.1))])?,
            "FROM t SKYLINE OF x MIN, y MIN WITHIN 0.1",
        ),
        (
            t().skyline([Dimension::max(col("both")).each()])?,
            "FROM t SKYLINE OF x MAX, y MAX",
        ),
        (
            t().skyline(near())?,
            "FROM t SKYLINE OF x NEAR 0.4, y NEAR 0.6",
        ),
        (
            t().reverse_skyline(near(), None)?,
            "FROM t REVERSE SKYLINE OF x NEAR 0.4, y NEAR 0.6",
        ),
        (
            t().reverse_skyline(near(), Some(r))?,
            "FROM t REVERSE SKYLINE OF x NEAR 0.4, y NEAR 0.6 AGAINST r",
        ),
        (
            t().relax([col("x").lt(lit(0.1)), col("y").lt(lit(0.1))])?,
            "FROM t WHERE RELAX(x < 0.1) AND RELAX(y < 0.1)",
        ),
        (
            t().stop_after(StopAfter::rows(4).diverse_by([col("x"), col("y")]))?,
            "FROM t STOP AFTER 4 DIVERSE BY (x, y)",
        ),
        (
            t().stop_after(StopAfter::rows(4).diverse_near([(col("x"), lit(0.2))], 0.7))?,
            "FROM t STOP AFTER 4 DIVERSE BY (x) NEAR (0.2) WEIGHT 0.7",
        ),
    ] {
        let found = Run::frame(frame).await?;
        let expected = Run::sql(&context, &format!("SELECT * {sql}")).await;
        assert!(!expected.rows().is_empty(), "{sql}");
        assert_eq!(found.sorted_rows(), expected.sorted_rows(), "{sql}");
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn groups_without_a_ranked_dimension_spill_whole() {
    for (clause, rows) in [
        ("d0 < 0.5 DIFF", "60000"),
        ("d0 < 0.5 DIFF LEVELS 3", "60000"),
        ("d0 < 0.5 DIFF SKYBAND 2", "60000"),
        ("DISTINCT d0 < 0.5 DIFF LEVELS 3", "2"),
    ] {
        let sql = format!(
            "SELECT count(*) FROM (SELECT * FROM skyline_points('independent', 60000, 1) SKYLINE OF {clause})"
        );
        assert_eq!(
            Run::sql(&limited(1 << 20), &sql).await.rows(),
            [rows],
            "{clause}"
        );
    }
}
