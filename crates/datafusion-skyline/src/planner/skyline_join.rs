//! Plans the skyline of an equi-join from its two sides, without building the join.
//!
//! The optimizer may have put two *reducers* on a side, which drop rows that are dominated within
//! their join key. SFSJ, the Sort-First-Skyline-Join, takes each side's best rows first and stops
//! early. The *ranked* dimensions are the `MIN` and `MAX` ones; `DIFF` ones only group the rows.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use skyline_kernels::SkylineKernel;

use super::indexes::{IndexChooser, IndexedPlan};
use super::inner_join::{InnerJoin, on_one_side};
use super::planning::Planning;
use crate::exec::{Operator, Plan};
use crate::operators::join::{
    BlockSource, SideSpec, SkylineJoinExec, SkylineJoinSpec, SortedAccessExec,
};
use crate::operators::skyline::{BoundSkyline, SkylineReduceExec};
use crate::scan::{BlockBounds, Blocks, ParquetScan};
use crate::spec::JoinStrategy;

/// The operator for the skyline of `input`, if that is a suitable join and the settings allow it.
pub(super) async fn plan(
    skyline: &BoundSkyline,
    input: &Plan,
    planning: &Planning<'_>,
) -> Result<Option<Plan>> {
    // The operator reduces each key itself. The first of a side's two reducers stays to keep memory
    // low, except under SFSJ, whose point is to look at few rows.
    let needless_reducers = match planning.options.join_strategy {
        JoinStrategy::Auto => 1,
        JoinStrategy::Sfsj => 2,
        JoinStrategy::JoinFirst | JoinStrategy::Reduce => return Ok(None),
    };
    let Some((spec, inputs)) = recognise(input, skyline)? else {
        return Ok(None);
    };
    let join = SkylineJoinExec {
        spec: Arc::new(spec),
        skyline: skyline.clone(),
        schema: input.schema(),
        strategy: planning.options.join_strategy,
        pulling: planning.options.sfsj_pulling,
    };
    let without_reducers = |count| {
        let strip = |input| (0..count).fold(input, |input, _| SkylineReduceExec::input_of(input));
        inputs.clone().map(strip)
    };
    let plain = join.clone().over(without_reducers(needless_reducers));
    let indexed = through_indexes(join, without_reducers(2), planning.session).await?;
    Ok(Some(match indexed {
        // `plain` reads no index. It runs only if the indexed plan fails at run time.
        Some(indexed) => indexed.or_else(plain),
        None => plain,
    }))
}

/// An inner equi-join under the projections of `plan`, and its inputs. Each dimension must read one
/// side alone, and each side must have a ranked dimension.
fn recognise(plan: &Plan, skyline: &BoundSkyline) -> Result<Option<(SkylineJoinSpec, [Plan; 2])>> {
    let Some(InnerJoin {
        join,
        inputs,
        outputs,
    }) = InnerJoin::try_from_plan(plan)?
    else {
        return Ok(None);
    };
    // `is_plain`: no `LEVELS`, `SKYBAND` or `EACH`.
    if !skyline.is_plain() || join.on.is_empty() || join.filter.is_some() {
        return Ok(None);
    }
    let (left_keys, right_keys) = join.on.iter().cloned().unzip();
    let mut sides = [left_keys, right_keys].map(|keys| SideSpec {
        keys,
        dimensions: Vec::new(),
        kernel: SkylineKernel {
            criteria: Vec::new(),
            ..skyline.kernel.clone()
        },
    });
    let columns = skyline.columns();
    let left_columns = inputs[0].schema().fields().len();
    let mut origins = vec![(0, 0); columns.len()];
    for (position, column) in skyline.key_columns().enumerate() {
        let Some((side, expr)) = on_one_side(&outputs.as_ref()[column].expr, left_columns)? else {
            return Ok(None);
        };
        let spec = &mut sides[side];
        origins[columns.partition_point(|&other| other < column)] = (side, spec.dimensions.len());
        spec.dimensions.push(expr);
        let criterion = skyline.kernel.criteria.get(position);
        spec.kernel.criteria.extend(criterion);
    }
    let both_are_ranked = sides.iter().all(|side| !side.kernel.criteria.is_empty());
    let spec = SkylineJoinSpec {
        sides,
        join,
        outputs,
        origins,
    };
    Ok(both_are_ranked.then_some((spec, inputs)))
}

/// `join` with *sorted access* to each input that has an index: its blocks (runs of rows with
/// bounds) are read best first, and only while they can matter. `None` unless both inputs are scans
/// and one has an index.
async fn through_indexes(
    join: SkylineJoinExec,
    mut inputs: [Plan; 2],
    session: &dyn Session,
) -> Result<Option<IndexedPlan>> {
    if join.spec.sides.iter().any(SideSpec::has_diffs) || !IndexChooser::exist(session) {
        return Ok(None);
    }
    let mut sides = Vec::new();
    for (input, side) in inputs.iter().zip(&join.spec.sides) {
        let Some(scan) = ParquetScan::try_from_plan(input, session).await? else {
            return Ok(None);
        };
        sides.push(block_source(scan, side, session)?);
    }
    let sources = [0, 1].map(|side| Arc::clone(&sides[side].plan));
    let mut names = Vec::new();
    for (side, indexed) in sides.into_iter().enumerate() {
        if !indexed.names.is_empty() {
            let spec = Arc::clone(&join.spec);
            let sources = sources.clone();
            inputs[side] = SortedAccessExec {
                spec,
                side,
                sources,
            }
            .over([]);
            names.extend(indexed.names);
        }
    }
    let plan = join.over(inputs);
    Ok((!names.is_empty()).then_some(IndexedPlan { names, plan }))
}

/// The blocks of an index of `scan`. If no index serves, the scan's row groups, with no names.
fn block_source(
    scan: ParquetScan,
    side: &SideSpec,
    session: &dyn Session,
) -> Result<IndexedPlan<Arc<BlockSource>>> {
    let dimensions =
        (side.dimensions.iter()).map(|dimension| scan.outputs.unproject_expr(dimension));
    let dimensions = dimensions.collect::<Result<Vec<_>>>()?;
    let bounds =
        |blocks: &dyn Blocks| BlockBounds::for_skyline(blocks, &dimensions, &side.kernel.criteria);
    let indexed = IndexChooser::for_scan(&scan, session).by_blocks(&dimensions, |blocks| {
        Ok(bounds(&*blocks)?.map(|bounds| Arc::new(BlockSource { blocks, bounds })))
    })?;
    if let Some(indexed) = indexed {
        return Ok(indexed);
    }
    let bounds = bounds(&scan)?.unwrap_or_else(|| BlockBounds::unknown(scan.count()));
    let blocks = Arc::new(scan);
    Ok(IndexedPlan {
        names: Vec::new(),
        plan: Arc::new(BlockSource { blocks, bounds }),
    })
}
