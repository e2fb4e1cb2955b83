//! The stop operators of a cluster, without their expressions.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::{Result, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use serde::{Deserialize, Serialize};
use skyline_kernels::Order;

use super::operators::Described;
use crate::exec::{Operator, Plan, operator_of};
use crate::operators::stop::{BoundStop, FirstRowsExec, LimitExprs, StopExec, StopReduceExec};
use crate::spec::{CountKind, SkylineOptions};

/// The expressions are the count, the offset and any condition.
#[derive(Serialize, Deserialize)]
pub(crate) struct Shape {
    stage: Stage,
    /// Each column, whether it descends, and whether its NULLs come first.
    keys: Vec<(usize, bool, bool)>,
    per: Vec<usize>,
    unit: CountKind,
    keeps_offset: bool,
    with_ties: bool,
    is_sorted: bool,
}

#[derive(Serialize, Deserialize)]
enum Stage {
    Local,
    Final,
    FirstRowsExec,
}

pub(crate) fn describe(plan: &Plan) -> Described<Shape> {
    let (ranking, stage, condition) = (operator_of(plan)
        .map(|StopExec(ranking)| (ranking, Stage::Final, None)))
    .or_else(|| {
        operator_of(plan).map(|FirstRowsExec(ranking)| (ranking, Stage::FirstRowsExec, None))
    })
    .or_else(|| {
        operator_of(plan)
            .map(|StopReduceExec { ranking, condition }| (ranking, Stage::Local, condition.clone()))
    })?;
    let LimitExprs {
        count,
        unit,
        offset,
        keeps_offset,
        with_ties,
    } = ranking.clause.clone();
    let keys = ranking
        .keys
        .iter()
        .zip(&ranking.order.keys)
        .map(|(&key, order)| (key, order.descending, order.nulls_first))
        .collect();
    let shape = Shape {
        stage,
        keys,
        per: ranking.per.clone(),
        unit,
        keeps_offset,
        with_ties,
        is_sorted: ranking.is_sorted,
    };
    Some((
        shape,
        [count, offset].into_iter().chain(condition).collect(),
    ))
}

impl Shape {
    pub(crate) fn rebuild(
        self,
        exprs: Vec<PhysicalExprRef>,
        input: Plan,
        options: &SkylineOptions,
    ) -> Result<Plan> {
        let (
            Self {
                stage,
                keys,
                per,
                unit,
                keeps_offset,
                with_ties,
                is_sorted,
            },
            mut exprs,
        ) = (self, exprs.into_iter());
        let (Some(count), Some(offset), condition) = (exprs.next(), exprs.next(), exprs.next())
        else {
            return internal_err!("a stop has lost its count");
        };
        let (keys, order) = keys
            .into_iter()
            .map(|(key, descending, nulls_first)| (key, SortOptions::new(descending, nulls_first)))
            .unzip();
        let ranking = Arc::new(BoundStop {
            order: Order {
                keys: order,
                backend: options.backend(),
            },
            keys,
            per,
            clause: LimitExprs {
                count,
                unit,
                offset,
                keeps_offset,
                with_ties,
            },
            is_sorted,
            bias: options.estimate_bias,
            schema: input.schema(),
            unused_indexes: None,
        });
        Ok(match stage {
            Stage::Local => StopReduceExec { ranking, condition }.over([input]),
            Stage::Final => StopExec(ranking).over([input]),
            Stage::FirstRowsExec => FirstRowsExec(ranking).over([input]),
        })
    }
}
