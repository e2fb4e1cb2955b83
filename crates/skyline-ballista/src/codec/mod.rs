//! The codecs of `datafusion-skyline`, around Ballista's own.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion_skyline::{SkylineLogicalCodec, SkylinePhysicalCodec};

/// For plans from the client to the scheduler.
pub(crate) fn logical_codec() -> SkylineLogicalCodec {
    SkylineLogicalCodec::new(Arc::new(BallistaLogicalExtensionCodec::default()))
}

/// For plans from the scheduler to the executors.
pub(crate) fn physical_codec() -> SkylinePhysicalCodec {
    SkylinePhysicalCodec::new(Arc::new(BallistaPhysicalExtensionCodec::default()))
}
