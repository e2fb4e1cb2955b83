//! The operators that run on a cluster, taken apart for a codec and put together again.
//!
//! A stop is a `STOP AFTER`, a top-N. A reducer drops rows early that cannot matter. A share is the
//! part of a skyline's candidates that one task decides, and `SkylineDeal` copies the rows for each
//! share. A `Preference` applies a `Form`: a depth for each row, `WITHIN`, `REVERSE` or `DIVERSE
//! BY`. To bind is to add what the receiving session and the input supply.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err};
use datafusion::physical_expr::PhysicalExprRef;
use serde::{Deserialize, Serialize};
use skyline_kernels::Order;

use super::expr_table::{ExprId, ExprTable, SortKey};
use crate::datasource::{RemoteTextScanExec, TableLocation, scan_location};
use crate::exec::{Operator, Plan, operator_of};
use crate::operators::preference::Groupwise;
use crate::operators::skyline::{
    BoundSkyline, ComputedDimension, SkylineDealExec, SkylineExec, SkylineReduceExec,
    SkylineShareExec,
};
use crate::operators::stop::{BoundStop, FirstRowsExec, StopExec, StopReduceExec};
use crate::spec::{Form, SkylineOptions, SkylineSpec, StopSpec};
use crate::workarounds::PropertyBarrierExec;

/// An operator without its inputs. An [`ExprId`] stands for each of its expressions. The variants and
/// their fields are those of the operators of the same names, which document them.
#[derive(Serialize, Deserialize)]
pub(super) enum SerializedOperator {
    Skyline(SerializedSkyline),
    SkylineReduce {
        skyline: SerializedSkyline,
        /// Each computed dimension, and whether it is compared by its bits, as a float that groups
        /// rows is, so that `0.0` and `-0.0` stay apart.
        computed: Vec<(ExprId, bool)>,
        is_key_partitioned: bool,
        is_before_shuffle: bool,
    },
    SkylineDeal {
        skyline: SerializedSkyline,
        /// For each task, a number whose hash sends a row to that task.
        labels: Vec<u32>,
    },
    SkylineShare(SerializedSkyline),
    Preference {
        skyline: SerializedSkyline,
        /// The clause as EXPLAIN prints it.
        shown: String,
        form: Form<ExprId>,
    },
    Stop(SerializedStop),
    StopReduce {
        stop: SerializedStop,
        /// A filter that the reducer applies too.
        condition: Option<ExprId>,
    },
    /// A stop whose input is in order already.
    FirstRows(SerializedStop),
    TextScan {
        location: TableLocation,
        columns: Vec<usize>,
    },
    /// Hides orders and constants that DataFusion would wrongly claim.
    PropertyBarrier,
}

impl SerializedOperator {
    /// `None` if `plan` is no operator of ours, or one that cannot run on a cluster.
    pub(super) fn try_from_plan(
        plan: &Plan,
        exprs: &mut ExprTable<PhysicalExprRef>,
    ) -> Result<Option<Self>> {
        Ok(Some(
            if let Some(SkylineExec { skyline }) = operator_of(plan) {
                Self::Skyline(SerializedSkyline::new(skyline))
            } else if let Some(reducer) = operator_of::<SkylineReduceExec>(plan) {
                let computed = reducer.computed.iter();
                Self::SkylineReduce {
                    skyline: SerializedSkyline::new(&reducer.skyline),
                    computed: computed
                        .map(|dimension| (exprs.add(&dimension.expr), dimension.by_bits))
                        .collect(),
                    is_key_partitioned: reducer.is_key_partitioned,
                    is_before_shuffle: reducer.is_before_shuffle,
                }
            } else if let Some(SkylineDealExec { skyline, labels }) = operator_of(plan) {
                Self::SkylineDeal {
                    skyline: SerializedSkyline::new(skyline),
                    labels: labels.clone(),
                }
            } else if let Some(SkylineShareExec { skyline, .. }) = operator_of(plan) {
                Self::SkylineShare(SerializedSkyline::new(skyline))
            } else if let Some((groups, form)) = Groupwise::from_operator(plan) {
                Self::Preference {
                    skyline: SerializedSkyline::new(&groups.skyline),
                    shown: groups.shown.clone(),
                    form: form.try_map(|expr| Ok(exprs.add(expr)))?,
                }
            } else if let Some(StopExec { stop }) = operator_of(plan) {
                Self::Stop(SerializedStop::try_new(stop, exprs)?)
            } else if let Some(StopReduceExec { stop, condition }) = operator_of(plan) {
                Self::StopReduce {
                    stop: SerializedStop::try_new(stop, exprs)?,
                    condition: condition.as_ref().map(|expr| exprs.add(expr)),
                }
            } else if let Some(FirstRowsExec { stop }) = operator_of(plan) {
                Self::FirstRows(SerializedStop::try_new(stop, exprs)?)
            } else if let Some(scan) = operator_of::<RemoteTextScanExec>(plan) {
                Self::TextScan {
                    location: scan.location.clone(),
                    columns: scan.columns.clone(),
                }
            } else if plan.is::<PropertyBarrierExec>() {
                Self::PropertyBarrier
            } else {
                return Ok(None);
            },
        ))
    }

    /// The operator over `inputs`. `schema` is that of its output.
    pub(super) fn into_plan(
        self,
        exprs: &ExprTable<PhysicalExprRef>,
        inputs: &[Plan],
        schema: SchemaRef,
        options: &SkylineOptions,
    ) -> Result<Plan> {
        if inputs.is_empty() && !matches!(self, Self::TextScan { .. }) {
            return internal_err!("an operator has lost its input");
        }
        let bind_stop = |stop: SerializedStop| stop.bind(exprs, inputs[0].schema(), options);
        Ok(match self {
            Self::Skyline(skyline) => {
                let skyline = skyline.bind(options);
                SkylineExec { skyline }.over(inputs)
            }
            Self::SkylineReduce {
                skyline,
                computed,
                is_key_partitioned,
                is_before_shuffle,
            } => {
                let computed = computed.into_iter().map(|(expr, by_bits)| {
                    let expr = exprs.get(&expr)?;
                    Ok(ComputedDimension { expr, by_bits })
                });
                let mut reducer = SkylineReduceExec::new(skyline.bind(options))
                    .with_computed(computed.collect::<Result<_>>()?)
                    .before_shuffle(is_before_shuffle);
                reducer.is_key_partitioned = is_key_partitioned;
                reducer.over(inputs)
            }
            Self::SkylineDeal { skyline, labels } => {
                let skyline = skyline.bind(options);
                SkylineDealExec { skyline, labels }.over(inputs)
            }
            Self::SkylineShare(skyline) => {
                let skyline = skyline.bind(options);
                SkylineShareExec { skyline, schema }.over(inputs)
            }
            Self::Preference {
                skyline,
                shown,
                form,
            } => {
                let skyline = skyline.bind(options);
                let form = form.try_map(|expr| exprs.get(expr))?;
                Groupwise { skyline, shown }.into_operator(form, inputs.to_vec())
            }
            Self::Stop(stop) => StopExec {
                stop: bind_stop(stop)?,
            }
            .over(inputs),
            Self::StopReduce { stop, condition } => {
                let stop = bind_stop(stop)?;
                let condition = condition.map(|expr| exprs.get(&expr)).transpose()?;
                StopReduceExec { stop, condition }.over(inputs)
            }
            Self::FirstRows(stop) => FirstRowsExec {
                stop: bind_stop(stop)?,
            }
            .over(inputs),
            Self::TextScan { location, columns } => scan_location(location, columns, schema),
            Self::PropertyBarrier => PropertyBarrierExec::over(Arc::clone(&inputs[0])),
        })
    }
}

/// A [`BoundSkyline`], without what it takes from the session.
#[derive(Serialize, Deserialize)]
pub(super) struct SerializedSkyline {
    spec: SkylineSpec,
    /// The position of each dimension in the input.
    columns: Vec<usize>,
}

impl SerializedSkyline {
    fn new(skyline: &BoundSkyline) -> Self {
        Self {
            spec: skyline.spec(),
            columns: skyline.key_columns().collect(),
        }
    }

    fn bind(self, options: &SkylineOptions) -> Arc<BoundSkyline> {
        Arc::new(BoundSkyline::new(&self.spec, self.columns, options))
    }
}

/// A [`BoundStop`], without what it takes from the session and from its input.
#[derive(Serialize, Deserialize)]
pub(super) struct SerializedStop {
    /// Each with its position in the input.
    keys: Vec<SortKey<usize>>,
    /// The grouping columns of `PER`.
    per: Vec<usize>,
    spec: StopSpec<ExprId>,
    is_sorted: bool,
}

impl SerializedStop {
    fn try_new(stop: &BoundStop, exprs: &mut ExprTable<PhysicalExprRef>) -> Result<Self> {
        let key = |(&value, options): (&usize, &SortOptions)| SortKey {
            value,
            descending: options.descending,
            nulls_first: options.nulls_first,
        };
        Ok(Self {
            keys: stop.keys.iter().zip(&stop.order.keys).map(key).collect(),
            per: stop.per.clone(),
            spec: stop.spec.try_map(|expr| Ok(exprs.add(expr)))?,
            is_sorted: stop.is_sorted,
        })
    }

    fn bind(
        self,
        exprs: &ExprTable<PhysicalExprRef>,
        schema: SchemaRef,
        options: &SkylineOptions,
    ) -> Result<Arc<BoundStop>> {
        let directions =
            (self.keys.iter()).map(|key| SortOptions::new(key.descending, key.nulls_first));
        Ok(Arc::new(BoundStop {
            order: Order {
                keys: directions.collect(),
                backend: options.backend(),
            },
            keys: self.keys.iter().map(|key| key.value).collect(),
            per: self.per,
            spec: self.spec.try_map(|expr| exprs.get(expr))?,
            is_sorted: self.is_sorted,
            // A setting for tests, and a note for EXPLAIN: neither changes the answer.
            bias: options.estimate_bias,
            schema,
            unused_indexes: None,
        }))
    }
}
