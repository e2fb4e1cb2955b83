//! The functions that our clauses are computed with. SQL cannot name them, so no registry has them.

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use serde::{Deserialize, Serialize};

use crate::functions::{Comparison, Distance, Priority, Shortfall};
use crate::spec::Direction;

/// One such function, with its parameters.
#[derive(Serialize, Deserialize)]
pub(super) enum SerializedFunction {
    /// How far a value is from a target, as for `NEAR`.
    Distance(Distance),
    /// `PRIOR TO`: several values as one that is smaller for the better row.
    Priority(Vec<Direction>),
    /// `RELAX`: the distance by which a comparison fails.
    Shortfall {
        comparison: Comparison,
        /// Whether the result is NULL, and not 0, where the comparison holds.
        is_rank: bool,
    },
}

impl SerializedFunction {
    /// `None` for any other function.
    pub(super) fn try_from_udf(function: &ScalarUDF) -> Option<Self> {
        let function = function.inner();
        if let Some(distance) = function.downcast_ref() {
            return Some(Self::Distance(*distance));
        }
        if let Some(priority) = function.downcast_ref::<Priority>() {
            return Some(Self::Priority(priority.directions.clone()));
        }
        let shortfall = function.downcast_ref::<Shortfall>()?;
        Some(Self::Shortfall {
            comparison: shortfall.comparison,
            is_rank: shortfall.is_rank(),
        })
    }

    pub(super) fn into_udf(self) -> Arc<ScalarUDF> {
        Arc::new(match self {
            Self::Distance(distance) => distance.into(),
            Self::Priority(directions) => Priority::new(directions).into(),
            Self::Shortfall {
                comparison,
                is_rank,
            } => Shortfall::new(comparison, is_rank).into(),
        })
    }
}
