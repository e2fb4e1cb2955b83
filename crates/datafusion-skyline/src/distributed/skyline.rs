//! The skyline operators of a cluster, without their expressions.

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExprRef;
use serde::{Deserialize, Serialize};

use super::operators::Described;
use crate::exec::{Operator, Plan, operator_of};
use crate::operators::skyline::{
    Computed, SkylineDealExec, SkylineExec, SkylineReduceExec, SkylineShareExec, Written,
};
use crate::spec::SkylineOptions;

#[derive(Serialize, Deserialize)]
pub(crate) struct Shape(Written, Stage);

#[derive(Serialize, Deserialize)]
enum Stage {
    SkylineReduceExec {
        by_bits: Vec<bool>,
        is_gathered: bool,
        is_thorough: bool,
    },
    SkylineExec,
    SkylineDealExec(Vec<u32>),
    SkylineShareExec,
}

pub(crate) fn describe(plan: &Plan) -> Described<Shape> {
    if let Some(&SkylineReduceExec {
        ref criteria,
        ref computed,
        is_gathered,
        is_thorough,
        ..
    }) = operator_of(plan)
    {
        let (exprs, by_bits) = computed.0.iter().cloned().unzip();
        return Some((
            Shape(
                criteria.written(),
                Stage::SkylineReduceExec {
                    by_bits,
                    is_gathered,
                    is_thorough,
                },
            ),
            exprs,
        ));
    }
    let (criteria, stage) = (operator_of(plan)
        .map(|SkylineExec(criteria)| (criteria, Stage::SkylineExec)))
    .or_else(|| {
        operator_of(plan).map(|SkylineDealExec { criteria, labels }| {
            (criteria, Stage::SkylineDealExec(labels.clone()))
        })
    })
    .or_else(|| {
        operator_of(plan)
            .map(|SkylineShareExec { criteria, .. }| (criteria, Stage::SkylineShareExec))
    })?;
    Some((Shape(criteria.written(), stage), Vec::new()))
}

impl Shape {
    pub(crate) fn rebuild(
        self,
        exprs: Vec<PhysicalExprRef>,
        input: Plan,
        schema: SchemaRef,
        options: &SkylineOptions,
    ) -> Plan {
        let criteria = self.0.read(options);
        match self.1 {
            Stage::SkylineReduceExec {
                by_bits,
                is_gathered,
                is_thorough,
            } => {
                let reducer = SkylineReduceExec::new(criteria)
                    .computing(Computed(exprs.into_iter().zip(by_bits).collect()))
                    .thorough(is_thorough);
                if is_gathered {
                    reducer.gathered()
                } else {
                    reducer
                }
                .over([input])
            }
            Stage::SkylineExec => SkylineExec(criteria).over([input]),
            Stage::SkylineDealExec(labels) => SkylineDealExec { criteria, labels }.over([input]),
            Stage::SkylineShareExec => SkylineShareExec { criteria, schema }.over([input]),
        }
    }
}
