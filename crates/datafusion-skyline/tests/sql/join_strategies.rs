//! The work that each strategy for a skyline over a join skips, on inputs large enough to show it.

use datafusion::prelude::SessionContext;

use crate::support::{Run, limited};
use crate::switches::Switches;

const JOIN: &str = "SELECT l.id, r.id FROM l JOIN r USING (k)";
const ALL_MIN: &str = "SKYLINE OF l.x MIN, l.y MIN, r.x MIN, r.y MIN";

/// The tables `l` and `r`. The key is an expression of `u`, a hash that is uniform in `0..1`.
async fn fill(context: &SessionContext, distribution: &str, rows: usize, key: &str) {
    for (name, seed) in [("l", 1), ("r", 2)] {
        let points = format!(
            "SELECT *, d0 * 1e7 % 1 AS u FROM skyline_points('{distribution}', {rows}, 2, {seed})"
        );
        let columns = format!("CAST(d1 * 1e12 AS BIGINT) AS id, {key} AS k, d0 AS x, d1 AS y, u");
        Run::sql(
            context,
            &format!("CREATE TABLE {name} AS SELECT {columns} FROM ({points})"),
        )
        .await;
    }
}

async fn tables(distribution: &str, rows: usize, keys: usize) -> SessionContext {
    let context = Switches {
        partitions: 2,
        ..Switches::USUAL
    }
    .context();
    fill(
        &context,
        distribution,
        rows,
        &format!("CAST(u * {keys} AS INT)"),
    )
    .await;
    context
}

async fn under(context: &SessionContext, strategy: &str, sql: &str) -> Run {
    Run::sql(
        context,
        &format!("SET skyline.join_strategy = '{strategy}'"),
    )
    .await;
    Run::checked(context, sql).await
}

#[tokio::test(flavor = "multi_thread")]
async fn reducing_each_key_spares_most_pairs() {
    let context = tables("independent", 3000, 30).await;
    let all_pairs = 3000 * 3000 / 30;
    let auto = under(&context, "auto", &format!("{JOIN} {ALL_MIN}")).await;
    assert!((1..all_pairs / 100).contains(&auto.counter("pairs_formed")));
    let reduce = under(&context, "reduce", &format!("{JOIN} {ALL_MIN}")).await;
    assert!(reduce.plan().contains("mode=gathered"), "{}", reduce.plan());
    assert!(reduce.counter("input_rows") < all_pairs / 20);
}

#[tokio::test(flavor = "multi_thread")]
async fn sfsj_stops_early_and_adaptive_pulling_no_later() {
    let context = tables("correlated", 4000, 20).await;
    let mut pulled = Vec::new();
    for pulling in ["adaptive", "round_robin"] {
        Run::sql(&context, &format!("SET skyline.sfsj_pulling = '{pulling}'")).await;
        let run = under(&context, "sfsj", &format!("{JOIN} {ALL_MIN}")).await;
        pulled.push(run.counter("left_rows_pulled") + run.counter("right_rows_pulled"));
    }
    assert!(
        0 < pulled[0] && pulled[0] <= pulled[1] && pulled[1] < 2000,
        "{pulled:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn sfsj_sends_rows_before_it_is_done() {
    let context = tables("anticorrelated", 2000, 40).await;
    let whole = under(&context, "sfsj", &format!("{JOIN} {ALL_MIN}")).await;
    let first = Run::sql(&context, &format!("{JOIN} {ALL_MIN} STOP AFTER 1")).await;
    assert!(whole.sorted_rows().contains(&first.sorted_rows()[0]));
    assert!(first.counter("bands_pulled") < whole.counter("bands_pulled"));
}

#[tokio::test(flavor = "multi_thread")]
async fn every_strategy_handles_ties_groups_scales_and_nulls() {
    for (rows, keys) in [(1500, 15), (6000, 6000)] {
        let context = tables("correlated", rows, keys).await;
        for clause in [
            "floor(l.x * 20) MIN, floor(l.y * 20) MIN, floor(r.x * 9) MAX",
            "l.x * 1e300 MAX, l.y * 1e-300 MAX, CAST(r.x AS TEXT) MIN",
            "l.x MIN, l.y MIN, r.x MIN, l.id % 3 DIFF, r.id % 2 DIFF",
            "l.x MIN, r.x MIN, r.k % 4 DIFF",
            "CASE WHEN l.id % 50 > 0 THEN l.x END MIN, l.y MAX, r.x MIN",
            "CASE WHEN l.id % 9 > 0 THEN l.x END MIN NULLS LAST, r.x MIN",
        ] {
            for strategy in ["auto", "reduce", "sfsj"] {
                under(&context, strategy, &format!("{JOIN} SKYLINE OF {clause}")).await;
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_anchor_drops_most_rows_when_keys_are_nearly_unique() {
    let context = tables("independent", 20_000, 20_000).await;
    let run = under(
        &context,
        "auto",
        &format!("{JOIN} SKYLINE OF l.x MIN, r.x MAX"),
    )
    .await;
    assert!(run.counter("anchor_dropped_rows") > 20_000);
    assert!(run.counter("pairs_formed") < 1000);
}

#[tokio::test(flavor = "multi_thread")]
async fn inputs_that_do_not_fit_go_through_a_built_in_join() {
    let small = limited(3 << 20);
    let large = Switches::USUAL.context();
    for context in [&small, &large] {
        fill(context, "independent", 30_000, "CAST(u * 30000 AS INT)").await;
    }
    for filter in ["", "WHERE l.x < 0.05", "WHERE r.x < 0.05"] {
        let sql = format!("{JOIN} {filter} {ALL_MIN}");
        let run = Run::sql(&small, &sql).await;
        assert_eq!(run.counter("stock_joins"), 1, "{filter}");
        assert_eq!(
            run.sorted_rows(),
            Run::checked(&large, &sql).await.sorted_rows()
        );
    }
}
