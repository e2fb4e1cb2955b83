//! A join whose skyline can be computed from its two sides.
//!
//! The *ranked* dimensions are the `MIN` and `MAX` ones; `DIFF` ones only group the rows. A side's
//! *kernel* is the skyline algorithm for its own dimensions.

use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::projection::ProjectionExprs;
use skyline_kernels::SkylineKernel;

use crate::exec::JoinSpec;

/// An inner equi-join under some projections, each of whose dimensions reads one side alone.
#[derive(Debug)]
pub(crate) struct SkylineJoinSpec {
    pub(crate) sides: [SideSpec; 2],
    pub(crate) join: JoinSpec,
    /// What the projections make of a joined row.
    pub(crate) outputs: ProjectionExprs,
    /// For each of [`BoundSkyline::columns`], its side and its position in that side's
    /// `dimensions`.
    pub(crate) origins: Vec<(usize, usize)>,
}

/// One side's join keys and dimensions, as expressions of its rows.
#[derive(Debug)]
pub(crate) struct SideSpec {
    pub(crate) keys: Vec<PhysicalExprRef>,
    /// The ranked dimensions first, one for each criterion of `kernel`, and then the `DIFF` ones.
    pub(crate) dimensions: Vec<PhysicalExprRef>,
    pub(crate) kernel: SkylineKernel,
}

impl SideSpec {
    pub(crate) fn has_diffs(&self) -> bool {
        self.dimensions.len() > self.kernel.criteria.len()
    }
}
