//! Chooses the operators of a skyline.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_err};
use datafusion::physical_plan::ExecutionPlanProperties;

use super::best_first::BestFirst;
use super::criteria::Criteria;
use super::final_stage::Final;
use super::reducer::Reducer;
use super::shares;
use crate::SkylineOptions;
use crate::cluster::is_on_cluster;
use crate::logical::Skyline;
use crate::physical::index::Indexes;
use crate::physical::join::{NearPairs, SkylineJoin};
use crate::physical::operator::{Operator, Plan};
use crate::physical::parquet::{Blocks, Fetch, Scan};

pub(in crate::physical) async fn plan(
    node: &Skyline,
    input: Plan,
    session: &dyn Session,
) -> Result<Plan> {
    if input.boundedness().is_unbounded() {
        return plan_err!(
            "SKYLINE OF needs all of its input, and this input has no end; add EMIT CHANGES to follow the skyline as rows arrive"
        );
    }
    let options = SkylineOptions::of(session.config_options());
    let mut criteria =
        Criteria::of(&node.of, node.input.schema(), &options)?.watched(session, true);
    if !options.optimize || !node.of.can_be_reduced() {
        return Ok(Final(Arc::new(criteria)).over([input]));
    }
    if is_on_cluster(session) {
        let tasks = shares::tasks_for(&criteria, &options);
        let criteria = Arc::new(criteria);
        let reduced = Reducer::new(Arc::clone(&criteria))
            .thorough(true)
            .over([input]);
        return match tasks {
            1 => Ok(Final(criteria).over([reduced])),
            _ => shares::plan(criteria, tasks, reduced),
        };
    }
    if let Some(join) = SkylineJoin::plan(&criteria, &input, session).await? {
        return Ok(join);
    }
    if let Some(pairs) = NearPairs::plan(&criteria, &input, &options)? {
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
    let indexed = indexes.by_blocks(&ranked, |blocks| BestFirst::plan(&criteria, blocks))?;
    criteria.unused_indexes = indexes.reasons().filter(|_| indexed.is_none());
    let plain = over_files(criteria, scan, input, session)?;
    Ok(match indexed {
        Some(indexed) => indexed.or_else(plain),
        None => plain,
    })
}

/// `input` reads all of `scan`.
fn over_files(criteria: Criteria, scan: Scan, input: Plan, session: &dyn Session) -> Result<Plan> {
    let solve = |criteria: Criteria, scan: &Scan, input: Plan| {
        let best_first =
            (scan.count() > 1).then(|| BestFirst::plan(&criteria, Arc::new(scan.clone())));
        Ok(best_first
            .transpose()?
            .flatten()
            .unwrap_or_else(|| in_two_stages(criteria, input)))
    };
    let Some(narrow) = scan.narrowed(&criteria.columns())? else {
        return solve(criteria, &scan, input);
    };
    let rows = narrow.plan_all(session.config().target_partitions())?;
    Ok(Fetch(scan).over([solve(criteria.narrowed(), &narrow, rows)?]))
}

fn in_two_stages(criteria: Criteria, input: Plan) -> Plan {
    let criteria = Arc::new(criteria);
    let reduced = Reducer::new(Arc::clone(&criteria)).over([input]);
    Final(criteria).over([reduced])
}
