//! The dialect: from text to a logical plan.
//!
//! DataFusion's parser and planner have no hook for a new clause, so a clause travels through
//! them as a function call, a marker. Take
//! `SELECT a FROM t SKYLINE OF b MIN STOP AFTER 3`:
//!
//! 1. `lift` takes our clauses out of the tokens, and `grammar` parses them. DataFusion's parser
//!    reads what is left.
//! 2. `embed` puts them into the syntax tree as calls of `markers`, in effect
//!    `SELECT a FROM t QUALIFY "SKYLINE OF"(b) LIMIT "STOP AFTER"(3)`. There, DataFusion's planner
//!    resolves their names, aggregates and windows.
//! 3. `lower` replaces the markers by our logical nodes, before any rule can see them.
//!
//! `RELAX` and `skyline_level()` (in `calls`) and `EMIT CHANGES` (in `emit`) travel the same way.
//!
//! A statement that DataFusion's parser accepts skips the first step, so it keeps its meaning. It
//! takes the other steps only for what DataFusion's planner would refuse, such as `FETCH FIRST`.
//!
//! The other modules:
//!
//! - `clauses` holds the parsed clauses, and `tokens` and `token_stream` read tokens.
//! - `aliases` resolves select aliases in dimensions, and `relaxed` lowers `RELAX`.
//! - `wrappers` corrects the plans of `CREATE VIEW`, `EXPLAIN` and `PREPARE` after lowering.
//! - `indexes` plans the statements about indexes, and `file_calls` opens `read_csv(…)`.
//! - `limits` and `plan_size` refuse what is too large, and `errors` gives an error its place.

mod aliases;
mod calls;
mod clauses;
mod embed;
mod emit;
mod errors;
mod file_calls;
mod grammar;
mod indexes;
mod lift;
mod limits;
mod lower;
mod markers;
mod plan_size;
mod relaxed;
pub mod token_stream;
mod tokens;
mod wrappers;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::future::BoxFuture;

use self::clauses::Clauses;
pub(crate) use self::lift::is_live;
use self::wrappers::OuterStatement;
use crate::workarounds::{RepairScope, fresh_tables, qualify_sort_keys, with_sql_repaired};

/// Plans one statement. `state` is a copy of the session's, which the markers do not outlive.
///
/// The future is boxed so that DataFusion's generic planner is compiled here, and not again in each
/// program that awaits it.
#[inline(never)]
pub(crate) fn plan(
    state: SessionState,
    sql: &str,
    allows_ddl: bool,
) -> BoxFuture<'_, Result<LogicalPlan>> {
    Box::pin(fresh_tables::tracking(plan_statement(
        state, sql, allows_ddl,
    )))
}

async fn plan_statement(
    mut state: SessionState,
    sql: &str,
    allows_ddl: bool,
) -> Result<LogicalPlan> {
    limits::check_statement(sql, &state)?;
    let parser = &mut state.config_mut().options_mut().sql_parser;
    parser.collect_spans = true;
    let dialect = parser.dialect;

    let mut clauses = Clauses::default();
    let plan = async {
        if let Some(plan) = indexes::plan(sql, &state, allows_ddl).await? {
            return Ok(plan);
        }
        let mut statement = match state.sql_to_statement(sql, &dialect) {
            Ok(statement) => statement,
            Err(refusal) => lift::parse(sql, &state, &mut clauses)?.ok_or(refusal)?,
        };
        // DataFusion's parser reads `FETCH FIRST` and any call, and only its planner refuses them.
        if !clauses.is_empty()
            || mentions(sql, "FETCH")
            || calls::NAMES.iter().any(|name| mentions(sql, name))
        {
            embed::embed(&mut statement, &mut clauses, &state)?;
        }
        qualify_sort_keys(&mut statement, &state)?;
        plan_size::check_syntax(&mut statement)?;
        let reads_files = mentions(sql, "_csv")
            && file_calls::open(&mut statement, &mut state, allows_ddl, clauses.are_live()).await?;
        // Plain SQL has none of our clauses or file calls.
        let is_plain_sql = clauses.is_empty() && !reads_files;
        if !is_plain_sql {
            markers::register(&mut state)?;
        }
        let outer = (!is_plain_sql).then(|| OuterStatement::new(&statement, sql));
        let mut plan = state.statement_to_plan(statement).await?;
        plan_size::check_plan(&plan)?;
        if !is_plain_sql || RepairScope::from_session(&state).covers(&plan) {
            plan = with_sql_repaired(plan, &state).await?;
        }
        match outer {
            Some(outer) => outer.restore(lower::lower(plan, &clauses)?),
            None => Ok(plan),
        }
    };
    plan.await
        .map_err(|error| errors::locate(error, sql, &clauses))
}

/// Whether `word` occurs anywhere in `sql`, in any case: a cheap test before any parsing.
fn mentions(sql: &str, word: &str) -> bool {
    sql.as_bytes()
        .windows(word.len())
        .any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
}
