//! Read-only descriptions of the extension's nodes in a logical plan.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Column;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;

use crate::logical::changes::{Changes, order_of_changes};
use crate::logical::{Preference, Skyline, node_of, plan_of};
use crate::sealed::Sealed;
use crate::spec::{DimensionSpec, Direction, Form, NullRule, SkylineOptions};

/// The extension's methods on a [`LogicalPlan`] that has not been optimized.
pub trait SkylineLogicalPlan: Sealed {
    /// The outermost skyline in the plan and its subqueries. `config` supplies the rule for NULL.
    fn outermost_skyline(&self, config: &ConfigOptions) -> Option<SkylineForm>;

    /// If the plan is a query with `EMIT CHANGES`, how its answer is sorted: the positions and
    /// directions of its first sort keys, as far as those are selected columns.
    fn order_of_changes(&self) -> Option<Vec<(usize, SortOptions)>>;
}

/// A skyline that [`SkylineLogicalPlan::outermost_skyline`] has found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum SkylineForm {
    /// One that compares the rows of a finite input by their dimensions alone.
    Plain(SkylineDescription),
    /// Any other, with the words of SQL that make it so, such as `EMIT CHANGES`.
    Other(String),
}

/// One `SKYLINE OF` clause of a plan.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SkylineDescription {
    /// The rows that are compared, with a column for each dimension.
    pub input: Arc<LogicalPlan>,
    /// The rows that the clause keeps, with the same columns.
    pub output: Arc<LogicalPlan>,
    /// In the order of the clause.
    pub dimensions: Vec<DimensionDescription>,
}

/// One dimension of a [`SkylineDescription`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DimensionDescription {
    /// The column of the input that holds its values. `NEAR` and `PRIOR TO` are each `MIN` of a
    /// computed column.
    pub column: Column,
    /// Its name in messages and plans.
    pub label: String,
    /// Whether greater values are better. `None` for `DIFF`, which only groups the rows.
    pub is_maximized: Option<bool>,
    /// What a NULL means, by the clause or else by the setting. `DIFF` makes no use of it.
    pub nulls: NullRule,
}

impl SkylineLogicalPlan for LogicalPlan {
    fn outermost_skyline(&self, config: &ConfigOptions) -> Option<SkylineForm> {
        let mut found = None;
        let search = self.apply_with_subqueries(|node| {
            found = other_form(node).map(SkylineForm::Other).or_else(|| {
                let skyline = node_of::<Skyline>(node)?.clone();
                let nulls = SkylineOptions::from_config(config).nulls;
                Some(SkylineForm::Plain(describe(skyline, nulls)))
            });
            Ok(match found {
                Some(_) => TreeNodeRecursion::Stop,
                None => TreeNodeRecursion::Continue,
            })
        });
        search.ok().and(found)
    }

    fn order_of_changes(&self) -> Option<Vec<(usize, SortOptions)>> {
        order_of_changes(self)
    }
}

/// The words of SQL that make `node` a `SkylineForm::Other`, if it is one.
fn other_form(node: &LogicalPlan) -> Option<String> {
    if node_of::<Changes>(node).is_some() {
        return Some("EMIT CHANGES".to_owned());
    }
    // A `Preference` is a variant such as `WITHIN`, or else `DIVERSE BY`, which is no skyline.
    let pick = node_of::<Preference>(node).filter(|pick| !matches!(pick.form, Form::Diverse(_)));
    let skyline = node_of::<Skyline>(node).map(|skyline| &skyline.spec);
    let mut dimensions = skyline.or(pick.map(|pick| &pick.spec))?.dimensions.iter();
    // A clause that refuses NULL, such as `LEVELS`, leaves its name on the dimensions.
    dimensions.find_map(|dimension| dimension.requires_complete_for.clone())
}

fn describe(mut skyline: Skyline, setting: NullRule) -> SkylineDescription {
    // The output must keep the rule for NULL that holds now, whatever is set later.
    for dimension in &mut skyline.spec.dimensions {
        dimension.direction = dimension.direction.or_nulls(setting);
    }
    let describe = |dimension: &DimensionSpec| {
        let (is_maximized, nulls) = match dimension.direction {
            Direction::Min(nulls) => (Some(false), nulls),
            Direction::Max(nulls) => (Some(true), nulls),
            Direction::Diff => (None, None),
        };
        Some(DimensionDescription {
            column: dimension.column().ok()?.clone(),
            label: dimension.label.clone(),
            is_maximized,
            nulls: nulls.unwrap_or(setting),
        })
    };
    SkylineDescription {
        dimensions: Vec::from_iter(skyline.spec.dimensions.iter().filter_map(describe)),
        input: Arc::clone(&skyline.input),
        output: Arc::new(plan_of(skyline)),
    }
}
