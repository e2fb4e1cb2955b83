//! What CREATE INDEX says of a column.

use serde::{Deserialize, Serialize};

/// The direction of a column in a skyline index. Its serialised form is part of the index format.
///
/// `Min` and `Max` say which values are better, and `Diff` makes the column a grouping one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IndexDirection {
    Min,
    Max,
    Diff,
}
