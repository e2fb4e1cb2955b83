//! One execution of an [`EmitChangesExec`]: arrivals in, changes out.
//!
//! An *arrival* is a row of the table that the query follows. The *view* keeps the answer up to
//! date. A row's *payload* is the columns that the select list reads. An *instant* is one value of
//! the time, and a *tick* is that value as an integer.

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

use super::emit::EmitChangesExec;
use super::lookup::LookupTable;
use super::pipeline::run_steps;
use super::source;
use crate::exec::batches::{columns_at, evaluate, evaluate_one};
use crate::exec::work::kernel_error;
use crate::exec::{MemoryBudget, Output, Task};
use crate::spec::Retention;

/// About how many joined rows are processed between two yields to the runtime.
const ROWS_PER_YIELD: usize = 4096;

/// The state of a running [`EmitChangesExec`].
pub(super) struct ChangesExecution<'a> {
    plan: &'a EmitChangesExec,
    task: &'a Task,
    view: IncrementalView,
    /// Decodes the payloads that the view hands back.
    decoder: RowConverter,
    budget: MemoryBudget,
    tables: Vec<LookupTable>,
    /// How many rows have arrived.
    arrived: usize,
    last_time: i64,
}

/// Arrivals whose expressions have all been evaluated, so that applying them to the view cannot
/// fail.
struct PreparedArrivals {
    /// The time of each arrival.
    times: Vec<i64>,
    /// The `LATEST PER` key of each arrival.
    keys: EncodedRows,
    /// What the filters and joins made of the arrivals.
    rows: EncodedArrivals,
    /// The arrival that each of `rows` came from.
    origins: Vec<u32>,
    /// Under `UNTIL`, when each of `rows` expires.
    ends: Option<Vec<Option<i64>>>,
}

impl ChangesExecution<'_> {
    /// Reads the joined tables, and then follows the source to its end.
    pub(super) async fn run(
        plan: &EmitChangesExec,
        task: &Task,
        output: &mut Output,
    ) -> Result<()> {
        let table_budget = MemoryBudget::unbounded(task);
        let mut tables = Vec::new();
        for (table, lookup) in plan.pipeline.lookups() {
            tables.push(
                lookup
                    .read(&task.inputs[table], task, &table_budget)
                    .await?,
            );
        }
        let fields = plan.consolidator.payload_schema.fields().iter();
        let payload = fields.map(|field| SortField::new(field.data_type().clone()));
        let kernel = plan.query.skyline.as_ref().map(|skyline| &skyline.kernel);
        let mut run = ChangesExecution {
            plan,
            task,
            view: IncrementalView::new(kernel, plan.query.top_n()?, plan.expiry_policy()?),
            decoder: RowConverter::new(payload.collect())?,
            budget: MemoryBudget::unbounded(task),
            tables,
            arrived: 0,
            last_time: i64::MIN,
        };
        // An error ends the input too, so what came before it is sent first.
        let outcome = run.follow_source(output).await;
        run.view.close();
        output.send(run.changes()?).await;
        task.counter("input_rows").add(run.arrived);
        task.counter("peak_rows").add(run.view.peak_rows());
        run.view
            .merged_changes()
            .inspect(|&count| task.counter("merged_changes").add(count));
        outcome
    }

    async fn follow_source(&mut self, output: &mut Output) -> Result<()> {
        let mut input = source::in_order(self.plan.source(&self.task.inputs), self.task)?;
        // How many arrivals to take at once, so that their joins give about `ROWS_PER_YIELD` rows.
        let stride = self
            .tables
            .iter()
            .fold(ROWS_PER_YIELD, |stride, table| {
                stride / table.most_partners()
            })
            .max(1);
        while let Some(batch) = input.try_next().await? {
            let starts = (0..batch.num_rows()).step_by(stride).rev();
            let mut pending: Vec<_> = starts
                .map(|start| batch.slice(start, stride.min(batch.num_rows() - start)))
                .collect();
            while let Some(rows) = pending.pop() {
                let timer = self.task.compute_time.timer();
                let half = rows.num_rows() / 2;
                match self.prepare(&rows) {
                    Ok(prepared) => self.apply(prepared),
                    // Bisects to the row at fault, since those before it still count.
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
                self.budget.try_resize(self.view.bytes()).or_else(|error| {
                    resources_err!(
                        "EMIT CHANGES holds the rows that may still matter in memory: {}",
                        error.message()
                    )
                })?;
                tokio::task::yield_now().await;
            }
            if let Some(skyline) = &self.plan.query.skyline {
                // `false`: more of the input may follow.
                skyline.report_warnings(false);
            }
        }
        Ok(())
    }

    fn prepare(&self, rows: &RecordBatch) -> Result<PreparedArrivals> {
        let EmitChangesExec {
            pipeline, query, ..
        } = self.plan;
        let arrivals = run_steps(&pipeline.before, rows, &self.tables)?.rows;
        let times = match &pipeline.arrivals.time {
            Some(time) => self.times(&evaluate_one(time, &arrivals)?)?,
            None => (self.arrived as i64 + 1..)
                .take(arrivals.num_rows())
                .collect(),
        };
        let passed = run_steps(&pipeline.after, &arrivals, &self.tables)?;
        let mut columns = query.columns(&passed.rows)?;
        columns.payload = columns_at(&passed.rows, &self.plan.consolidator.payload);
        Ok(PreparedArrivals {
            times,
            keys: EncodedRows::groups(&evaluate(&pipeline.arrivals.keys, &arrivals)?)
                .map_err(kernel_error)?,
            rows: self
                .view
                .arrivals(passed.rows.num_rows(), &columns)
                .map_err(kernel_error)?,
            origins: passed.origins.values().to_vec(),
            ends: match &self.plan.retention {
                Retention::Until(end) => Some(self.ends(&evaluate_one(end, &passed.rows)?)?),
                _ => None,
            },
        })
    }

    /// The times as integers, checked never to decrease.
    fn times(&self, values: &ArrayRef) -> Result<Vec<i64>> {
        if values.logical_null_count() > 0 {
            return exec_err!("EMIT CHANGES ON: the time is NULL");
        }
        let ticks = cast_with_options(values, &DataType::Int64, &DEFAULT_CAST_OPTIONS)?
            .as_primitive::<Int64Type>()
            .values()
            .to_vec();
        let mut pairs = std::iter::once(&self.last_time).chain(&ticks).zip(&ticks);
        if let Some((&last, &late)) = pairs.find(|(last, time)| time < last) {
            let shown = self.instants(vec![late, last])?;
            let late = array_value_to_string(&shown, 0)?;
            let last = array_value_to_string(&shown, 1)?;
            return exec_err!(
                "EMIT CHANGES ON: the time {late} is late, since {last} has already come; time must never decrease"
            );
        }
        Ok(ticks)
    }

    /// The first instants at which rows are no longer alive. `None` lies beyond the range of the
    /// time's type. An end between two ticks is rounded up.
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

    fn apply(&mut self, prepared: PreparedArrivals) {
        let view = &mut self.view;
        let mut row = 0;
        for (arrival, &time) in prepared.times.iter().enumerate() {
            view.advance(time);
            let has_passed = |row: usize| prepared.origins.get(row) == Some(&(arrival as u32));
            match self.plan.retention {
                Retention::Latest(_) => view.replace(prepared.keys.row(arrival)),
                Retention::Rows(_) if has_passed(row) => view.count(),
                _ => {}
            }
            while has_passed(row) {
                let end = prepared.ends.as_ref().and_then(|ends| ends[row]);
                view.add(&prepared.rows, row, end);
                row += 1;
            }
        }
        // Without `ON`, no later row can share this instant.
        if self.plan.pipeline.arrivals.time.is_none() {
            view.close();
        }
        self.arrived += prepared.times.len();
        self.last_time = prepared.times.last().copied().unwrap_or(self.last_time);
    }

    fn instants(&self, ticks: Vec<i64>) -> Result<ArrayRef> {
        Ok(cast(&Int64Array::from(ticks), self.plan.time_type())?)
    }

    fn changes(&mut self) -> Result<RecordBatch> {
        let changes = self.view.take_changes();
        let parser = self.decoder.parser();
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
            .consolidate(payload, &are_added, self.instants(ticks)?)
    }
}
