//! The skyline and the stop of a query with `EMIT CHANGES`, as expressions of its rows.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use skyline_kernels::{ArrivalColumns, TopNWindow};

use super::Exprs;
use crate::exec::batches::{evaluate, unnamed};
use crate::logical::changes::Changes;
use crate::operators::skyline::BoundSkyline;
use crate::spec::{SkylineOptions, StopSpec};

#[derive(Debug)]
pub(super) struct ContinuousQuery {
    pub(super) shown: String,
    /// Over the values of `dimensions`.
    pub(super) criteria: Option<BoundSkyline>,
    dimensions: Vec<PhysicalExprRef>,
    stop: Option<(StopSpec<PhysicalExprRef>, Vec<SortOptions>)>,
    keys: Vec<PhysicalExprRef>,
    per: Vec<PhysicalExprRef>,
}

impl ContinuousQuery {
    pub(super) fn of(node: &Changes, exprs: &Exprs) -> Result<Self> {
        let (spec, top, options) = (
            node.query.spec.as_ref(),
            node.query.top.as_ref(),
            SkylineOptions::from_config(exprs.session.config_options()),
        );
        let order = || top.into_iter().flat_map(|top| &top.order);
        let stop = top.map(|top| {
            let clause = top.spec.try_map(|number| exprs.one(number))?;
            Result::<_>::Ok((
                clause,
                order()
                    .map(|key| SortOptions::new(!key.asc, key.nulls_first))
                    .collect(),
            ))
        });
        Ok(Self {
            shown: node.show(),
            criteria: spec.map(|spec| {
                BoundSkyline::new(spec, (0..spec.dimensions.len()).collect(), &options)
                    .with_warnings(exprs.session, false)
            }),
            dimensions: exprs.all(
                spec.iter()
                    .flat_map(|spec| &spec.dimensions)
                    .map(|axis| &axis.expr),
            )?,
            stop: stop.transpose()?,
            keys: exprs.all(order().map(|key| &key.expr))?,
            per: exprs.all(top.iter().flat_map(|top| &top.per))?,
        })
    }

    pub(super) fn top(&self) -> Result<Option<TopNWindow>> {
        let Some((clause, order)) = &self.stop else {
            return Ok(None);
        };
        let quota = clause.evaluate()?;
        Ok(Some(TopNWindow {
            order: order.clone(),
            end: quota.end(),
            with_ties: clause.with_ties,
            window: Box::new(move |rows| quota.window(rows)),
        }))
    }

    /// All but the payload. A NULL that has no place is an error.
    pub(super) fn columns(&self, rows: &RecordBatch) -> Result<ArrivalColumns> {
        let mut columns = ArrivalColumns {
            keys: evaluate(&self.keys, rows)?,
            per: evaluate(&self.per, rows)?,
            ..ArrivalColumns::default()
        };
        if let Some(criteria) = &self.criteria {
            let dimensions = unnamed(evaluate(&self.dimensions, rows)?, rows.num_rows())?;
            criteria.check(&dimensions, &mut Vec::new())?;
            criteria.observe(&dimensions);
            columns.dimensions = criteria.keys(&dimensions);
            columns.diffs = columns.dimensions.split_off(criteria.kernel.criteria.len());
        }
        Ok(columns)
    }
}
