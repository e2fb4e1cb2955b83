//! A question about the last skyline. It is answered by reading the skyline's input again.

use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::DataFrame;
use datafusion_skyline::internal::Contest;
use datafusion_skyline::internal::spelling::{in_any_case, quoted};

use crate::failure::Failure;
use crate::script::Script;
use crate::session::Session;
use crate::terminal;

pub(super) struct Inquiry<'a> {
    pub(super) session: &'a Session,
    pub(super) contest: &'a Contest,
}

impl<'a> Inquiry<'a> {
    pub(super) fn of(session: &'a Session, command: &str) -> Result<Self, Failure> {
        match &session.last_skyline {
            Some(Ok(contest)) => Ok(Self { session, contest }),
            Some(Err(form)) => Err(Failure::Error(format!(
                "\\{command} is about a plain skyline, and the last one had {form}"
            ))),
            None => Err(Failure::Error(format!(
                "\\{command} is about the last skyline; run a query with SKYLINE OF first"
            ))),
        }
    }

    pub(super) fn frame(&self, plan: LogicalPlan) -> DataFrame {
        DataFrame::new(self.session.context.state(), plan)
    }

    /// An expression over the skyline's input. A dimension can be named as the query named it.
    pub(super) async fn expr(&self, sql: &str) -> Result<Expr, Failure> {
        let is_named = |label: &str| label.eq_ignore_ascii_case(sql) || quoted(label) == sql;
        if let Some(measure) = self
            .contest
            .measures()
            .into_iter()
            .find(|measure| is_named(&measure.label))
        {
            return Ok(Expr::Column(measure.column));
        }
        let entrants = &self.frame(self.contest.entrants());
        let planning = in_any_case(sql, |sql| async move {
            let selected = entrants.clone().select([entrants.parse_sql_expr(&sql)?])?;
            Ok(selected.logical_plan().expressions().swap_remove(0))
        });
        let script = Script::unnamed(sql);
        planning
            .await
            .map_err(|error| Failure::in_statement(&error, &script.whole(), &[]))
    }

    pub(super) fn remark(&self, remark: &str) {
        if !self.session.presentation.quiet {
            terminal::say(remark);
        }
    }
}
