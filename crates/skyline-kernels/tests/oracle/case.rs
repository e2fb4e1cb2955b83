//! One input, as model rows and as chunks.

use arrow_schema::DataType;
use rand::prelude::*;
use skyline_kernels::{Chunk, Criterion, Nulls};

use crate::model::{Row, Value};
use crate::spreads::Spread;
use crate::{arrays, values};

pub(crate) const NULL_RULES: [Nulls; 3] = [Nulls::Ignore, Nulls::First, Nulls::Last];

/// One input for the kernels, with the criteria to rank it by.
#[derive(Debug, Clone)]
pub(crate) struct Case {
    /// Tells a failing case from its neighbours.
    pub(crate) name: String,
    pub(crate) criteria: Vec<Criterion>,
    pub(crate) types: Vec<DataType>,
    pub(crate) rows: Vec<Row>,
    pub(crate) grouped: bool,
}

impl Case {
    /// Rows of one type, minimised.
    pub(crate) fn from_rows(
        data_type: DataType,
        rows: impl IntoIterator<Item = Vec<Value>>,
    ) -> Self {
        let rows: Vec<_> = rows
            .into_iter()
            .map(|values| Row { group: 0, values })
            .collect();
        let dims = rows[0].values.len();
        Self {
            name: format!("{} given rows of {dims} x {data_type}", rows.len()),
            criteria: vec![Criterion::MIN; dims],
            types: vec![data_type; dims],
            rows,
            grouped: false,
        }
    }

    /// Integers, each dimension minimised or maximised at random.
    pub(crate) fn integers(rng: &mut StdRng, spread: Spread, len: usize, dims: usize) -> Self {
        let levels = *[40, 1000, 1 << 30].choose(rng).unwrap();
        let value = |_, level: usize, maximize| match maximize {
            true => Value::Int(-(level as i128)),
            false => Value::Int(level as i128),
        };
        Self::generate(rng, spread, len, vec![DataType::Int64; dims], levels, value)
    }

    /// Awkward values of the given types, each dimension minimised or maximised at random.
    pub(crate) fn typed(
        rng: &mut StdRng,
        spread: Spread,
        len: usize,
        types: Vec<DataType>,
    ) -> Self {
        let levels = *[8, 60, 300].choose(rng).unwrap();
        let palette = |data_type| {
            let mut values: Vec<_> = (0..levels).map(|_| values::draw(rng, data_type)).collect();
            values.sort_by(Value::order);
            values
        };
        let palettes: Vec<_> = types.iter().map(palette).collect();
        let value = |dim: usize, level: usize, maximize| {
            palettes[dim][if maximize { levels - 1 - level } else { level }].clone()
        };
        Self::generate(rng, spread, len, types, levels, value)
    }

    fn generate(
        rng: &mut StdRng,
        spread: Spread,
        len: usize,
        types: Vec<DataType>,
        levels: usize,
        value: impl Fn(usize, usize, bool) -> Value,
    ) -> Self {
        let direction = |_| *[Criterion::MIN, Criterion::MAX].choose(rng).unwrap();
        let criteria: Vec<_> = types.iter().map(direction).collect();
        let row = |levels: Vec<usize>| Row {
            group: 0,
            values: (0..levels.len())
                .map(|dim| value(dim, levels[dim], criteria[dim].maximize))
                .collect(),
        };
        Self {
            name: format!("{len} {spread:?} rows of {levels} levels in {types:?}"),
            rows: spread
                .rows(rng, len, types.len(), levels)
                .into_iter()
                .map(row)
                .collect(),
            criteria,
            types,
            grouped: false,
        }
    }

    /// Makes `share` of the values NULL, and gives each dimension one of `rules`.
    pub(crate) fn with_nulls(mut self, rng: &mut StdRng, share: f64, rules: &[Nulls]) -> Self {
        for criterion in &mut self.criteria {
            criterion.nulls = *rules.choose(rng).unwrap();
        }
        let values = self.rows.iter_mut().flat_map(|row| &mut row.values);
        values
            .filter(|_| rng.random_bool(share))
            .for_each(|value| *value = Value::Null);
        self.name += &format!(", {share} NULL");
        self
    }

    pub(crate) fn with_groups(mut self, rng: &mut StdRng, groups: u32) -> Self {
        for row in &mut self.rows {
            row.group = rng.random_range(0..groups);
        }
        self.grouped = true;
        self.name += &format!(", {groups} groups");
        self
    }

    /// The same case with only the marked rows.
    pub(crate) fn keeping(&self, kept: &[bool]) -> Self {
        let mut case = self.clone();
        let mut kept = kept.iter();
        case.rows.retain(|_| *kept.next().unwrap());
        case
    }

    /// Chunks of `chunk_rows` rows, with an empty chunk first, in the middle and last.
    pub(crate) fn chunks(&self, chunk_rows: usize) -> Vec<Chunk> {
        let mut parts: Vec<&[Row]> = self.rows.chunks(chunk_rows).collect();
        for at in [parts.len(), parts.len() / 2, 0] {
            parts.insert(at, &[]);
        }
        let chunk = |(number, rows)| self.chunk(rows, number % 2 * 3);
        parts.into_iter().enumerate().map(chunk).collect()
    }

    /// Each column is a slice, with `margin` values of the case on either side of it.
    pub(crate) fn chunk(&self, rows: &[Row], margin: usize) -> Chunk {
        let margin = &self.rows[..margin.min(self.rows.len())];
        let column = |(dim, data_type)| {
            let padded = margin.iter().chain(rows).chain(margin);
            let values: Vec<&Value> = padded.map(|row| &row.values[dim]).collect();
            arrays::build(data_type, &values).slice(margin.len(), rows.len())
        };
        let chunk = Chunk::new(
            rows.len(),
            self.types.iter().enumerate().map(column).collect(),
        );
        match self.grouped {
            true => chunk.with_groups(rows.iter().map(|row| row.group).collect()),
            false => chunk,
        }
    }
}
