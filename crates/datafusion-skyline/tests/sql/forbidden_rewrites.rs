//! Rewrites that the optimizer must not make, checked on plans because no fixed answer shows them.

use datafusion::common::JoinConstraint::On;
use datafusion::common::NullEquality::NullEqualsNothing;
use datafusion::logical_expr::{Join, JoinType, LogicalPlan};
use datafusion::prelude::{DataFrame, SessionContext, col};
use datafusion_skyline::{Dimension, SkylineContext, SkylineDataFrame, SkylineOf};

use crate::support::{Run, limited};

async fn tables() -> SessionContext {
    let context = limited(1 << 24);
    for name in ["t", "u"] {
        Run::sql(
            &context,
            &format!("CREATE TABLE {name} (a INT, g INT) AS VALUES (1, 1)"),
        )
        .await;
    }
    context
}

async fn optimized(sql: &str) -> String {
    let frame = tables().await.skyline_sql(sql).await.unwrap();
    frame.into_optimized_plan().unwrap().to_string()
}

#[tokio::test]
async fn no_reducer_passes_what_may_differ_between_equal_rows() {
    let over = |clauses| format!("SELECT * FROM t FULL JOIN u ON t.g = u.g {clauses}");
    assert!(
        optimized(&over("SKYLINE OF t.a MIN"))
            .await
            .contains("SkylineReduce")
    );
    for clauses in [
        "WHERE random() < 0.5 SKYLINE OF t.a MIN",
        "WHERE coalesce(u.a, 0) < (SELECT max(v.a) FROM u v WHERE v.g < t.g) SKYLINE OF t.a MIN",
        // A list of the wrong length is an error, even in a row that loses.
        "SKYLINE OF EACH (make_array(t.a, t.g)) MIN",
    ] {
        let plan = optimized(&over(clauses)).await;
        assert!(!plan.contains("SkylineReduce"), "{plan}");
    }
}

#[tokio::test]
async fn a_condition_without_columns_stays_on_its_side_of_changes_and_arrivals() {
    let plan = optimized("SELECT * FROM (SELECT a FROM t WHERE $1 EMIT CHANGES) WHERE $2").await;
    let places = ["$2", "EmitChanges", "$1", "Arrivals"].map(|step| plan.find(step).expect(&plan));
    assert!(places.is_sorted(), "{plan}");
}

#[tokio::test]
async fn only_an_inner_join_without_a_condition_is_a_cross_join() -> datafusion::error::Result<()> {
    let context = tables().await;
    let t = context.table("t").await?.into_unoptimized_plan();
    let u = context.table("u").await?.into_unoptimized_plan();
    let join = Join::try_new(
        t.into(),
        u.into(),
        vec![],
        None,
        JoinType::Full,
        On,
        NullEqualsNothing,
        false,
    )?;
    let frame = DataFrame::new(context.state(), LogicalPlan::Join(join));
    let plan = frame
        .skyline(SkylineOf::new([Dimension::min(col("t.a"))]))?
        .into_optimized_plan()?
        .to_string();
    assert!(plan.find("Skyline:") < plan.find("Full Join"), "{plan}");
    Ok(())
}
