//! The library as a host program sees it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::{QueryPlanner, SQLOptions};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::{LogicalPlan, Volatility};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::*;
use datafusion_skyline::{
    Dimension, EmitChanges, SkylineContext, SkylineDataFrame, SkylineOf, SkylinePlanner, StopAfter,
};

const HOTELS: &str =
    "CREATE TABLE hotels (name TEXT, city TEXT, price INT, rating DOUBLE) AS VALUES
    ('Dune', 'Oslo', 80, 3.9), ('Pier', 'Oslo', 120, 4.7), ('Cove', 'Oslo', 150, 4.5),
    ('Twin', 'Oslo', 120, 4.7), ('Reef', 'Bergen', 200, 4.0), ('Mist', 'Bergen', 250, NULL)";
const BEST: &str = "SELECT name FROM hotels SKYLINE OF price MIN, rating MAX";

async fn with_hotels(context: SessionContext) -> SessionContext {
    context.sql(HOTELS).await.unwrap();
    context
}

async fn installed() -> SessionContext {
    let context = with_hotels(SessionContext::new()).await;
    context.install_skyline().unwrap();
    context
}

/// The first column's values, in their order.
async fn names(frame: DataFrame) -> Vec<String> {
    let text = pretty_format_batches(&frame.collect().await.unwrap())
        .unwrap()
        .to_string();
    let cells = text.lines().filter_map(|line| line.split('|').nth(1));
    cells.skip(1).map(|cell| cell.trim().to_owned()).collect()
}

async fn sorted_names(frame: DataFrame) -> Vec<String> {
    let mut names = names(frame).await;
    names.sort();
    names
}

#[tokio::test]
async fn installing_keeps_tables_settings_and_the_session_id() {
    let context = with_hotels(SessionContext::new_with_config(
        SessionConfig::new().with_batch_size(3),
    ))
    .await;
    let id = context.state().session_id().to_owned();
    let clone = context.clone();
    context.install_skyline().unwrap();
    context
        .skyline_sql("SET skyline.nulls = 'first'")
        .await
        .unwrap();
    context.install_skyline().unwrap();

    assert_eq!(context.state().session_id(), id);
    assert_eq!(context.state().config().batch_size(), 3);
    let best = clone.skyline_sql(BEST).await.unwrap();
    assert_eq!(sorted_names(best).await, ["Dune", "Mist", "Pier", "Twin"]);
}

#[tokio::test]
async fn a_context_without_the_extension_says_what_to_call() {
    let error = SessionContext::new()
        .skyline_sql("SELECT 1")
        .await
        .unwrap_err();
    assert!(error.to_string().contains("install_skyline"), "{error}");
}

/// A host's query planner, which adds ours as an extension.
#[derive(Debug)]
struct HostPlanner;

#[async_trait]
impl QueryPlanner for HostPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(
            SkylinePlanner::default(),
        )]);
        planner.create_physical_plan(plan, session).await
    }
}

#[tokio::test]
async fn a_hosts_own_planner_is_never_replaced() {
    let state =
        SessionStateBuilder::new_with_default_features().with_query_planner(Arc::new(HostPlanner));
    let context = with_hotels(SessionContext::new_with_state(state.build())).await;
    let error = context.install_skyline().unwrap_err();
    assert!(
        error
            .to_string()
            .contains("install_skyline_without_planner"),
        "{error}"
    );

    context.install_skyline_without_planner().unwrap();
    assert_eq!(
        format!("{:?}", context.state().query_planner()),
        "HostPlanner"
    );
    let best = context.skyline_sql(BEST).await.unwrap();
    assert_eq!(sorted_names(best).await, ["Dune", "Pier", "Twin"]);
}

#[tokio::test]
async fn data_frames_do_what_the_clauses_do() {
    let hotels = installed().await.table("hotels").await.unwrap();
    let of = || {
        vec![
            Dimension::min(col("price") * lit(2)),
            Dimension::max(col("rating")),
        ]
    };

    let best = hotels.clone().skyline(of()).unwrap();
    assert_eq!(best.schema(), hotels.schema());
    assert_eq!(sorted_names(best).await, ["Dune", "Pier", "Twin"]);

    let distinct = hotels
        .clone()
        .skyline(SkylineOf::new(of()).distinct())
        .unwrap();
    assert_eq!(distinct.count().await.unwrap(), 2);

    let complete = hotels
        .clone()
        .skyline(SkylineOf::new(of()).complete())
        .unwrap();
    let error = complete.collect().await.unwrap_err();
    assert!(error.to_string().contains("rating holds a NULL"), "{error}");

    let per_city = [
        Dimension::max(col("rating")).nulls_first(),
        Dimension::diff(col("city")),
    ];
    assert_eq!(
        sorted_names(hotels.clone().skyline(per_city).unwrap()).await,
        ["Mist", "Pier", "Twin"]
    );

    let by_price = hotels
        .clone()
        .sort(vec![col("price").sort(true, false)])
        .unwrap();
    let second_cheapest = by_price.stop_after(
        StopAfter::percent(25.0)
            .offset(1)
            .with_ties()
            .per([col("city")]),
    );
    assert_eq!(
        sorted_names(second_cheapest.unwrap()).await,
        ["Mist", "Pier", "Twin"]
    );

    let dearest = hotels
        .sort(vec![col("price").sort(false, false)])
        .unwrap()
        .stop_after(3);
    assert_eq!(names(dearest.unwrap()).await, ["Mist", "Reef", "Cove"]);
}

#[tokio::test]
async fn parameters_can_be_bound_to_a_frame() {
    let sql = "SELECT name FROM hotels SKYLINE OF abs(price - $1) MIN, rating MAX ORDER BY name STOP AFTER $2";
    let frame = installed().await.skyline_sql(sql).await.unwrap();
    let frame = frame.with_param_values(vec![ScalarValue::from(150), 2.into()]);
    assert_eq!(names(frame.unwrap()).await, ["Cove", "Pier"]);
}

#[tokio::test]
async fn a_frames_stop_takes_a_parameter_or_a_subquery_as_its_count() -> Result<()> {
    let context = installed().await;
    let hotels = context.table("hotels").await?;
    let by_price = hotels.sort(vec![col("price").sort(false, false)])?;
    let dearest = |count| by_price.clone().stop_after(StopAfter::count(count));

    let bound = dearest(placeholder("$1"))?.with_param_values(vec![ScalarValue::from(1)])?;
    assert_eq!(names(bound).await, ["Mist"]);
    let two = context
        .sql("SELECT count(*) FROM hotels WHERE city = 'Bergen'")
        .await?;
    let two = scalar_subquery(Arc::new(two.into_unoptimized_plan()));
    assert_eq!(names(dearest(two)?).await, ["Mist", "Reef"]);
    let error = dearest(col("price")).unwrap_err();
    assert!(error.to_string().contains("expected a constant"), "{error}");
    Ok(())
}

const OFFERS: &str = "CREATE TABLE offers AS
    SELECT value AS t, to_timestamp_seconds(value) AS moment, value % 5 AS shop,
           value * 7 % 11 AS price, value * 5 % 13 AS days
    FROM range(40)";

#[tokio::test]
async fn a_frame_emits_the_changes_that_sql_does() -> Result<()> {
    let context = installed().await;
    context.sql(OFFERS).await?;
    let offers = context
        .table("offers")
        .await?
        .filter(col("price").gt(lit(1)))?;
    let dimensions = [
        Dimension::min(col("price") * lit(2)),
        Dimension::min(col("days")),
    ];
    let skyline = offers.clone().skyline(dimensions)?;
    let first_two = |frame: DataFrame| {
        frame
            .sort_by(vec![col("price") + col("days")])?
            .stop_after(2)
    };
    let queries = [
        ("SKYLINE OF price * 2 MIN, days MIN", skyline.clone()),
        ("ORDER BY price + days STOP AFTER 2", first_two(offers)?),
        (
            "SKYLINE OF price * 2 MIN, days MIN ORDER BY price + days STOP AFTER 2",
            first_two(skyline)?,
        ),
    ];
    let on = |time| EmitChanges::new().on(col(time));
    let six_seconds = lit(ScalarValue::new_interval_mdn(0, 0, 6_000_000_000));
    let lifetimes = [
        ("", EmitChanges::new()),
        ("LAST 4 ROWS", EmitChanges::new().last_rows(4)),
        ("ON t UNTIL t + cost", on("t").until(col("t") + col("cost"))),
        ("ON t LATEST PER (shop)", on("t").latest_per([col("shop")])),
        (
            "ON moment LAST INTERVAL '6 seconds'",
            on("moment").last_interval(six_seconds),
        ),
    ];
    for (query, frame) in queries {
        let frame = frame.select([col("price").alias("cost"), col("days")])?;
        for (lifetime, clause) in &lifetimes {
            let sql = format!(
                "SELECT price AS cost, days FROM offers WHERE price > 1 {query} EMIT CHANGES {lifetime}"
            );
            let expected = context.skyline_sql(&sql).await?.to_string().await?;
            let changes = frame.clone().emit_changes(clause.clone())?;
            assert_eq!(changes.to_string().await?, expected, "{sql}");
        }
    }
    Ok(())
}

#[tokio::test]
async fn the_order_of_an_aliased_frame_is_the_order_of_arrival() -> Result<()> {
    let context = installed().await;
    let rows = context.sql("SELECT value AS x FROM range(3)").await?;
    let falling = rows.sort(vec![col("x").sort(false, false)])?.alias("t")?;
    let lowest = falling.skyline([Dimension::min(col("x"))])?;
    // Each row beats the one before: three enter, and two leave.
    let changes = lowest.emit_changes(EmitChanges::new())?.collect().await?;
    assert_eq!(
        changes.iter().map(|batch| batch.num_rows()).sum::<usize>(),
        5
    );
    Ok(())
}

#[tokio::test]
async fn a_frame_follows_an_earlier_skyline_only_under_an_alias() -> Result<()> {
    let hotels = installed().await.table("hotels").await?;
    let cheapest = hotels.skyline([Dimension::min(col("price") * lit(2))])?;
    let follow = |frame: DataFrame| {
        frame
            .filter(col("price").gt(lit(0)))?
            .emit_changes(EmitChanges::new())
    };
    let error = follow(cheapest.clone()).unwrap_err();
    assert!(error.to_string().contains("give it an alias"), "{error}");
    assert_eq!(names(follow(cheapest.alias("cheapest")?)?).await, ["Dune"]);
    Ok(())
}

#[tokio::test]
async fn a_sweep_does_not_take_a_hosts_function_for_the_built_in() {
    for (name, arguments, call) in [
        ("sqrt", 1, "sqrt(price * t)"),
        ("power", 2, "power(price - t, 2)"),
    ] {
        let context = installed().await;
        let sql =
            format!("SELECT name FROM hotels SKYLINE OF {call} MIN EMIT CHANGES FOR t FROM 1 TO 2");
        context.skyline_sql(&sql).await.unwrap();
        context.register_udf(create_udf(
            name,
            vec![DataType::Float64; arguments],
            DataType::Float64,
            Volatility::Immutable,
            Arc::new(|values| Ok(values[0].clone())),
        ));
        let error = context.skyline_sql(&sql).await.unwrap_err();
        assert!(error.to_string().contains("polynomial"), "{error}");
    }
}

#[tokio::test]
async fn sql_options_apply_to_statements_with_our_clauses() {
    let context = installed().await;
    let read_only = SQLOptions::new().with_allow_ddl(false);
    let sql = format!("CREATE TABLE best AS {BEST}");
    assert!(
        context
            .skyline_sql_with_options(&sql, read_only)
            .await
            .is_err()
    );
    assert!(!context.table_exist("best").unwrap());
}

#[tokio::test]
async fn statements_without_our_clauses_keep_their_plans() {
    let ours = installed().await;
    let plain = with_hotels(SessionContext::new()).await;
    for query in [
        "SELECT price stop FROM hotels skyline",
        "SELECT stop after FROM (SELECT price AS stop FROM hotels)",
        "SELECT skyline of FROM (SELECT price AS skyline FROM hotels) ORDER BY 1 LIMIT 2",
        "SELECT * FROM (SELECT * FROM hotels WHERE price > 1) WHERE random() < 2 AND city = 'SKYLINE OF'",
        "SELECT a.name FROM hotels a JOIN hotels b USING (city) WHERE a.price < b.price LIMIT 3",
    ] {
        let sql = format!("EXPLAIN {query}");
        let expected = plain.sql(&sql).await.unwrap().to_string().await.unwrap();
        let found = ours
            .skyline_sql(&sql)
            .await
            .unwrap()
            .to_string()
            .await
            .unwrap();
        assert_eq!(found, expected);
    }
}

#[tokio::test]
async fn no_plan_shows_a_marker() {
    let sql = format!("EXPLAIN VERBOSE {BEST} ORDER BY name STOP AFTER 2");
    let plan = installed()
        .await
        .skyline_sql(&sql)
        .await
        .unwrap()
        .to_string()
        .await
        .unwrap();
    assert!(
        plan.contains("Skyline: hotels.price MIN, hotels.rating MAX"),
        "{plan}"
    );
    assert!(
        !plan.contains("SKYLINE OF") && !plan.contains("STOP AFTER"),
        "{plan}"
    );
}

#[tokio::test]
async fn an_error_knows_its_place() {
    let context = installed().await;
    for (sql, line, column) in [
        ("SELECT * FROM hotels\nSKYLINE OF price, rating MAX", 2, 17),
        ("SELECT * FROM hotels SKYLINE OF prise MIN", 1, 33),
        (
            "SELECT city FROM hotels GROUP BY city SKYLINE OF price MIN",
            1,
            50,
        ),
        ("SELECT * FROM hotels STOP AFTER 'many'", 1, 22),
    ] {
        let error = context.skyline_plan(sql).await.unwrap_err();
        let start = error
            .diagnostic()
            .and_then(|diagnostic| diagnostic.span)
            .expect(sql)
            .start;
        assert_eq!((start.line, start.column), (line, column), "{sql}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn memory_is_reserved_and_given_back() {
    let resources = RuntimeEnvBuilder::new()
        .with_memory_limit(64 << 20, 1.0)
        .build_arc()
        .unwrap();
    let context = SessionContext::new_with_config_rt(SessionConfig::new(), Arc::clone(&resources));
    context.install_skyline().unwrap();
    let sql = "SELECT * FROM range(20000) SKYLINE OF value MIN, value MAX";
    let mut rows = context
        .skyline_sql(sql)
        .await
        .unwrap()
        .execute_stream()
        .await
        .unwrap();
    futures::StreamExt::next(&mut rows).await.unwrap().unwrap();
    assert!(resources.memory_pool.reserved() > 0);
    drop(rows);
    assert_eq!(resources.memory_pool.reserved(), 0);
}

#[tokio::test]
async fn a_copied_configuration_does_not_pass_for_an_installation() -> Result<()> {
    let first = SessionContext::new();
    first.install_skyline()?;
    let second = SessionContext::new_with_config(first.copied_config());
    assert!(second.skyline_sql("SELECT 1").await.is_err());
    second.install_skyline()?;
    assert_eq!(
        second.state().optimizers().len(),
        first.state().optimizers().len()
    );
    Ok(())
}

#[tokio::test]
async fn an_unknown_column_is_not_told_of_our_own() -> Result<()> {
    let context = SessionContext::new();
    context.install_skyline()?;
    let sql = "SELECT skyline_level() FROM range(3) SKYLINE OF EACH make_array(no.such) MAX";
    let message = context.skyline_plan(sql).await.unwrap_err().to_string();
    assert!(
        message.contains("no.such") && !message.contains("of SKYLINE OF"),
        "{message}"
    );
    Ok(())
}

#[tokio::test]
async fn options_refuse_a_statement_before_it_opens_a_file() {
    let context = SessionContext::new();
    context.install_skyline().unwrap();
    let options = SQLOptions::new().with_allow_ddl(false);
    for (sql, expected) in [
        ("SELECT * FROM read_csv('missing.csv')", "not allowed"),
        ("DROP TABLE t", "DDL"),
    ] {
        let error = context
            .skyline_plan_with_options(sql, options)
            .await
            .unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
    let allowed = context.skyline_plan_with_options("SELECT 1 AS x SKYLINE OF x MIN", options);
    assert!(allowed.await.unwrap().to_string().contains("Skyline"));
}
