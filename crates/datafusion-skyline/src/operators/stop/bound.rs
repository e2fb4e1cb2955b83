//! What a stop keeps: its keys as positions in a batch, and its numbers.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, PhysicalExprRef, PhysicalSortExpr,
};
use datafusion::physical_plan::PlanProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use skyline_kernels::{Chunk, Order};

use crate::exec::ONE_PARTITION;
use crate::exec::batches::{columns_at, value_of};
use crate::spec::{Amount, CountKind};

#[derive(Debug, Clone)]
pub(crate) struct BoundStop {
    pub(crate) order: Order,
    pub(crate) keys: Vec<usize>,
    pub(crate) per: Vec<usize>,
    pub(crate) clause: LimitExprs,
    /// Whether the rows must come out in order. Never with `per`.
    pub(crate) is_sorted: bool,
    /// What estimates are multiplied by.
    pub(crate) bias: f64,
    pub(crate) schema: SchemaRef,
    /// For EXPLAIN: why the table's indexes do not serve.
    pub(crate) unused_indexes: Option<String>,
}

/// The numbers as written. A subquery's value is known only once the plan runs.
#[derive(Debug, Clone)]
pub(crate) struct LimitExprs {
    pub(crate) count: PhysicalExprRef,
    pub(crate) unit: CountKind,
    pub(crate) offset: PhysicalExprRef,
    pub(crate) keeps_offset: bool,
    pub(crate) with_ties: bool,
}

/// The numbers, evaluated.
#[derive(Debug, Clone)]
pub(crate) struct Limit {
    pub(crate) offset: usize,
    pub(crate) size: Size,
    pub(crate) with_ties: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Size {
    Rows(usize),
    Percent(Amount),
}

impl LimitExprs {
    pub(crate) fn first(rows: usize) -> Self {
        let number = |value: usize| Arc::new(Literal::new(ScalarValue::from(value as u64))) as _;
        Self {
            count: number(rows),
            unit: CountKind::Rows,
            offset: number(0),
            keeps_offset: false,
            with_ties: false,
        }
    }

    pub(crate) fn quota(&self) -> Result<Limit> {
        let count = self.unit.amount(&value_of(&self.count)?)?;
        let offset = CountKind::Offset
            .amount(&value_of(&self.offset)?)?
            .rounded_up();
        let (offset, size) = match self.unit {
            CountKind::Percent => (offset, Size::Percent(count)),
            _ if self.keeps_offset => (0, Size::Rows(offset + count.rounded_up())),
            _ => (offset, Size::Rows(count.rounded_up())),
        };
        Ok(Limit {
            offset,
            size,
            with_ties: self.with_ties,
        })
    }

    /// Turns a constant percentage into a count, for an input of `rows` rows.
    pub(crate) fn count_percentage_of(&mut self, rows: usize) -> Result<()> {
        if let Some(Limit {
            size: Size::Percent(percent),
            ..
        }) = self.known_quota()?
        {
            (self.count, self.unit) =
                (Self::first(percent.percent_of(rows)).count, CountKind::Rows);
        }
        Ok(())
    }

    /// The quota, if it can be had while planning.
    pub(crate) fn known_quota(&self) -> Result<Option<Limit>> {
        let is_known = self.count.is::<Literal>() && self.offset.is::<Literal>();
        is_known.then(|| self.quota()).transpose()
    }
}

impl Limit {
    pub(crate) fn of(window: Range<usize>, with_ties: bool) -> Self {
        Self {
            offset: window.start,
            size: Size::Rows(window.len()),
            with_ties,
        }
    }

    /// The positions that stay, of a group of `rows` rows.
    pub(crate) fn window(&self, rows: usize) -> Range<usize> {
        let count = match &self.size {
            Size::Rows(count) => *count,
            Size::Percent(percent) => percent.percent_of(rows),
        };
        self.offset.min(rows)..(self.offset + count).min(rows)
    }

    /// How many of a group's first rows can matter, if that is known before all are seen.
    pub(crate) fn end(&self) -> Option<usize> {
        match self.size {
            Size::Rows(0) => Some(0),
            Size::Rows(count) => Some(self.offset + count),
            Size::Percent(_) => None,
        }
    }
}

impl BoundStop {
    pub(crate) fn chunk(&self, batch: &RecordBatch) -> Chunk {
        Chunk::new(batch.num_rows(), columns_at(batch, &self.keys))
    }

    /// The first key, if a bound on it can rule rows out.
    pub(crate) fn leading_key(&self) -> Option<(usize, SortOptions)> {
        let has_one_cutoff = self.per.is_empty() && self.clause.unit == CountKind::Rows;
        Some((*self.keys.first()?, self.order.keys[0])).filter(|_| has_one_cutoff)
    }

    /// The columns that it reads, each once.
    pub(crate) fn columns(&self) -> Vec<usize> {
        let mut columns = [&self.keys[..], &self.per].concat();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The same for batches of `schema`, which start with [`Self::columns`].
    pub(crate) fn narrowed(&self, schema: &SchemaRef) -> Self {
        let columns = self.columns();
        let moved = |old: &[usize]| {
            old.iter()
                .map(|old| columns.partition_point(|column| column < old))
                .collect()
        };
        Self {
            keys: moved(&self.keys),
            per: moved(&self.per),
            schema: Arc::clone(schema),
            ..self.clone()
        }
    }

    pub(crate) fn ordering(&self) -> Option<LexOrdering> {
        let column = |key: usize| Arc::new(Column::new(self.schema.field(key).name(), key));
        LexOrdering::new(
            self.keys
                .iter()
                .zip(&self.order.keys)
                .map(|(&key, &options)| PhysicalSortExpr::new(column(key), options)),
        )
    }

    /// Those of an operator that gives the result in one partition.
    pub(crate) fn properties(&self, emission: EmissionType) -> PlanProperties {
        let mut known = EquivalenceProperties::new(Arc::clone(&self.schema));
        known.add_orderings(self.ordering().filter(|_| self.is_sorted));
        PlanProperties::new(known, ONE_PARTITION, emission, Boundedness::Bounded)
    }

    /// What EXPLAIN shows.
    pub(crate) fn details(&self) -> Vec<(&'static str, String)> {
        let LimitExprs { count, offset, .. } = &self.clause;
        let name = |&column: &usize| self.schema.field(column).name().clone();
        let key = |(column, options)| format!("{} {options}", name(column));
        let list =
            |items: Vec<String>| (!items.is_empty()).then(|| format!("[{}]", items.join(", ")));
        let count = match count.to_string() {
            percent if self.clause.unit == CountKind::Percent => percent + "%",
            plenty if plenty == Amount::UNLIMITED.to_string() => "all".to_owned(),
            rows => rows,
        };
        let details = [
            ("count", Some(count)),
            (
                if self.clause.keeps_offset {
                    "plus"
                } else {
                    "offset"
                },
                Some(offset.to_string()).filter(|offset| offset != "0"),
            ),
            ("ties", self.clause.with_ties.then(|| true.to_string())),
            (
                "order",
                list(self.keys.iter().zip(&self.order.keys).map(key).collect()),
            ),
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
