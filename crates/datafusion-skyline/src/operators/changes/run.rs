//! One execution of a [`EmitChangesExec`]: arrivals in, changes out.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::compute::kernels::cmp::lt;
use datafusion::arrow::compute::{cast, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{Result, exec_err, resources_err};
use futures::TryStreamExt;
use skyline_kernels::{EncodedArrivals, EncodedRows, IncrementalView};

use super::follow::{EmitChangesExec, Life};
use super::lookup::Table;
use super::{source, steps};
use crate::exec::batches::{columns_at, evaluate, evaluate_one};
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Output, Task};

/// About how many joined rows are dealt with between two pauses.
const ROUND_ROWS: usize = 4096;

pub(super) struct Run<'a> {
    plan: &'a EmitChangesExec,
    task: &'a Task,
    monitor: IncrementalView,
    decoder: RowConverter,
    budget: MemoryBudget,
    tables: Vec<Table>,
    arrived: usize,
    last_time: i64,
}

/// Some arrivals, of which all has been computed that can fail.
struct Round {
    times: Vec<i64>,
    keys: EncodedRows,
    rows: EncodedArrivals,
    /// For each of `rows`.
    origins: Vec<u32>,
    ends: Option<Vec<Option<i64>>>,
}

impl Run<'_> {
    /// From the first arrival to the last change.
    pub(super) async fn whole(
        plan: &EmitChangesExec,
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let (held, mut tables) = (MemoryBudget::unbounded(task), Vec::new());
        for (table, lookup) in plan.steps.lookups() {
            tables.push(lookup.read(&task.inputs[table], task, &held).await?);
        }
        let payload = plan
            .consolidator
            .payload_schema
            .fields()
            .iter()
            .map(|field| SortField::new(field.data_type().clone()));
        let mut run = Run {
            plan,
            task,
            monitor: IncrementalView::new(
                plan.contest
                    .criteria
                    .as_ref()
                    .map(|criteria| &criteria.kernel),
                plan.contest.top()?,
                plan.lifetime()?,
            ),
            decoder: RowConverter::new(payload.collect())?,
            budget: MemoryBudget::unbounded(task),
            tables,
            arrived: 0,
            last_time: i64::MIN,
        };
        // An error ends the input too, so what came before it is sent first.
        let outcome = run.follow(output).await;
        run.monitor.close();
        output.send(run.changes()?).await;
        task.counter("input_rows").add(run.arrived);
        task.counter("peak_rows").add(run.monitor.peak_rows());
        run.monitor
            .merged_changes()
            .inspect(|&count| task.counter("merged_changes").add(count));
        outcome
    }

    async fn follow(&mut self, output: &mut Output) -> Result<()> {
        let mut input = source::in_order(self.plan.source(&self.task.inputs), self.task)?;
        let stride = self
            .tables
            .iter()
            .fold(ROUND_ROWS, |stride, table| stride / table.most_partners())
            .max(1);
        while let Some(batch) = input.try_next().await? {
            let starts = (0..batch.num_rows()).step_by(stride).rev();
            let mut pending: Vec<_> = starts
                .map(|start| batch.slice(start, stride.min(batch.num_rows() - start)))
                .collect();
            while let Some(rows) = pending.pop() {
                let (timer, half) = (self.task.compute_time.timer(), rows.num_rows() / 2);
                match self.prepare(&rows) {
                    Ok(round) => self.play(round),
                    // The rows before the one at fault still count.
                    Err(_) if half > 0 => pending.extend([
                        rows.slice(half, rows.num_rows() - half),
                        rows.slice(0, half),
                    ]),
                    Err(error) => {
                        return exec_err!(
                            "row {} of the input: {}",
                            self.arrived + 1,
                            error.find_root().message()
                        );
                    }
                }
                let changes = self.changes()?;
                drop(timer);
                output.send(changes).await;
                self.budget
                    .try_resize(self.monitor.bytes())
                    .or_else(|error| {
                        resources_err!(
                            "EMIT CHANGES holds the rows that may still matter in memory: {}",
                            error.message()
                        )
                    })?;
                tokio::task::yield_now().await;
            }
            self.plan
                .contest
                .criteria
                .as_ref()
                .inspect(|criteria| criteria.report_warnings(false));
        }
        Ok(())
    }

    fn prepare(&self, rows: &RecordBatch) -> Result<Round> {
        let EmitChangesExec {
            steps,
            contest,
            consolidator,
            life,
            ..
        } = self.plan;
        let arrivals = steps::run(&steps.before, rows, &self.tables)?.rows;
        let times = match &steps.stamps.time {
            Some(time) => self.times(&evaluate_one(time, &arrivals)?)?,
            None => (self.arrived as i64 + 1..)
                .take(arrivals.num_rows())
                .collect(),
        };
        let passed = steps::run(&steps.after, &arrivals, &self.tables)?;
        let mut columns = contest.columns(&passed.rows)?;
        columns.payload = columns_at(&passed.rows, &consolidator.payload);
        Ok(Round {
            times,
            keys: EncodedRows::groups(&evaluate(&steps.stamps.keys, &arrivals)?)
                .map_err(kernel_error)?,
            rows: self
                .monitor
                .arrivals(passed.rows.num_rows(), &columns)
                .map_err(kernel_error)?,
            origins: passed.origins.values().to_vec(),
            ends: match life {
                Life::Until(end) => Some(self.ends(&evaluate_one(end, &passed.rows)?)?),
                _ => None,
            },
        })
    }

    fn times(&self, values: &ArrayRef) -> Result<Vec<i64>> {
        if values.logical_null_count() > 0 {
            return exec_err!("EMIT CHANGES ON: the time is NULL");
        }
        let ticks = cast_with_options(values, &DataType::Int64, &DEFAULT_CAST_OPTIONS)?
            .as_primitive::<Int64Type>()
            .values()
            .to_vec();
        let mut pairs = std::iter::once(&self.last_time).chain(&ticks).zip(&ticks);
        if let Some((&last, &late)) = pairs.find(|(last, own)| own < last) {
            let shown = self.instants(vec![late, last])?;
            let (late, last) = (
                array_value_to_string(&shown, 0)?,
                array_value_to_string(&shown, 1)?,
            );
            return exec_err!(
                "EMIT CHANGES ON: the time {late} is late, since {last} has already come; time must never decrease"
            );
        }
        Ok(ticks)
    }

    /// The first instants at which rows are no longer alive. One beyond the last is `None`.
    fn ends(&self, values: &ArrayRef) -> Result<Vec<Option<i64>>> {
        if values.logical_null_count() > 0 {
            return exec_err!(
                "EMIT CHANGES UNTIL: the end of a row's life is NULL; use coalesce to give it one"
            );
        }
        let rounded = cast(values, self.plan.time_type())?;
        let are_early = lt(&cast(&rounded, values.data_type())?, values)?;
        let ticks = cast(&rounded, &DataType::Int64)?;
        let signed = if values.data_type().is_temporal() {
            DataType::Int64
        } else {
            DataType::Float64
        };
        let signed = cast(&cast(values, &signed)?, &DataType::Float64)?;
        let end = |((tick, is_early), &signed): ((Option<i64>, Option<bool>), &f64)| match tick {
            Some(tick) => tick.checked_add(is_early?.into()),
            None => (signed < 0.0).then_some(i64::MIN),
        };
        let ticks = ticks.as_primitive::<Int64Type>().iter().zip(&are_early);
        Ok(ticks
            .zip(signed.as_primitive::<Float64Type>().values())
            .map(end)
            .collect())
    }

    fn play(
        &mut self,
        Round {
            times,
            keys,
            rows,
            origins,
            ends,
        }: Round,
    ) {
        let (monitor, mut row) = (&mut self.monitor, 0);
        for (arrival, &time) in times.iter().enumerate() {
            monitor.advance(time);
            let has_passed = |row: usize| origins.get(row) == Some(&(arrival as u32));
            match self.plan.life {
                Life::Latest => monitor.replace(keys.row(arrival)),
                Life::Rows(_) if has_passed(row) => monitor.count(),
                _ => {}
            }
            while has_passed(row) {
                monitor.add(&rows, row, ends.as_ref().and_then(|ends| ends[row]));
                row += 1;
            }
        }
        if self.plan.steps.stamps.time.is_none() {
            monitor.close();
        }
        (self.arrived, self.last_time) = (
            self.arrived + times.len(),
            times.last().copied().unwrap_or(self.last_time),
        );
    }

    fn instants(&self, ticks: Vec<i64>) -> Result<ArrayRef> {
        Ok(cast(&Int64Array::from(ticks), self.plan.time_type())?)
    }

    fn changes(&mut self) -> Result<RecordBatch> {
        let (changes, parser) = (self.monitor.take_changes(), self.decoder.parser());
        if changes.is_empty() {
            return Ok(RecordBatch::new_empty(Arc::clone(&self.task.schema)));
        }
        let payload = self
            .decoder
            .convert_rows(changes.iter().map(|change| parser.parse(&change.payload)))?;
        let (are_added, ticks): (Vec<_>, _) = changes
            .iter()
            .map(|change| (change.is_added, change.at))
            .unzip();
        self.plan
            .consolidator
            .net(payload, &are_added, self.instants(ticks)?)
    }
}
