//! Tells a cluster's scheduler from a session that runs its own plans.

use datafusion::catalog::Session;

/// The extension of a session's configuration that marks it as a scheduler's.
pub(crate) struct OnCluster;

/// Whether `session` plans for executors, whose operators may read nothing but their inputs.
pub(crate) fn is_on_cluster(session: &dyn Session) -> bool {
    session.config().get_extension::<OnCluster>().is_some()
}
