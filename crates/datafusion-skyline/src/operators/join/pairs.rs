//! Joined rows in their lightest form: their dimensions, and a position in each side.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{take, take_arrays};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::common::Result;

use super::sides::KeyedSide;
use super::spec::SkylineJoinSpec;
use crate::exec::{Plan, Task, streams};

/// Forms pairs from the rows of two sides, and turns those that win into whole joined rows.
pub(super) struct PairBuilder {
    pub(super) sides: [KeyedSide; 2],
    /// The schema of a pair: the skyline's columns, and then its position in each side.
    pub(super) schema: SchemaRef,
    spec: Arc<SkylineJoinSpec>,
}

/// The pairs that some rows of the two sides form, as the result of a sort-merge join.
pub(super) struct KeyMatches {
    /// Each side's rows, in the order of their keys.
    rows: [Vec<u32>; 2],
    /// For each key on both sides, its range in each of `rows`.
    runs: Vec<[Range<usize>; 2]>,
}

impl KeyMatches {
    pub(super) fn new(sides: &[KeyedSide; 2], rows: [&[u32]; 2]) -> Self {
        let [left, right] = [0, 1].map(|side| {
            // The key is in the high half, so that entries sort by it.
            let entry =
                |&row: &u32| u64::from(sides[side].key[row as usize]) << 32 | u64::from(row);
            let mut entries: Vec<u64> = rows[side].iter().map(entry).collect();
            entries.sort_unstable();
            entries
        });
        let mut runs = Vec::new();
        let mut left_start = 0;
        let mut right_start = 0;
        for run in left.chunk_by(|a, b| a >> 32 == b >> 32) {
            let key = run[0] >> 32;
            right_start += right[right_start..]
                .iter()
                .take_while(|&entry| entry >> 32 < key)
                .count();
            let partners = right[right_start..]
                .iter()
                .take_while(|&entry| entry >> 32 == key)
                .count();
            if partners > 0 {
                runs.push([
                    left_start..left_start + run.len(),
                    right_start..right_start + partners,
                ]);
            }
            left_start += run.len();
        }
        let rows =
            [left, right].map(|entries| entries.into_iter().map(|entry| entry as u32).collect());
        Self { rows, runs }
    }

    /// The size of the whole join.
    pub(super) fn count_all([left, right]: &[KeyedSide; 2]) -> usize {
        let mut partners = vec![0_u32; left.key.len()];
        // The left side's keys were numbered first.
        left.key.iter().for_each(|&key| partners[key as usize] += 1);
        let count = |&row: &u32| partners[right.key[row as usize] as usize] as usize;
        right.partnered.iter().map(count).sum()
    }

    pub(super) fn count(&self) -> usize {
        self.runs
            .iter()
            .map(|[left, right]| left.len() * right.len())
            .sum()
    }

    /// One of `parts` shares of the pairs.
    fn share(self: Arc<Self>, part: usize, parts: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.runs.len()).flat_map(move |run| {
            let [left, right] = self.runs[run].clone();
            let lefts = left.filter(move |left| left % parts == part);
            lefts.flat_map(move |left| right.clone().map(move |right| (left, right)))
        })
    }
}

impl PairBuilder {
    pub(super) fn new(spec: &Arc<SkylineJoinSpec>, sides: [KeyedSide; 2]) -> Self {
        let dimension = |&(side, position): &(usize, usize)| {
            sides[side].rows().dimensions()[position]
                .data_type()
                .clone()
        };
        let dimensions = spec.origins.iter().map(dimension);
        let types = dimensions.chain([DataType::UInt32, DataType::UInt32]);
        let fields: Vec<_> = types
            .zip(0..)
            .map(|(data_type, number)| Field::new(number.to_string(), data_type, true))
            .collect();
        Self {
            schema: Arc::new(Schema::new(fields)),
            spec: Arc::clone(spec),
            sides,
        }
    }

    /// A plan that forms the pairs, on as many threads as they can keep busy.
    pub(super) fn plan(self: &Arc<Self>, matches: KeyMatches, task: &Task) -> Result<Plan> {
        let batch_rows = task.batch_rows();
        let matches = Arc::new(matches);
        let parts = matches
            .count()
            .div_ceil(batch_rows)
            .clamp(1, task.threads());
        let part = |part: usize| {
            let pairs = Arc::clone(self);
            let matches = Arc::clone(&matches);
            let mut positions = Arc::clone(&matches).share(part, parts);
            let batches = std::iter::from_fn(move || {
                let rows =
                    |(left, right): (usize, usize)| (matches.rows[0][left], matches.rows[1][right]);
                let (left, right): (Vec<u32>, Vec<u32>) =
                    positions.by_ref().take(batch_rows).map(rows).unzip();
                (!left.is_empty()).then(|| pairs.batch([left.into(), right.into()]))
            });
            streams::typed(&self.schema, futures::stream::iter(batches))
        };
        streams::into_plan(&self.schema, (0..parts).map(part))
    }

    /// The pairs of the rows at these positions in each side.
    fn batch(&self, rows: [UInt32Array; 2]) -> Result<RecordBatch> {
        let dimension = |&(side, position): &(usize, usize)| {
            let values = &self.sides[side].rows().dimensions()[position];
            take(values, &rows[side], None)
        };
        let columns = self.spec.origins.iter().map(dimension);
        let mut columns = columns.collect::<Result<Vec<_>, _>>()?;
        columns.extend(rows.map(|rows| Arc::new(rows) as ArrayRef));
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }

    /// The whole joined rows of `pairs`.
    pub(super) fn widen(&self, pairs: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = Vec::new();
        let positions = &pairs.columns()[self.spec.origins.len()..];
        for (side, rows) in self.sides.iter().zip(positions) {
            let rows = rows.as_primitive::<UInt32Type>();
            columns.extend(take_arrays(side.rows().input_columns(), rows, None)?);
        }
        let schema = Arc::clone(&self.spec.join.schema);
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
