//! An operator's share of the memory pool.

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryReservation, human_readable_size};
use datafusion::physical_plan::metrics::Gauge;

use super::task::Task;

/// A memory reservation with a ceiling.
///
/// A pool serves whoever asks first. An operator that took all of it would starve its own input and
/// its other partitions, which cannot spill in its place. The ceilings below are fractions of the
/// pool, which an operator's partitions share equally.
pub(crate) struct MemoryBudget {
    reservation: MemoryReservation,
    ceiling: usize,
    peak: Gauge,
}

impl MemoryBudget {
    /// A half, for rows that the answer needs and that must otherwise spill.
    pub(crate) fn required(task: &Task) -> Self {
        Self::new(task, 2)
    }

    /// A third, for the inputs of a join, whose result needs memory beside them.
    pub(crate) fn for_join_inputs(task: &Task) -> Self {
        Self::new(task, 3)
    }

    /// An eighth, for rows that could just as well be passed on.
    pub(crate) fn optional(task: &Task) -> Self {
        Self::new(task, 8)
    }

    /// No ceiling, for rows that cannot spill, where a ceiling would only make the query fail
    /// sooner.
    pub(crate) fn unbounded(task: &Task) -> Self {
        Self {
            // `false`: the consumer cannot spill.
            reservation: task.reservation(false),
            ceiling: usize::MAX,
            peak: task.peak_memory.clone(),
        }
    }

    fn new(task: &Task, divisor: usize) -> Self {
        let ceiling = match task.context.memory_pool().memory_limit() {
            MemoryLimit::Finite(bytes) => bytes / divisor / task.partitions.max(1),
            _ => usize::MAX,
        };
        Self {
            // `true`: the consumer can spill, so a fair pool keeps it to its share.
            reservation: task.reservation(true),
            ceiling,
            peak: task.peak_memory.clone(),
        }
    }

    /// Lowers the ceiling to `bytes`, which also holds under a pool without a limit.
    pub(crate) fn at_most(mut self, bytes: usize) -> Self {
        self.ceiling = self.ceiling.min(bytes);
        self
    }

    pub(crate) fn size(&self) -> usize {
        self.reservation.size()
    }

    pub(crate) fn try_grow(&self, bytes: usize) -> Result<()> {
        // An empty budget has nothing to spill, so its first request may exceed the ceiling.
        if self.size() > 0 && bytes > self.ceiling.saturating_sub(self.size()) {
            let name = self.reservation.consumer().name();
            let ceiling = human_readable_size(self.ceiling);
            return resources_err!(
                "{name} needs more than its share of the memory limit, {ceiling}"
            );
        }
        self.reservation.try_grow(bytes)?;
        self.peak.set_max(self.size());
        Ok(())
    }

    pub(crate) fn try_resize(&self, bytes: usize) -> Result<()> {
        self.shrink_to(bytes);
        self.try_grow(bytes - self.size())
    }

    pub(crate) fn shrink_to(&self, bytes: usize) {
        self.reservation.resize(bytes.min(self.size()));
    }

    /// About how many more bytes could be reserved now, up to `wanted`.
    pub(crate) fn available(&self, wanted: usize) -> usize {
        let most = wanted.min(self.ceiling.saturating_sub(self.size()));
        let sizes = std::iter::successors(Some(most), |size| Some(size / 2));
        // A fair pool judges each reservation by itself, so the trial must be on this one.
        let mut sizes = sizes.take_while(|&size| size > 0);
        let granted = sizes
            .find(|&size| self.reservation.try_grow(size).is_ok())
            .unwrap_or(0);
        self.reservation.shrink(granted);
        granted
    }

    /// Hands over what is reserved.
    pub(crate) fn take(&mut self) -> MemoryReservation {
        self.reservation.take()
    }
}
