//! Every node and operator of a batch query, there and back.

use datafusion::physical_plan::displayable;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_skyline::internal::prepare;
use datafusion_skyline::{SkylineContext, SkylinePhysicalCodec};
use futures::FutureExt;

use super::{logical_codec, physical_codec};

const NODES: [&str; 8] = [
    "Skyline:",
    "SkylineReduce:",
    "SkylineDepth:",
    "SkylineWithin:",
    "ReverseSkyline:",
    "Diverse:",
    "StopAfter:",
    "RowGroups:",
];
const OPERATORS: [&str; 13] = [
    "PropertyBarrierExec",
    "SkylineExec",
    "SkylineReduceExec",
    "SkylineDealExec",
    "SkylineShareExec",
    "SkylineDepthExec",
    "SkylineWithinExec",
    "ReverseSkylineExec",
    "DiverseExec",
    "StopExec",
    "StopReduceExec",
    "FirstRowsExec",
    "TextScanExec",
];

#[tokio::test(flavor = "multi_thread")]
async fn plans_come_back_as_they_went() -> datafusion::error::Result<()> {
    let (folder, mut config) = (
        tempfile::tempdir()?,
        SessionConfig::new().with_target_partitions(2),
    );
    SkylinePhysicalCodec::configure(&mut config)?;
    let (context, path) = (
        SessionContext::new_with_config(config),
        folder.path().display(),
    );
    context.install_skyline()?;
    context.sql("SET skyline.final_tasks = 2").await?;
    let rows = "(SELECT d0 AS x, d1 AS y, CAST(d2 * 5 AS INT) AS k, CAST(d0 * 1e6 AS INT) AS n FROM skyline_points('independent', 400, 3) ORDER BY n)";
    for sql in [
        format!("COPY {rows} TO '{path}/t.parquet' OPTIONS ('format.max_row_group_size' 50)"),
        format!("COPY {rows} TO '{path}/t.csv'"),
    ] {
        context.skyline_sql(&sql).await?.collect().await?;
    }
    context
        .register_parquet("t", format!("{path}/t.parquet"), Default::default())
        .await?;
    let (state, task, mut seen) = (context.state(), context.task_ctx(), String::new());
    let run = |job| {
        datafusion::prelude::DataFrame::new(state.clone(), job)
            .collect()
            .boxed()
    };
    for rest in [
        "t SKYLINE OF DISTINCT COMPLETE x MIN, y MAX, k DIFF",
        "t SKYLINE OF x NEAR 0.5 NULLS FIRST, k MAX PRIOR TO y MIN SKYBAND 2",
        "t SKYLINE OF x MIN, y MIN, k MIN, x * y MAX, x + y MAX, x - y MIN",
        "t SKYLINE OF DISTINCT x MIN, y MIN",
        "t SKYLINE OF x MIN WITHIN 0.1, EACH make_array(y, k) MAX",
        "t REVERSE SKYLINE OF x NEAR 0.5 AGAINST t",
        "(SELECT skyline_level() FROM t SKYLINE OF x MIN LEVELS 2)",
        "t WHERE RELAX(x BETWEEN 2 AND 3)",
        "(SELECT a.x FROM t a JOIN t b ON a.k = b.k SKYLINE OF a.x + 1 MIN, b.y MIN)",
        "t ORDER BY x DESC NULLS LAST OFFSET 2 STOP AFTER (SELECT 3) WITH TIES",
        "t ORDER BY y STOP AFTER 5% PER k",
        "(SELECT n, row_number() OVER (ORDER BY n) FROM t) ORDER BY n STOP AFTER 2 WITH TIES",
        "(SELECT * FROM t ORDER BY y STOP AFTER 9) ORDER BY y STOP AFTER 2 WITH TIES",
        "(SELECT a.x, b.k FROM t a LEFT JOIN t b ON a.x = b.y AND b.k = 1) ORDER BY k STOP AFTER 1",
        "t STOP AFTER 3 DIVERSE BY (x, y) NEAR (0, 1) WEIGHT 0.2",
        &format!("read_csv('{path}/t.csv', types => 'k: double') SKYLINE OF k MIN"),
    ] {
        // `true`: with the rounds that rule out row groups, which add the node `RowGroups`.
        let sent = prepare(
            context
                .skyline_sql(&format!("SELECT * FROM {rest}"))
                .await?
                .into_optimized_plan()?,
            &state,
            true,
            &run,
        )
        .await?;
        let bytes = logical_plan_to_bytes_with_extension_codec(&sent, &logical_codec())?;
        let received =
            logical_plan_from_bytes_with_extension_codec(&bytes, &task, &logical_codec())?;
        assert_eq!(received.to_string(), sent.to_string());

        let sent_on = state.create_physical_plan(&received).await?;
        let bytes =
            physical_plan_to_bytes_with_extension_codec(sent_on.clone(), &physical_codec())?;
        let received =
            physical_plan_from_bytes_with_extension_codec(&bytes, &task, &physical_codec())?;
        // DataFusion's scan shows some of its settings differently afterwards.
        let [before, after] = [sent_on, received].map(|plan| {
            let text = displayable(&*plan).indent(true).to_string();
            text.lines()
                .filter(|line| !line.contains("DataSourceExec"))
                .collect::<String>()
        });
        assert_eq!(after, before);
        seen += &format!("{sent}{before}");
    }
    for name in NODES.into_iter().chain(OPERATORS) {
        assert!(seen.contains(name), "no query has {name}");
    }
    Ok(())
}
