//! `CREATE VIEW`, `EXPLAIN` and `PREPARE`, whose plans record something of the query inside them
//! while it still has markers.
//!
//! A *marker* is a function call that carries a clause of ours, such as `SKYLINE OF`, through
//! DataFusion's planner.

use datafusion::common::Result;
use datafusion::common::display::{PlanType, ToStringifiedPlan};
use datafusion::logical_expr;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;

/// The statement around a query, with what is needed to correct its plan once the markers are gone.
pub(super) struct OuterStatement<'a> {
    sql: &'a str,
    infers_parameter_types: bool,
}

impl<'a> OuterStatement<'a> {
    pub(super) fn new(statement: &Statement, sql: &'a str) -> Self {
        let infers_parameter_types = matches!(statement, Statement::Statement(statement)
            if matches!(&**statement, ast::Statement::Prepare { data_types, .. } if data_types.is_empty()));
        Self {
            sql,
            infers_parameter_types,
        }
    }

    pub(super) fn restore(&self, mut plan: LogicalPlan) -> Result<LogicalPlan> {
        match &mut plan {
            LogicalPlan::Ddl(DdlStatement::CreateView(view)) => {
                view.definition = Some(self.sql.trim().trim_end_matches(';').to_owned());
            }
            LogicalPlan::Explain(explain) => {
                let initial = explain.plan.to_stringified(PlanType::InitialLogicalPlan);
                explain.stringified_plans = vec![initial];
            }
            LogicalPlan::Statement(logical_expr::Statement::Prepare(prepare))
                if self.infers_parameter_types =>
            {
                // DataFusion takes the types of all parameters or of none.
                let mut inferred = prepare.input.get_parameter_fields()?;
                let fields = (1..=inferred.len()).map(|n| inferred.remove(&format!("${n}"))?);
                prepare.fields = fields.collect::<Option<_>>().unwrap_or_default();
            }
            _ => {}
        }
        Ok(plan)
    }
}
