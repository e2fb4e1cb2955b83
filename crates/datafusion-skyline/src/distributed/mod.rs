//! What `skyline-ballista` needs of our plans, without a word of Ballista.
//!
//! A client asks for a plan's `place`, and must `prepare` one that goes to the cluster. Each node is
//! `portable`. On the scheduler, the planner keeps to operators that read nothing but their inputs.

mod expr_table;
mod nodes;
mod operators;
mod placement;
mod prepare;
mod rounds;
mod serialized;

use std::sync::Arc;

use datafusion::common::{Result, config_err};
use datafusion::prelude::SessionConfig;

pub use self::placement::{Place, place_of};
pub use self::prepare::{RunJob, prepare};
pub use self::serialized::Portable;
use crate::spec::{OnCluster, SkylineOptions};

/// Makes `config`, which has a client's settings, that of a scheduler.
pub fn plan_for_a_cluster(config: &mut SessionConfig) -> Result<()> {
    let (client, own) = (
        SkylineOptions::of(config.options()).version,
        env!("CARGO_PKG_VERSION"),
    );
    if client != own {
        return config_err!(
            "the client has version {client} of datafusion-skyline and the scheduler has {own}; they must have the same"
        );
    }
    config.set_extension(Arc::new(OnCluster));
    Ok(())
}
