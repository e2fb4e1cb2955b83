//! A skyline in a plan, opened up for questions about it.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Column, Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::functions::math::expr_fn::isnan;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit, when};

use crate::logical::changes::Changes;
use crate::logical::{Pick, Rule, Skyline, node_of, plan_of};
use crate::spec::{DimensionSpec, Direction, NullRule, SkylineOptions};

/// One `SKYLINE OF` clause, with the rows that competed in it.
#[derive(Debug, Clone)]
pub struct Contest {
    /// Its dimensions have the rule for NULL that held when it ran.
    skyline: Skyline,
}

/// A dimension of a [`Contest`].
#[derive(Debug, Clone)]
pub struct Measure {
    /// Its values, in the contest's rows.
    pub column: Column,
    /// As the user wrote it.
    pub label: String,
    /// `None` for `DIFF`.
    pub is_maximized: Option<bool>,
}

impl Contest {
    /// The outermost skyline of `plan` or, if that is no plain one, the name of its form.
    pub fn in_plan(plan: &LogicalPlan, config: &ConfigOptions) -> Option<Result<Self, String>> {
        let mut found = None;
        plan.apply_with_subqueries(|plan| {
            let pick = node_of::<Pick>(plan).filter(|pick| pick.rule != Rule::Diverse);
            let spec = node_of::<Skyline>(plan)
                .map(|skyline| &skyline.spec)
                .or(pick.map(|pick| &pick.spec));
            found = match spec.and_then(|spec| {
                spec.dimensions
                    .iter()
                    .find_map(|axis| axis.requires_complete_for.clone())
            }) {
                Some(form) => Some(Err(form)),
                None if node_of::<Changes>(plan).is_some() => Some(Err("EMIT CHANGES".to_owned())),
                None => node_of::<Skyline>(plan).cloned().map(Ok),
            };
            Ok(if found.is_some() {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })
        .ok()?;
        Some(found?.map(|mut skyline| {
            for axis in &mut skyline.spec.dimensions {
                axis.direction = axis.direction.or_nulls(SkylineOptions::of(config).nulls);
            }
            Self { skyline }
        }))
    }

    /// The rows that competed.
    pub fn entrants(&self) -> LogicalPlan {
        LogicalPlan::clone(&self.skyline.input)
    }

    /// The rows that won.
    pub fn winners(&self) -> LogicalPlan {
        plan_of(self.skyline.clone())
    }

    /// Its dimensions.
    pub fn measures(&self) -> Vec<Measure> {
        let measure = |axis: &DimensionSpec| {
            Some(Measure {
                column: axis.column().ok()?.clone(),
                label: axis.label.clone(),
                is_maximized: (axis.direction != Direction::Diff)
                    .then_some(matches!(axis.direction, Direction::Max(_))),
            })
        };
        self.skyline
            .spec
            .dimensions
            .iter()
            .filter_map(measure)
            .collect()
    }

    /// A condition on the entrants: that they dominate a row with these `values` of the measures.
    pub fn dominates(&self, values: &[ScalarValue]) -> Result<Expr> {
        let (mut worse, mut better) = (Vec::new(), Vec::new());
        for (dimension, value) in self.skyline.spec.dimensions.iter().zip(values) {
            let (own, other) = (dimension.expr.clone(), lit(value.clone()));
            let data_type = own.get_type(self.skyline.input.schema())?;
            let beats = |a: &Expr, b: &Expr, direction| beats(a, b, direction, &data_type);
            match dimension.direction {
                Direction::Diff => {
                    let any_order = Direction::Min(Some(NullRule::Last));
                    worse.extend([
                        beats(&own, &other, any_order)?,
                        beats(&other, &own, any_order)?,
                    ]);
                }
                direction => {
                    worse.push(beats(&other, &own, direction)?);
                    better.push(beats(&own, &other, direction)?);
                }
            }
        }
        let any = |conditions: Vec<Expr>| {
            conditions
                .into_iter()
                .reduce(Expr::or)
                .unwrap_or(lit(false))
        };
        Ok(any(better).and(!any(worse)))
    }
}

/// Whether `a` is better than `b`. It is never NULL.
fn beats(a: &Expr, b: &Expr, direction: Direction, data_type: &DataType) -> Result<Expr> {
    let (a, b) = (a.clone(), b.clone());
    let in_order = |a: Expr, b: Expr| {
        if matches!(direction, Direction::Max(_)) {
            a.gt(b)
        } else {
            a.lt(b)
        }
    };
    let by_value = match data_type.is_floating() {
        // DataFusion puts -0.0 below 0.0, and NaN at either end.
        true => {
            let are_zeros = |x: &Expr| x.clone().between(lit(-0.0), lit(0.0));
            let by_number = in_order(a.clone(), b.clone()).and(!are_zeros(&a).and(are_zeros(&b)));
            (!isnan(a.clone())).and(isnan(b.clone()).or(by_number))
        }
        false => in_order(a.clone(), b.clone()),
    };
    let by_absence = match direction {
        Direction::Min(Some(NullRule::First)) | Direction::Max(Some(NullRule::First)) => {
            b.clone().is_not_null()
        }
        Direction::Min(Some(NullRule::Last)) | Direction::Max(Some(NullRule::Last)) => {
            a.clone().is_not_null()
        }
        _ => lit(false),
    };
    when(a.is_null().or(b.is_null()), by_absence).otherwise(by_value)
}
