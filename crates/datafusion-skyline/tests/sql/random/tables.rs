//! Small tables of awkward values, and the ways to store them.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Decimal128Array, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray,
};
use datafusion::arrow::compute::{cast, sort_to_indices, take_record_batch};
use datafusion::arrow::csv;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::datasource::MemTable;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::prelude::{CsvReadOptions, SessionContext};
use rand::prelude::*;

use super::expressions::ValueType;
use crate::switches::Switches;

pub(crate) const COLUMNS: [(&str, ValueType); 11] = [
    ("k", ValueType::Small),
    ("a", ValueType::Small),
    ("b", ValueType::Small),
    ("big", ValueType::Big),
    ("x", ValueType::Float),
    ("y", ValueType::Float),
    ("s", ValueType::Text),
    ("day", ValueType::Date),
    ("at", ValueType::Timestamp),
    ("cash", ValueType::Decimal),
    ("flag", ValueType::Boolean),
];

/// A generated table.
pub(crate) struct Table {
    pub name: String,
    pub rows: RecordBatch,
}

/// The format in which a table is given to the product.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Storage {
    Memory,
    Csv,
    Parquet,
}

impl Storage {
    pub(crate) fn random(rng: &mut StdRng) -> Self {
        *[
            Self::Memory,
            Self::Memory,
            Self::Csv,
            Self::Parquet,
            Self::Parquet,
        ]
        .choose(rng)
        .unwrap()
    }
}

impl Table {
    /// Three tables. The last may have enough rows for the filters to start work.
    pub(crate) fn random_set(rng: &mut StdRng, switches: Switches) -> Vec<Self> {
        let is_large = switches.batch_rows > 1
            && (switches.batch_rows > 7 || switches.memory > 1 << 20)
            && rng.random_bool(0.3);
        let last = if is_large { 2500..6000 } else { 0..8 };
        let lengths = [10..60, 5..30, last].map(|range| rng.random_range(range));
        let table = |(number, len)| Self {
            name: format!("t{number}"),
            rows: rows(rng, len),
        };
        lengths.into_iter().enumerate().map(table).collect()
    }

    pub(crate) async fn store(
        &self,
        storage: Storage,
        rng: &mut StdRng,
        context: &SessionContext,
        folder: &Path,
    ) {
        let schema = self.rows.schema();
        let parts = self.parts(rng);
        let folder = folder.join(&self.name);
        fs::create_dir(&folder).unwrap();
        let file =
            |number, extension| File::create(folder.join(format!("{number}.{extension}"))).unwrap();
        let path = folder.to_str().unwrap();
        match storage {
            Storage::Memory => {
                let partitions = parts.into_iter().map(|part| vec![part]).collect();
                let table = MemTable::try_new(schema, partitions).unwrap();
                context.register_table(&self.name, Arc::new(table)).unwrap();
            }
            Storage::Csv => {
                for (number, part) in parts.iter().enumerate() {
                    csv::Writer::new(file(number, "csv")).write(part).unwrap();
                }
                let options = CsvReadOptions::new().schema(&schema);
                context
                    .register_csv(&self.name, path, options)
                    .await
                    .unwrap();
            }
            Storage::Parquet => {
                for (number, part) in parts.iter().enumerate() {
                    let statistics = match rng.random_bool(0.85) {
                        true => EnabledStatistics::Page,
                        false => EnabledStatistics::None,
                    };
                    let properties = WriterProperties::builder()
                        .set_max_row_group_row_count(Some(
                            1 + part.num_rows() / rng.random_range(1..12),
                        ))
                        .set_statistics_enabled(statistics);
                    let file = file(number, "parquet");
                    let mut writer =
                        ArrowWriter::try_new(file, part.schema(), Some(properties.build()))
                            .unwrap();
                    writer.write(part).unwrap();
                    writer.close().unwrap();
                }
                context
                    .register_parquet(&self.name, path, Default::default())
                    .await
                    .unwrap();
            }
        }
    }

    /// Slices of the rows, some of them empty.
    fn parts(&self, rng: &mut StdRng) -> Vec<RecordBatch> {
        let len = self.rows.num_rows();
        let mut cuts: Vec<_> = (0..rng.random_range(0..4))
            .map(|_| rng.random_range(0..=len))
            .collect();
        cuts.extend([0, len]);
        cuts.sort();
        cuts.windows(2)
            .map(|cut| self.rows.slice(cut[0], cut[1] - cut[0]))
            .collect()
    }
}

fn rows(rng: &mut StdRng, len: usize) -> RecordBatch {
    let has_nulls = rng.random_bool(0.6);
    let columns = COLUMNS.map(|(name, kind)| {
        let null_share = if has_nulls {
            *[0.0, 0.0, 0.05, 0.3].choose(rng).unwrap()
        } else {
            0.0
        };
        (name, column(rng, kind, len, null_share), true)
    });
    let rows = RecordBatch::try_from_iter_with_nullable(columns).unwrap();
    // Sorted rows give their row groups narrow statistics.
    let order = sort_to_indices(rows.columns().choose(rng).unwrap(), None, None).unwrap();
    match rng.random() {
        true => take_record_batch(&rows, &order).unwrap(),
        false => rows,
    }
}

fn column(rng: &mut StdRng, kind: ValueType, len: usize, null_share: f64) -> ArrayRef {
    use DataType::*;
    let domain = *[3, 6, 20, len.max(1)].choose(rng).unwrap() as i32;
    let pick = rng.random_range(0..12);
    let draw = |_| (!rng.random_bool(null_share)).then(|| rng.random_range(0..domain));
    let draws: Vec<Option<i32>> = (0..len).map(draw).collect();
    fn each<T, A: FromIterator<Option<T>>>(draws: &[Option<i32>], value: impl Fn(i32) -> T) -> A {
        draws.iter().map(|draw| draw.map(&value)).collect()
    }
    let small: Int32Array = each(&draws, |n| n - 1);
    let converted = match kind {
        ValueType::Small => cast(&small, &[Int16, Int32, Int64][pick % 3]),
        ValueType::Date => cast(&small, &Date32),
        ValueType::Timestamp => cast(
            &cast(&small, &Int64).unwrap(),
            &Timestamp(TimeUnit::Microsecond, None),
        ),
        ValueType::Boolean => cast(&each::<_, Int32Array>(&draws, |n| n % 2), &Boolean),
        ValueType::Big => {
            let near_an_end =
                |n: i32| [i64::MIN + i64::from(n / 2), i64::MAX - i64::from(n / 2)][n as usize % 2];
            cast(&each::<_, Int64Array>(&draws, near_an_end), &Int64)
        }
        ValueType::Float => {
            let odd = [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
            let odd = &odd[..[0, 2, 5][pick % 3]];
            let float = |n: i32| {
                odd.get(n as usize)
                    .copied()
                    .unwrap_or(f64::from(n - 8) / 4.0)
            };
            cast(
                &each::<_, Float64Array>(&draws, float),
                &[Float32, Float64][pick / 6],
            )
        }
        ValueType::Text => {
            let prefix = ["é", "a long common prefix, then "][pick / 6];
            let dictionary = Dictionary(Box::new(Int32), Box::new(Utf8));
            let texts: StringArray = each(&draws, |n| format!("{prefix}{n}"));
            cast(&texts, &[Utf8, Utf8View, dictionary][pick % 3])
        }
        ValueType::Decimal => {
            let decimals: Decimal128Array = each(&draws, |n| {
                [0, 10_i128.pow(25)][pick % 2] + i128::from(n - 2)
            });
            return Arc::new(decimals.with_precision_and_scale(30, 2).unwrap());
        }
    };
    converted.unwrap()
}
