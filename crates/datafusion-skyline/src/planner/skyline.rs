//! Chooses the operators of a skyline.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::physical_plan::ExecutionPlanProperties;

use super::indexes::Indexes;
use crate::exec::{Operator, Plan};
use crate::logical::Skyline;
use crate::operators::FetchRowsExec;
use crate::operators::join::{NearPairsExec, SkylineJoinExec};
use crate::operators::skyline::{
    BoundSkyline, SkylineExec, SkylineReduceExec, SkylineScanExec, shares,
};
use crate::scan::{Blocks, Scan};
use crate::spec::{SkylineOptions, is_on_cluster};

pub(crate) async fn plan(node: &Skyline, input: Plan, session: &dyn Session) -> Result<Plan> {
    if input.boundedness().is_unbounded() {
        return plan_err!(
            "SKYLINE OF needs all of its input, and this input has no end; add EMIT CHANGES to follow the skyline as rows arrive"
        );
    }
    let options = SkylineOptions::of(session.config_options());
    let mut criteria =
        BoundSkyline::of(&node.spec, node.input.schema(), &options)?.watched(session, true);
    if !options.optimize || !node.spec.can_be_reduced() {
        return Ok(SkylineExec(Arc::new(criteria)).over([input]));
    }
    if is_on_cluster(session) {
        let tasks = shares::tasks_for(&criteria, &options);
        let criteria = Arc::new(criteria);
        let reduced = SkylineReduceExec::new(Arc::clone(&criteria))
            .thorough(true)
            .over([input]);
        return match tasks {
            1 => Ok(SkylineExec(criteria).over([reduced])),
            _ => shares::plan(criteria, tasks, reduced),
        };
    }
    if let Some(join) = SkylineJoinExec::plan(&criteria, &input, session).await? {
        return Ok(join);
    }
    if let Some(pairs) = NearPairsExec::plan(&criteria, &input, &options)? {
        return Ok(in_two_stages(criteria, pairs));
    }
    let Some(scan) = Scan::of(&input, session).await? else {
        return Ok(in_two_stages(criteria, input));
    };
    let mut indexes = Indexes::of(&scan, session);
    let ranked: Vec<_> = criteria
        .ranked
        .iter()
        .map(|dimension| scan.output(dimension.column))
        .collect();
    let indexed = indexes.by_blocks(&ranked, |blocks| SkylineScanExec::plan(&criteria, blocks))?;
    criteria.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    let plain = over_files(criteria, scan, input, session)?;
    Ok(match indexed {
        Some(indexed) => indexed.or_else(plain),
        None => plain,
    })
}

/// `input` reads all of `scan`.
fn over_files(
    criteria: BoundSkyline,
    scan: Scan,
    input: Plan,
    session: &dyn Session,
) -> Result<Plan> {
    let solve = |criteria: BoundSkyline, scan: &Scan, input: Plan| {
        let best_first =
            (scan.count() > 1).then(|| SkylineScanExec::plan(&criteria, Arc::new(scan.clone())));
        Ok(best_first
            .transpose()?
            .flatten()
            .unwrap_or_else(|| in_two_stages(criteria, input)))
    };
    let Some(narrow) = scan.narrowed(&criteria.columns())? else {
        return solve(criteria, &scan, input);
    };
    let rows = narrow.plan_all(session.config().target_partitions())?;
    Ok(FetchRowsExec(scan).over([solve(criteria.narrowed(), &narrow, rows)?]))
}

fn in_two_stages(criteria: BoundSkyline, input: Plan) -> Plan {
    let criteria = Arc::new(criteria);
    let reduced = SkylineReduceExec::new(Arc::clone(&criteria)).over([input]);
    SkylineExec(criteria).over([reduced])
}
