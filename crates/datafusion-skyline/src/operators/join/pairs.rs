//! Joined rows in their lightest form: their dimensions, and a position in each side.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{take, take_arrays};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::common::Result;

use super::sides::Side;
use super::spec::SkylineJoinSpec;
use crate::exec::{Plan, Task, streams};

pub(super) struct Pairs {
    pub(super) sides: [Side; 2],
    pub(super) schema: SchemaRef,
    spec: Arc<SkylineJoinSpec>,
}

/// Rows of the two sides in the order of their keys, and the stretches of both that match.
pub(super) struct Matches {
    rows: [Vec<u32>; 2],
    stretches: Vec<[Range<usize>; 2]>,
}

impl Matches {
    pub(super) fn of(sides: &[Side; 2], rows: [&[u32]; 2]) -> Self {
        let [left, right] = [0, 1].map(|side| {
            let entry =
                |&row: &u32| u64::from(sides[side].key[row as usize]) << 32 | u64::from(row);
            let mut entries: Vec<u64> = rows[side].iter().map(entry).collect();
            entries.sort_unstable();
            entries
        });
        let (mut stretches, mut left_start, mut right_start) = (Vec::new(), 0, 0);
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
                stretches.push([
                    left_start..left_start + run.len(),
                    right_start..right_start + partners,
                ]);
            }
            left_start += run.len();
        }
        let rows =
            [left, right].map(|entries| entries.into_iter().map(|entry| entry as u32).collect());
        Self { rows, stretches }
    }

    /// The size of the whole join.
    pub(super) fn count_all([left, right]: &[Side; 2]) -> usize {
        let mut partners = vec![0_u32; left.key.len()];
        // The left side's keys were numbered first.
        left.key.iter().for_each(|&key| partners[key as usize] += 1);
        right
            .partnered
            .iter()
            .map(|&row| partners[right.key[row as usize] as usize] as usize)
            .sum()
    }

    pub(super) fn count(&self) -> usize {
        self.stretches
            .iter()
            .map(|[left, right]| left.len() * right.len())
            .sum()
    }

    /// One of `parts` shares of the pairs.
    fn share(self: Arc<Self>, part: usize, parts: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.stretches.len()).flat_map(move |stretch| {
            let [left, right] = self.stretches[stretch].clone();
            let own = left.filter(move |left| left % parts == part);
            own.flat_map(move |left| right.clone().map(move |right| (left, right)))
        })
    }
}

impl Pairs {
    pub(super) fn of(spec: &Arc<SkylineJoinSpec>, sides: [Side; 2]) -> Self {
        let dimension = |&(side, position): &(usize, usize)| {
            sides[side].rows().dimensions()[position]
                .data_type()
                .clone()
        };
        let types = spec
            .origins
            .iter()
            .map(dimension)
            .chain([DataType::UInt32, DataType::UInt32]);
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
    pub(super) fn plan(self: &Arc<Self>, matches: Matches, task: &Task) -> Result<Plan> {
        let (batch_rows, matches) = (task.batch_rows(), Arc::new(matches));
        let parts = matches
            .count()
            .div_ceil(batch_rows)
            .clamp(1, task.threads());
        let part = |part: usize| {
            let (pairs, matches) = (Arc::clone(self), Arc::clone(&matches));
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

    fn batch(&self, rows: [UInt32Array; 2]) -> Result<RecordBatch> {
        let dimension = |&(side, position): &(usize, usize)| {
            take(
                &self.sides[side].rows().dimensions()[position],
                &rows[side],
                None,
            )
        };
        let mut columns = self
            .spec
            .origins
            .iter()
            .map(dimension)
            .collect::<Result<Vec<_>, _>>()?;
        columns.extend(rows.map(|rows| Arc::new(rows) as ArrayRef));
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }

    /// The whole joined rows of `pairs`.
    pub(super) fn widen(&self, pairs: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = Vec::new();
        for (side, rows) in self
            .sides
            .iter()
            .zip(&pairs.columns()[self.spec.origins.len()..])
        {
            columns.extend(take_arrays(
                side.rows().own_columns(),
                rows.as_primitive::<UInt32Type>(),
                None,
            )?);
        }
        Ok(RecordBatch::try_new(
            Arc::clone(&self.spec.join.schema),
            columns,
        )?)
    }
}
