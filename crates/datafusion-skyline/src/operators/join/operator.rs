//! The operator for the skyline of an equi-join, and its choice of algorithm at run time.
//!
//! It forms the pairs all at once, or by SFSJ (`sfsj`), which *pulls* each side's rows in *bands*,
//! the best first, and stops early. A *missing value* is a NULL that is left out of comparisons.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use futures::TryStreamExt;

use super::anchor;
use super::inputs::JoinInputs;
use super::pairs::{KeyMatches, PairBuilder};
use super::sfsj::Sfsj;
use super::sides::{KeyedSide, SideBatch};
use super::spec::SkylineJoinSpec;
use crate::exec::batches::row_count;
use crate::exec::{ONE_PARTITION, Operator, Output, Plan, Task, streams, unordered};
use crate::operators::skyline::{BoundSkyline, TwoPhaseSkyline};
use crate::spec::{JoinStrategy, Pulling};

/// Up to this many pairs for each row, forming them all is quicker than pulling bands.
const FEW_PAIRS_PER_ROW: usize = 64;

/// Joins its two inputs and computes the skyline of the result, forming as few pairs as it can.
#[derive(Debug, Clone)]
pub(crate) struct SkylineJoinExec {
    pub(crate) spec: Arc<SkylineJoinSpec>,
    pub(crate) skyline: BoundSkyline,
    pub(crate) schema: SchemaRef,
    pub(crate) strategy: JoinStrategy,
    pub(crate) pulling: Pulling,
}

impl SkylineJoinExec {
    /// Both sides with their dimensions and keys. `None` if one of those is an error, which the
    /// query may raise only for a row that has a partner.
    fn evaluate(&self, inputs: &JoinInputs) -> Option<[Vec<RecordBatch>; 2]> {
        let [left, right] = [0, 1].map(|side| {
            let extend = |batch| {
                SideBatch::extend(&self.spec.sides[side], batch, self.spec.join.null_equality).ok()
            };
            let batches = inputs.sides[side].batches.iter();
            batches.map(extend).collect::<Option<Vec<_>>>()
        });
        Some([left?, right?])
    }

    async fn join_in_memory(
        &self,
        batches: [Vec<RecordBatch>; 2],
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let join = self.clone();
        let values = row_count(batches.iter().flatten()) * self.skyline.values_per_row();
        let dropped = task.counter("anchor_dropped_rows");
        let ordering = task.timer("ordering_time");
        let sides = task.compute(values, move |workers| {
            let before = row_count(batches.iter().flatten());
            // Drops the rows that are only in pairs which one good pair, the *anchor*, dominates.
            let batches = match join.strategy {
                JoinStrategy::Auto => anchor::narrow(&join.spec, batches, workers)?,
                _ => batches,
            };
            dropped.add(before - row_count(batches.iter().flatten()));
            let _timer = ordering.timer();
            KeyedSide::both(&join.spec, batches, workers)
        });
        let pairs = Arc::new(PairBuilder::new(&self.spec, sides.await?));
        if pairs.sides[0].partnered.is_empty() {
            return Ok(());
        }
        let mut winners = streams::produced(&pairs.schema, {
            let join = self.clone();
            let pairs = Arc::clone(&pairs);
            let task = task.with_schema(&pairs.schema);
            move |mut output| async move { join.send_winners(&pairs, &task, &mut output).await }
        });
        let projector = self
            .spec
            .outputs
            .make_projector_with_schema_metadata(&self.spec.join.schema, &self.schema)?;
        while let Some(winners) = winners.try_next().await? {
            // A pair has only its dimensions and its rows' positions. This adds the other columns.
            let joined = pairs.widen(&winners)?;
            output.send(projector.project_batch(&joined)?).await;
        }
        Ok(())
    }

    /// Sends the pairs that are on the skyline, in the form of [`PairBuilder::schema`].
    async fn send_winners(
        &self,
        pairs: &Arc<PairBuilder>,
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let mut two_phase = TwoPhaseSkyline::new(self.skyline.clone().narrowed(), task);
        let rows = pairs.sides.each_ref().map(|side| side.partnered.len());
        let values = (rows[0] + rows[1]) * self.skyline.values_per_row();
        let formed = task.counter("pairs_formed");
        let pulled = ["left_rows_pulled", "right_rows_pulled"].map(|name| task.counter(name));
        // With missing values, a row of a later band can dominate one of an earlier band.
        let can_pull_bands = !pairs.sides.iter().any(KeyedSide::has_missing_values);

        if self.strategy == JoinStrategy::Auto || !can_pull_bands {
            let shared = Arc::clone(pairs);
            let matches = task.compute(values, move |workers| {
                let all = KeyMatches::count_all(&shared.sides);
                // A side is reduced key by key only if its rows average more than two pairs each.
                let best = |side: &KeyedSide| match all > side.partnered.len() * 2 {
                    true => side.best_of_each_key(&side.partnered, workers),
                    false => Ok(side.partnered.clone()),
                };
                let [left, right] = shared.sides.each_ref().map(best);
                Ok(KeyMatches::new(&shared.sides, [&left?, &right?]))
            });
            let matches = matches.await?;
            if matches.count() <= FEW_PAIRS_PER_ROW * (rows[0] + rows[1]) || !can_pull_bands {
                (pulled.iter().zip(rows)).for_each(|(pulled, rows)| pulled.add(rows));
                formed.add(matches.count());
                two_phase.absorb(pairs.plan(matches, task)?).await?;
                return two_phase.accumulator.finish(output).await;
            }
        }

        let shared = Arc::clone(pairs);
        let pulling = self.pulling;
        let ordering = task.timer("ordering_time");
        let sfsj = task.compute(values, move |workers| {
            let _timer = ordering.timer();
            Sfsj::new(&shared.sides, pulling, workers)
        });
        let mut sfsj = sfsj.await?;
        let bands = task.counter("bands_pulled");
        loop {
            let shared = Arc::clone(pairs);
            let [left, right] = sfsj.rows_pulled();
            let step_values = (left + right) * self.skyline.values_per_row() + values / 100;
            let step = task.compute(step_values, move |workers| {
                Ok((sfsj.step(&shared.sides, workers)?, sfsj))
            });
            let matches;
            (matches, sfsj) = step.await?;
            let Some(matches) = matches else {
                return two_phase.accumulator.finish(output).await;
            };
            bands.add(1);
            (pulled.iter().zip(sfsj.rows_pulled()))
                .for_each(|(pulled, rows)| pulled.add(rows - pulled.value()));
            formed.add(matches.count());
            two_phase.absorb(pairs.plan(matches, task)?).await?;
            two_phase.accumulator.send_winners_so_far(output).await?;
        }
    }
}

impl Operator for SkylineJoinExec {
    const NAME: &str = "SkylineJoinExec";

    fn details(&self) -> Vec<(&'static str, String)> {
        let details = vec![
            ("strategy", self.strategy.to_string()),
            ("on", self.spec.join.show_keys()),
        ];
        [details, self.skyline.details()].concat()
    }

    fn properties(&self, _: &[Plan]) -> PlanProperties {
        unordered(Arc::clone(&self.schema), ONE_PARTITION, EmissionType::Both)
    }

    fn expressions(&self) -> Vec<&PhysicalExprRef> {
        let outputs = self.spec.outputs.iter().map(|output| &output.expr);
        self.spec.join.expressions().chain(outputs).collect()
    }

    fn estimated_rows(&self, left_rows: Option<usize>) -> Option<usize> {
        left_rows.map(|rows| self.skyline.estimated_rows(rows))
    }

    async fn run(&self, task: &Task, output: &mut Output) -> Result<()> {
        let inputs = JoinInputs::read(&self.spec, task).await?;
        let Some(batches) = inputs.are_whole().then(|| self.evaluate(&inputs)).flatten() else {
            task.counter("stock_joins").add(1);
            let mut two_phase = TwoPhaseSkyline::new(self.skyline.clone(), task);
            let joined = inputs.into_built_in_join(&self.spec, task)?;
            two_phase.absorb(joined).await?;
            return two_phase.accumulator.finish(output).await;
        };
        let _reserved_until_joined = inputs.budget;
        drop(inputs.sides);
        if batches.iter().any(|side| row_count(side) == 0) {
            return Ok(());
        }
        self.join_in_memory(batches, task, output).await
    }
}
