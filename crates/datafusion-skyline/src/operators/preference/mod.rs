//! The operators that compare each row with all others of its group, which has the same `DIFF`
//! values. There is one for each [`Form`], or feature of the language.
//!
//! They hold their input in memory, and do not spill. A skyline below has usually made it small.
//!
//! - `depth`: `skyline_level()` and `skyline_dominators()`.
//! - `within`: `WITHIN`. `tolerance` converts its distances to the unit of their dimensions.
//! - `reverse`: `REVERSE SKYLINE OF`.
//! - `diverse`: `DIVERSE BY`.
//! - `groupwise`: what the operators share.

mod depth;
mod diverse;
mod groupwise;
mod reverse;
mod tolerance;
mod within;

use datafusion::physical_expr::PhysicalExprRef;

use self::depth::SkylineDepthExec;
use self::diverse::DiverseExec;
pub(crate) use self::groupwise::Groupwise;
use self::reverse::ReverseSkylineExec;
use self::within::SkylineWithinExec;
use crate::exec::{Operator, Plan, operator_of};
use crate::spec::Form;

impl Groupwise {
    /// The operator of `form`, over these dimensions and groups.
    pub(crate) fn into_operator(self, form: Form<PhysicalExprRef>, inputs: Vec<Plan>) -> Plan {
        let groups = self;
        match form {
            Form::Depth { depth, name } => SkylineDepthExec {
                groups,
                depth,
                name,
            }
            .over(inputs),
            Form::Within { tolerances } => SkylineWithinExec { groups, tolerances }.over(inputs),
            Form::Reverse { targets } => ReverseSkylineExec { groups, targets }.over(inputs),
            Form::Diverse(spec) => DiverseExec { groups, spec }.over(inputs),
        }
    }

    /// Undoes [`Self::into_operator`]. `None` if `plan` is another operator.
    pub(crate) fn from_operator(plan: &Plan) -> Option<(&Self, Form<PhysicalExprRef>)> {
        if let Some(SkylineDepthExec {
            groups,
            depth,
            name,
        }) = operator_of(plan)
        {
            let depth = *depth;
            let name = name.clone();
            Some((groups, Form::Depth { depth, name }))
        } else if let Some(SkylineWithinExec { groups, tolerances }) = operator_of(plan) {
            let tolerances = tolerances.clone();
            Some((groups, Form::Within { tolerances }))
        } else if let Some(ReverseSkylineExec { groups, targets }) = operator_of(plan) {
            let targets = targets.clone();
            Some((groups, Form::Reverse { targets }))
        } else {
            let DiverseExec { groups, spec } = operator_of(plan)?;
            Some((groups, Form::Diverse(spec.clone())))
        }
    }
}
