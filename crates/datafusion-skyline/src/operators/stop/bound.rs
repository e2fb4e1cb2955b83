//! The parameters of a stop, bound to the columns of its input.
//!
//! A *stop* is a `STOP AFTER`: a top-N. A *kernel* is a synchronous algorithm over Arrow arrays.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::expressions::{Column, Literal, lit};
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, PhysicalExprRef, PhysicalSortExpr,
};
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use skyline_kernels::{Chunk, Order};

use crate::exec::ONE_PARTITION;
use crate::exec::batches::{columns_at, value_of};
use crate::exec::work::kernel_error;
use crate::spec::{Amount, CountUnit, Limit, Size, StopSpec};

/// A `STOP AFTER` whose keys are positions in a batch, and whose numbers are physical expressions.
#[derive(Debug, Clone)]
pub(crate) struct BoundStop {
    /// The direction of each of `keys`.
    pub(crate) order: Order,
    /// The columns of ORDER BY.
    pub(crate) keys: Vec<usize>,
    /// The columns of `PER`. The limit holds for each of their groups.
    pub(crate) per: Vec<usize>,
    pub(crate) spec: StopSpec<PhysicalExprRef>,
    /// Whether the rows must come out in order. No operator is given this together with `per`.
    pub(crate) is_sorted: bool,
    /// The setting `skyline.estimate_bias`, by which estimates are multiplied.
    pub(crate) bias: f64,
    pub(crate) schema: SchemaRef,
    /// For EXPLAIN: why the table's indexes do not serve.
    pub(crate) unused_indexes: Option<String>,
}

impl StopSpec<PhysicalExprRef> {
    /// The first `count` rows.
    pub(crate) fn first(count: usize) -> Self {
        Self::rows(lit(count as u64), lit(0_u64))
    }

    /// Evaluates the numbers. The plan must be running, if one is a subquery.
    pub(crate) fn evaluate(&self) -> Result<Limit> {
        self.try_map(value_of)?.limit()
    }

    /// The limit, if it is known while planning.
    pub(crate) fn known_limit(&self) -> Result<Option<Limit>> {
        let is_known = self.count.is::<Literal>() && self.offset.is::<Literal>();
        is_known.then(|| self.evaluate()).transpose()
    }

    /// Turns a constant percentage into a count, for an input of `rows` rows.
    pub(crate) fn count_percentage_of(&mut self, rows: usize) -> Result<()> {
        if let Some(Size::Percent(percent)) = self.known_limit()?.map(|limit| limit.size) {
            self.count = lit(percent.percent_of(rows) as u64);
            self.unit = CountUnit::Rows;
        }
        Ok(())
    }
}

impl BoundStop {
    /// The sort keys of `batch`, as the kernels take them.
    pub(crate) fn chunk(&self, batch: &RecordBatch) -> Chunk {
        Chunk::new(batch.num_rows(), columns_at(batch, &self.keys))
    }

    /// Which rows of `batch` sort before the one row of `boundary`, or with `or_equal` tie with it.
    pub(super) fn rows_before(
        &self,
        batch: &RecordBatch,
        boundary: &RecordBatch,
        or_equal: bool,
    ) -> Result<BooleanBuffer> {
        let before = (self.order).before(&self.chunk(batch), &self.chunk(boundary), or_equal);
        before.map_err(kernel_error)
    }

    /// The first key, if a bound on it can rule rows out. With `PER` or a percentage it cannot: no
    /// single N-th row is there to compare the bound with.
    pub(crate) fn leading_key(&self) -> Option<(usize, SortOptions)> {
        let has_one_cutoff = self.per.is_empty() && self.spec.unit == CountUnit::Rows;
        Some((*self.keys.first()?, self.order.keys[0])).filter(|_| has_one_cutoff)
    }

    /// The columns that the stop reads, each once and in ascending order.
    pub(crate) fn columns(&self) -> Vec<usize> {
        let mut columns = [&self.keys[..], &self.per].concat();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// This stop for batches of `schema`, which start with [`Self::columns`].
    pub(crate) fn narrowed(&self, schema: &SchemaRef) -> Self {
        let columns = self.columns();
        let position = |old: &usize| columns.partition_point(|column| column < old);
        Self {
            keys: self.keys.iter().map(position).collect(),
            per: self.per.iter().map(position).collect(),
            schema: Arc::clone(schema),
            ..self.clone()
        }
    }

    pub(crate) fn ordering(&self) -> Option<LexOrdering> {
        let column = |key: usize| Arc::new(Column::new(self.schema.field(key).name(), key));
        let keys = self.keys.iter().zip(&self.order.keys);
        LexOrdering::new(keys.map(|(&key, &options)| PhysicalSortExpr::new(column(key), options)))
    }

    /// The properties of an operator that gives the result in one partition.
    pub(crate) fn properties(&self, emission: EmissionType) -> PlanProperties {
        let mut known = EquivalenceProperties::new(Arc::clone(&self.schema));
        known.add_orderings(self.ordering().filter(|_| self.is_sorted));
        PlanProperties::new(known, ONE_PARTITION, emission, Boundedness::Bounded)
    }

    /// The rows that come out of an input of about `input_rows`. Ties are not counted.
    pub(crate) fn estimated_rows(&self, input_rows: Option<usize>) -> Option<usize> {
        let limit = self.spec.known_limit().ok().flatten();
        // The number of groups is not known, so any row might stay.
        let Some(limit) = limit.filter(|_| self.per.is_empty()) else {
            return input_rows;
        };
        input_rows
            .or(limit.end())
            .map(|rows| limit.window(rows).len())
    }

    /// The count and the offset.
    pub(crate) fn expressions(&self) -> Vec<&PhysicalExprRef> {
        vec![&self.spec.count, &self.spec.offset]
    }

    /// What EXPLAIN shows.
    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        let StopSpec { count, offset, .. } = &self.spec;
        let name = |&column: &usize| self.schema.field(column).name().clone();
        let key = |(column, options)| format!("{} {options}", name(column));
        let list =
            |items: Vec<String>| (!items.is_empty()).then(|| format!("[{}]", items.join(", ")));
        let count = match count.to_string() {
            percent if self.spec.unit == CountUnit::Percent => percent + "%",
            rows if rows == Amount::UNLIMITED.to_string() => "all".to_owned(),
            rows => rows,
        };
        let offset_name = match self.spec.keeps_offset {
            true => "plus",
            false => "offset",
        };
        let offset = Some(offset.to_string()).filter(|offset| offset != "0");
        let order = self.keys.iter().zip(&self.order.keys).map(key).collect();
        let details = [
            ("count", Some(count)),
            (offset_name, offset),
            ("ties", self.spec.with_ties.then(|| true.to_string())),
            ("order", list(order)),
            ("per", list(self.per.iter().map(name).collect())),
            ("sorted", self.is_sorted.then(|| true.to_string())),
            ("no_index", self.unused_indexes.clone()),
        ];
        details
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }
}
