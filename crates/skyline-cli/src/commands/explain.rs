//! `\why`, and what it shares with `\plot`: both ask about the last skyline.
//!
//! That skyline must be plain: one that compares the rows of a finite input by their dimensions
//! alone, unlike those of `EMIT CHANGES` or `REVERSE`.

use datafusion::logical_expr::Expr;
use datafusion_skyline::SkylineForm;
use skyline_session::{Explanation, SkylineExplainer};

use crate::failure::Failure;
use crate::script::Script;
use crate::shell::Shell;

/// An explainer of the last skyline, or the reason why `command` cannot run.
pub(super) fn explainer<'a>(
    shell: &'a Shell,
    command: &str,
) -> Result<SkylineExplainer<'a>, Failure> {
    let subject = match &shell.last_skyline {
        Some(SkylineForm::Plain(skyline)) => {
            return Ok(SkylineExplainer::new(&shell.session, skyline));
        }
        Some(SkylineForm::Other(form)) => format!("a plain skyline, and the last one had {form}"),
        _ => "the last skyline; run a query with SKYLINE OF first".to_owned(),
    };
    Err(Failure::Error(format!("\\{command} is about {subject}")))
}

/// Parses a command's argument as an expression over the skyline's input.
pub(super) async fn parse_expr(
    explainer: &SkylineExplainer<'_>,
    sql: &str,
) -> Result<Expr, Failure> {
    let parsed = explainer.parse_expr(sql).await;
    parsed.map_err(|error| Failure::in_statement(&error, &Script::unnamed(sql).whole(), &[]))
}

pub(super) async fn why(
    shell: &Shell,
    explainer: &SkylineExplainer<'_>,
    condition: &str,
) -> Result<(), Failure> {
    let condition = parse_expr(explainer, condition).await?;
    let progress = shell.progress();
    let explanation = explainer.why(condition).await?;
    drop(progress);
    shell.show(&explanation.rows)?;
    if explanation.has_more_matches {
        let shown = Explanation::MAX_MATCHES;
        shell.remark(&format!("More rows match; these are {shown} of them."));
    }
    Ok(())
}
