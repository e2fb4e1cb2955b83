//! Shows DataFusion's scan a footer by which it skips no row that its predicate would keep.
//!
//! Only the columns that the predicate reads are touched, and only where they could mislead:
//!
//! - Ends (a minimum and a maximum) go if they are not sound, that is, may not bound the values.
//! - A missing count of NULLs, which DataFusion takes for 0, becomes 1.
//! - The maximum of a float becomes NaN, which is above every number, unless the file records that
//!   it has none or the predicate rejects it anyway.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileSource, ParquetFileReaderFactory, ParquetSource};
use datafusion::logical_expr::Operator::{Eq, Lt, LtEq};
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, FileMetaData, ParquetMetaData};
use datafusion::parquet::file::page_index::column_index::ColumnIndexMetaData;
use datafusion::parquet::file::statistics::{Statistics, ValueStatistics};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, Literal};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, split_conjunction};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::future::BoxFuture;

use super::nan_record::is_nan_free;
use super::trust::{has_sound_ends, is_float, null_count};

/// `source`, with readers that correct its footers. Under a limit, DataFusion also asks the
/// statistics which row groups match whole, so then NaN matters even where the predicate rejects
/// NaN.
pub(super) fn with_sound_pruning(source: &ParquetSource, has_limit: bool) -> ParquetSource {
    let (Some(predicate), Some(readers)) = (source.filter(), source.parquet_file_reader_factory())
    else {
        return source.clone();
    };
    let conjuncts = split_conjunction(&predicate)
        .into_iter()
        .filter(|_| !has_limit);
    let columns = PredicateColumns {
        read: (collect_columns(&predicate).iter())
            .map(|column| column.name().to_owned())
            .collect(),
        without_nan: conjuncts.filter_map(rejects_nan_in).collect(),
    };
    let readers = SoundReaders(Arc::clone(readers), Arc::new(columns));
    let source = source
        .clone()
        .with_parquet_file_reader_factory(Arc::new(readers));
    // A Bloom filter hashes bits, and equal zeros or NaNs differ in theirs.
    let is_zero_or_nan =
        |expr: &PhysicalExprRef| Ok(float_in(expr).is_some_and(|x| x == 0.0 || x.is_nan()));
    match predicate.exists(is_zero_or_nan) {
        Ok(false) => source,
        _ => source.with_bloom_filter_on_read(false),
    }
}

fn float_in(expr: &PhysicalExprRef) -> Option<f64> {
    let value = expr.downcast_ref::<Literal>()?.value();
    let value = Some(value).filter(|value| value.data_type().is_floating())?;
    let value = value.cast_to(&DataType::Float64).ok()?;
    value.try_into().ok()
}

/// The column in which `condition` is not true of NaN. The simplifier has put constants on the
/// right.
fn rejects_nan_in(condition: &PhysicalExprRef) -> Option<String> {
    let is_number = |expr: &PhysicalExprRef| float_in(expr).is_some_and(|x| !x.is_nan());
    let operand = match (
        condition.downcast_ref::<BinaryExpr>(),
        condition.downcast_ref::<InListExpr>(),
    ) {
        (Some(binary), _) if matches!(binary.op(), Eq | Lt | LtEq) && is_number(binary.right()) => {
            binary.left()
        }
        (_, Some(test)) if !test.negated() && test.list().iter().all(is_number) => test.expr(),
        _ => return None,
    };
    Some(operand.downcast_ref::<Column>()?.name().to_owned())
}

/// The names of the columns that a scan's predicate reads.
#[derive(Debug)]
struct PredicateColumns {
    read: HashSet<String>,
    /// Those in which the predicate rejects NaN.
    without_nan: HashSet<String>,
}

/// What is amiss with the statistics of one column in one row group.
#[derive(Default, PartialEq)]
struct StatisticsFlaws {
    unsound_ends: bool,
    hides_nan: bool,
    hides_nulls: bool,
}

impl StatisticsFlaws {
    fn find(
        file: &FileMetaData,
        leaf: usize,
        chunk: &ColumnChunkMetaData,
        may_hide_nan: bool,
    ) -> Self {
        let has_ends = (chunk.statistics())
            .is_some_and(|ends| ends.min_bytes_opt().or(ends.max_bytes_opt()).is_some());
        Self {
            unsound_ends: has_ends && !has_sound_ends(file, leaf, chunk),
            hides_nan: may_hide_nan,
            hides_nulls: chunk.statistics().is_some() && null_count(chunk).is_none(),
        }
    }
}

impl PredicateColumns {
    /// `footer`, with the misleading statistics of these columns widened or removed.
    fn corrected(&self, footer: Arc<ParquetMetaData>) -> ParquetResult<Arc<ParquetMetaData>> {
        let file = footer.file_metadata();
        let mut flawed = Vec::new();
        for (leaf, column) in file.schema_descr().columns().iter().enumerate() {
            let root = column.path().parts().first();
            let Some(name) = root.filter(|root| self.read.contains(*root)) else {
                continue;
            };
            let may_hide_nan =
                is_float(column) && !self.without_nan.contains(name) && !is_nan_free(file, leaf);
            for (group, chunks) in footer.row_groups().iter().enumerate() {
                let flaws = StatisticsFlaws::find(file, leaf, chunks.column(leaf), may_hide_nan);
                flawed
                    .extend((flaws != StatisticsFlaws::default()).then_some((group, leaf, flaws)));
            }
        }
        if flawed.is_empty() {
            return Ok(footer);
        }
        let mut builder = Arc::unwrap_or_clone(footer).into_builder();
        let mut groups = builder.take_row_groups();
        let mut pages = builder.take_column_index();
        for (group, leaf, flaws) in flawed {
            let rows = groups[group].num_rows();
            let chunk = &mut groups[group].columns_mut()[leaf];
            // To count 1 NULL in a single row would say that it has no value.
            let is_usable =
                |_: &&Statistics| !flaws.unsound_ends && (rows > 1 || !flaws.hides_nulls);
            let statistics = chunk
                .statistics()
                .filter(is_usable)
                .and_then(|known| widened(known, &flaws));
            let mut rebuilt = chunk.clone().into_builder().clear_statistics();
            rebuilt = rebuilt
                .set_column_index_offset(None)
                .set_column_index_length(None);
            *chunk = statistics
                .into_iter()
                .fold(rebuilt, |rebuilt, known| rebuilt.set_statistics(known))
                .build()?;
            if let Some(index) = pages
                .as_mut()
                .and_then(|pages| pages.get_mut(group)?.get_mut(leaf))
            {
                *index = ColumnIndexMetaData::NONE;
            }
        }
        let builder = builder.set_row_groups(groups).set_column_index(pages);
        Ok(Arc::new(builder.build()))
    }
}

/// `statistics`, with NaN as the maximum and 1 as the count of NULLs where `flaws` call for them.
/// `None` for INT96, which has no defined order, and for a hidden NaN in a type without a NaN here.
fn widened(statistics: &Statistics, flaws: &StatisticsFlaws) -> Option<Statistics> {
    fn with<T: Clone>(
        typed: &ValueStatistics<T>,
        nan: Option<T>,
        flaws: &StatisticsFlaws,
    ) -> Option<ValueStatistics<T>> {
        let max = match flaws.hides_nan {
            true => Some(nan?),
            false => typed.max_opt().cloned(),
        };
        let nulls = typed.null_count_opt().or(flaws.hides_nulls.then_some(1));
        let min = typed.min_opt().cloned();
        Some(ValueStatistics::new(min, max, None, nulls, false))
    }
    Some(match statistics {
        Statistics::Float(typed) => Statistics::Float(with(typed, Some(f32::NAN), flaws)?),
        Statistics::Double(typed) => Statistics::Double(with(typed, Some(f64::NAN), flaws)?),
        Statistics::Boolean(typed) => Statistics::Boolean(with(typed, None, flaws)?),
        Statistics::Int32(typed) => Statistics::Int32(with(typed, None, flaws)?),
        Statistics::Int64(typed) => Statistics::Int64(with(typed, None, flaws)?),
        Statistics::ByteArray(typed) => Statistics::ByteArray(with(typed, None, flaws)?),
        Statistics::FixedLenByteArray(typed) => {
            Statistics::FixedLenByteArray(with(typed, None, flaws)?)
        }
        Statistics::Int96(_) => return None,
    })
}

/// The factory of [`SoundReader`]s.
#[derive(Debug)]
struct SoundReaders(Arc<dyn ParquetFileReaderFactory>, Arc<PredicateColumns>);

impl ParquetFileReaderFactory for SoundReaders {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        hint: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        let reader = self.0.create_reader(partition, file, hint, metrics)?;
        Ok(Box::new(SoundReader(reader, Arc::clone(&self.1))))
    }
}

/// A Parquet reader that corrects the footer which another one has read.
struct SoundReader(Box<dyn AsyncFileReader + Send>, Arc<PredicateColumns>);

impl AsyncFileReader for SoundReader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        self.0.get_bytes(range)
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        self.0.get_byte_ranges(ranges)
    }

    fn get_metadata<'a>(
        &'a mut self,
        options: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        Box::pin(async move { self.1.corrected(self.0.get_metadata(options).await?) })
    }
}
