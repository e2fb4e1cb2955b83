//! Any text must plan or fail without a panic, no marker may show, and if plain DataFusion plans it,
//! we must give the same plan.

#![no_main]

use std::sync::LazyLock;

use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion_skyline::SkylineContext;
use futures::executor::block_on;

static CONTEXT: LazyLock<SessionContext> = LazyLock::new(|| {
    let context = SessionContext::new();
    context.install_skyline().expect("the context is new");
    for (name, columns) in [
        ("hotels", "name, city, price, rating"),
        ("skyline", "stop, after, min, complete"),
    ] {
        let view = format!("CREATE VIEW {name} ({columns}) AS VALUES ('a', 'b', 1, 2.5)");
        block_on(context.sql(&view)).expect("the view is valid");
    }
    context
});

libfuzzer_sys::fuzz_target!(|sql: &str| check(sql));

fn check(sql: &str) {
    let plain = block_on(CONTEXT.state().create_logical_plan(sql));
    match (plain, block_on(CONTEXT.skyline_plan(sql))) {
        // DataFusion plans it, and cannot run it. The statement is ours.
        (Ok(LogicalPlan::Ddl(DdlStatement::CreateIndex(_))), _) => {}
        (Ok(plain), Ok(ours)) => assert_eq!(
            plain.display_indent_schema().to_string(),
            ours.display_indent_schema().to_string()
        ),
        (Ok(_), Err(error)) => assert!(error.to_string().contains("the limit"), "refused: {error}"),
        (Err(_), Ok(ours)) => assert_no_marker(&ours.display_indent().to_string(), sql),
        (Err(_), Err(error)) => assert_no_marker(&error.to_string(), sql),
    }
}

fn assert_no_marker(text: &str, sql: &str) {
    // A depth that only ORDER BY reads lends its name to a column, which is no call.
    let text = text
        .replace("level of SKYLINE OF(", "")
        .replace("dominators of SKYLINE OF(", "");
    for marker in [
        "SKYLINE OF(",
        "STOP AFTER(",
        "select alias(",
        "input of SKYLINE OF",
    ] {
        assert!(
            !text.contains(marker) || sql.contains(marker),
            "a marker shows: {text}"
        );
    }
}
