//! Settings that change how a query runs, and must never change its answer.

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_skyline::{JoinStrategy, SkylineContext, SkylineOptions};
use rand::prelude::*;

use crate::faults::TestPool;

/// One combination of the settings.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Switches {
    pub partitions: usize,
    pub batch_rows: usize,
    pub optimize: bool,
    pub simd: bool,
    /// What our operators take the memory limit to be.
    pub memory: usize,
    pub estimate_bias: f64,
    pub join_strategy: JoinStrategy,
}

impl Switches {
    /// The settings under which plans are recorded.
    pub(crate) const USUAL: Self = Self {
        partitions: 4,
        batch_rows: 8192,
        optimize: true,
        simd: true,
        memory: 1 << 40,
        estimate_bias: 1.0,
        join_strategy: JoinStrategy::Auto,
    };

    /// Between them, these move every switch.
    pub(crate) const UNUSUAL: [Self; 3] = [
        Self {
            optimize: false,
            ..Self::USUAL
        },
        Self {
            partitions: 1,
            batch_rows: 7,
            simd: false,
            memory: 500,
            estimate_bias: 0.0,
            join_strategy: JoinStrategy::Sfsj,
            ..Self::USUAL
        },
        Self {
            partitions: 7,
            batch_rows: 1,
            join_strategy: JoinStrategy::Reduce,
            ..Self::USUAL
        },
    ];

    pub(crate) fn random(rng: &mut StdRng) -> Self {
        use JoinStrategy::*;
        Self {
            partitions: *[1, 2, 7].choose(rng).unwrap(),
            batch_rows: *[1, 7, 8192, 8192].choose(rng).unwrap(),
            optimize: rng.random_bool(0.85),
            simd: rng.random(),
            memory: *[40_000, 1 << 40, 1 << 40].choose(rng).unwrap(),
            estimate_bias: *[0.001, 0.001, 1.0, 1000.0].choose(rng).unwrap(),
            join_strategy: *[Auto, Auto, JoinFirst, Reduce, Sfsj, Sfsj]
                .choose(rng)
                .unwrap(),
        }
    }

    pub(crate) fn context(self) -> SessionContext {
        let mut options = SkylineOptions::default();
        options.optimize = self.optimize;
        options.simd = self.simd;
        options.join_strategy = self.join_strategy;
        let config = SessionConfig::new()
            .with_information_schema(true)
            .with_target_partitions(self.partitions)
            .with_batch_size(self.batch_rows)
            .with_option_extension(options)
            .set_str("skyline.estimate_bias", &self.estimate_bias.to_string());
        let resources = RuntimeEnvBuilder::new().with_memory_pool(TestPool::claiming(self.memory));
        let context = SessionContext::new_with_config_rt(config, resources.build_arc().unwrap());
        context.install_skyline().unwrap();
        context
    }
}
