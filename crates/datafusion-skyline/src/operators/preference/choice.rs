//! Hands each `DIFF` group to the kernel of a rule.

use std::cell::LazyCell;
use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, make_comparator};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{SortOptions, concat, take_arrays};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};
use skyline_kernels::{Chunk, Diversification, ReverseSkyline, Workers};

use super::tolerance;
use crate::exec::work::kernel_error;
use crate::exec::{Groups, work};
use crate::functions::Distance;
use crate::logical::Rule;
use crate::operators::skyline::{BoundSkyline, Unrolled};
use crate::spec::CountKind;

pub(super) struct Choice {
    pub(super) criteria: Arc<BoundSkyline>,
    pub(super) rule: Rule,
    pub(super) labels: Vec<String>,
    pub(super) constants: Vec<ScalarValue>,
    /// One at least.
    pub(super) batches: Vec<RecordBatch>,
    pub(super) rivals: Option<Vec<RecordBatch>>,
}

/// The ranked dimensions of all rows, and each group's rows if there are several.
struct Rows {
    columns: Vec<ArrayRef>,
    groups: Option<Vec<Vec<u32>>>,
}

impl Rows {
    /// `choose` is given a group's columns, and a way from its positions to those among all rows.
    fn choose(
        &self,
        choose: impl Fn(Vec<ArrayRef>, &dyn Fn(usize) -> usize) -> skyline_kernels::Result<Vec<u32>>,
    ) -> Result<Vec<u32>> {
        let Some(groups) = &self.groups else {
            return choose(self.columns.clone(), &|row| row).map_err(kernel_error);
        };
        let mut chosen = Vec::new();
        for rows in groups {
            let columns = take_arrays(&self.columns, &UInt32Array::from(rows.clone()), None)?;
            let own = choose(columns, &|row| rows[row] as usize).map_err(kernel_error)?;
            chosen.extend(own.into_iter().map(|row| rows[row as usize]));
        }
        Ok(chosen)
    }
}

fn positions(kept: BooleanBuffer) -> Vec<u32> {
    kept.set_indices_u32().collect()
}

fn whole_column(batches: &[RecordBatch], column: usize) -> Result<ArrayRef> {
    Ok(concat(
        &batches
            .iter()
            .map(|batch| batch.column(column).as_ref())
            .collect::<Vec<_>>(),
    )?)
}

impl Choice {
    /// The batch and the row of each row that stays.
    pub(super) fn make(&self, workers: &Workers) -> Result<Vec<(usize, usize)>> {
        let mut columns = work::parallel(
            workers,
            self.criteria.key_columns().collect::<Vec<_>>().into_iter(),
            |column| whole_column(&self.batches, column),
        )?;
        let diffs = columns.split_off(self.labels.len());
        let rows = Rows {
            columns,
            groups: (!diffs.is_empty())
                .then(|| groups(&diffs, workers))
                .transpose()?,
        };
        let chosen = match &self.rule {
            Rule::Thin { has_tolerance } => self.thin(rows, has_tolerance, workers)?,
            Rule::Reverse => self.reverse(&rows, workers)?,
            _ => self.diverse(&rows, workers)?,
        };
        let mut starts = vec![0];
        for batch in &self.batches {
            starts.push(starts[starts.len() - 1] + batch.num_rows());
        }
        let place = |row: u32| {
            let batch = starts.partition_point(|&start| start <= row as usize) - 1;
            (batch, row as usize - starts[batch])
        };
        Ok(chosen.into_iter().map(place).collect())
    }

    fn thin(&self, rows: Rows, has_tolerance: &[bool], workers: &Workers) -> Result<Vec<u32>> {
        let mut constants = self.constants.iter();
        let mut tolerances = Vec::new();
        for ((column, label), &has_tolerance) in
            rows.columns.iter().zip(&self.labels).zip(has_tolerance)
        {
            let written = has_tolerance.then(|| constants.next()).flatten();
            tolerances.push(
                written
                    .map(|written| tolerance::in_unit_of(column.data_type(), written, label))
                    .transpose()?,
            );
        }
        let Unrolled {
            query,
            mut keys,
            origins,
        } = self.criteria.unrolled(vec![rows.columns], workers)?;
        let rows = Rows {
            columns: keys.remove(0),
            groups: rows.groups,
        };
        // The constant that stands for an empty list has no distances, and needs none.
        let tolerance = |(dim, column): (usize, &ArrayRef)| {
            tolerances[dim]
                .clone()
                .filter(|_| *column.data_type() != DataType::Boolean)
        };
        let tolerances: Vec<_> = origins
            .into_iter()
            .zip(&rows.columns)
            .map(tolerance)
            .collect();
        rows.choose(|columns, _| {
            skyline_kernels::epsilon_skyline(
                &query,
                &Chunk::from_columns(columns),
                &tolerances,
                workers,
            )
            .map(positions)
        })
    }

    fn reverse(&self, rows: &Rows, workers: &Workers) -> Result<Vec<u32>> {
        let targets = self.targets(rows, &self.constants)?;
        let all_columns = |rivals: &Vec<RecordBatch>| {
            (0..targets.len())
                .map(|column| whole_column(rivals, column))
                .collect::<Result<_>>()
        };
        let rivals = self
            .rivals
            .as_ref()
            .map(all_columns)
            .transpose()?
            .map(Chunk::from_columns);
        let reverse = ReverseSkyline {
            kernel: &self.criteria.query,
            targets: &targets,
            competitors: rivals.as_ref(),
        };
        rows.choose(|columns, _| {
            reverse
                .select(&Chunk::from_columns(columns), workers)
                .map(positions)
        })
    }

    fn diverse(&self, rows: &Rows, workers: &Workers) -> Result<Vec<u32>> {
        let (count, weight) = (
            CountKind::Rows.amount(&self.constants[0])?.rounded_up(),
            &self.constants[1],
        );
        let weight = match weight.cast_to(&DataType::Float64) {
            Ok(ScalarValue::Float64(Some(number @ 0.0..=1.0)))
                if weight.data_type().is_numeric() =>
            {
                number
            }
            _ => return exec_err!("DIVERSE BY: expected a WEIGHT from 0 to 1, found {weight}"),
        };
        if let Some((_, label)) = rows
            .columns
            .iter()
            .zip(&self.labels)
            .find(|(column, _)| column.logical_null_count() > 0)
        {
            return exec_err!(
                "DIVERSE BY {label}: NULL has no distance to other values; filter such rows out"
            );
        }
        let targets = self.targets(rows, &self.constants[2..])?;
        let comparators = LazyCell::new(|| {
            let columns = (0..self.batches[0].num_columns())
                .filter_map(|column| whole_column(&self.batches, column).ok());
            columns
                .filter_map(|column| make_comparator(&column, &column, SortOptions::default()).ok())
                .collect::<Vec<_>>()
        });
        rows.choose(|columns, among_all| {
            let order = |a, b| {
                comparators
                    .iter()
                    .map(|compare| compare(among_all(a), among_all(b)))
                    .find(|order| order.is_ne())
                    .unwrap_or(Ordering::Equal)
            };
            Diversification {
                count,
                targets: &targets,
                weight,
                order: &order,
            }
            .choose(&columns, workers)
        })
    }

    /// Also checks that the values can be measured against them.
    fn targets(&self, rows: &Rows, written: &[ScalarValue]) -> Result<Vec<ArrayRef>> {
        for (column, label) in rows.columns.iter().zip(&self.labels) {
            Distance::check_finite(&format!("{} {label}", self.rule.name()), column)?;
        }
        rows.columns
            .iter()
            .zip(written)
            .map(|(column, target)| Ok(Distance::target(column.data_type(), target)?.1))
            .collect()
    }
}

fn groups(diffs: &[ArrayRef], workers: &Workers) -> Result<Vec<Vec<u32>>> {
    let mut table = Groups::default();
    let numbers = table.number_all(diffs, workers)?;
    let mut groups = vec![Vec::new(); table.len()];
    for (row, number) in (0..).zip(numbers) {
        groups[number as usize].push(row);
    }
    Ok(groups)
}
