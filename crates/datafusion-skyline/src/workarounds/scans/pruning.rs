//! Shows DataFusion's scan a footer by which it skips no row that its predicate would keep.
//!
//! Only the columns that the predicate reads are touched, and only where they could mislead:
//!
//! - Ends that are not sound go.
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

/// Under a limit, DataFusion also asks the statistics which row groups match whole.
pub(super) fn with_sound_pruning(source: &ParquetSource, has_limit: bool) -> ParquetSource {
    let (Some(predicate), Some(readers)) = (source.filter(), source.parquet_file_reader_factory())
    else {
        return source.clone();
    };
    let conjuncts = split_conjunction(&predicate)
        .into_iter()
        .filter(|_| !has_limit);
    let columns = Columns {
        read: (collect_columns(&predicate).iter())
            .map(|own| own.name().to_owned())
            .collect(),
        without_nan: conjuncts.filter_map(rejects_nan_in).collect(),
    };
    let readers = SoundReaders(Arc::clone(readers), Arc::new(columns));
    let source = source
        .clone()
        .with_parquet_file_reader_factory(Arc::new(readers));
    // A Bloom filter hashes bits, and equal zeros or NaNs differ in theirs.
    let has_twins =
        |expr: &PhysicalExprRef| Ok(float_in(expr).is_some_and(|own| own == 0.0 || own.is_nan()));
    match predicate.exists(has_twins) {
        Ok(false) => source,
        _ => source.with_bloom_filter_on_read(false),
    }
}

fn float_in(expr: &PhysicalExprRef) -> Option<f64> {
    let value = expr.downcast_ref::<Literal>()?.value();
    let value = Some(value).filter(|own| own.data_type().is_floating())?;
    let value = value.cast_to(&DataType::Float64).ok()?;
    value.try_into().ok()
}

/// The column in which `condition` is not true of NaN. The simplifier has put constants on the right.
fn rejects_nan_in(condition: &PhysicalExprRef) -> Option<String> {
    let is_number = |expr: &PhysicalExprRef| float_in(expr).is_some_and(|own| !own.is_nan());
    let operand = match (
        condition.downcast_ref::<BinaryExpr>(),
        condition.downcast_ref::<InListExpr>(),
    ) {
        (Some(own), _) if matches!(own.op(), Eq | Lt | LtEq) && is_number(own.right()) => {
            own.left()
        }
        (_, Some(own)) if !own.negated() && own.list().iter().all(is_number) => own.expr(),
        _ => return None,
    };
    Some(operand.downcast_ref::<Column>()?.name().to_owned())
}

/// By their names.
#[derive(Debug)]
struct Columns {
    read: HashSet<String>,
    without_nan: HashSet<String>,
}

/// What is amiss with the statistics of one column in one row group.
#[derive(Default, PartialEq)]
struct Flaws {
    unsound_ends: bool,
    hides_nan: bool,
    hides_nulls: bool,
}

impl Flaws {
    fn of(
        file: &FileMetaData,
        leaf: usize,
        chunk: &ColumnChunkMetaData,
        may_hide_nan: bool,
    ) -> Flaws {
        let has_ends = (chunk.statistics())
            .is_some_and(|own| own.min_bytes_opt().or(own.max_bytes_opt()).is_some());
        Self {
            unsound_ends: has_ends && !has_sound_ends(file, leaf, chunk),
            hides_nan: may_hide_nan,
            hides_nulls: chunk.statistics().is_some() && null_count(chunk).is_none(),
        }
    }
}

impl Columns {
    fn corrected(&self, footer: Arc<ParquetMetaData>) -> ParquetResult<Arc<ParquetMetaData>> {
        let (file, mut flawed) = (footer.file_metadata(), Vec::new());
        for (leaf, column) in file.schema_descr().columns().iter().enumerate() {
            let Some(name) = column
                .path()
                .parts()
                .first()
                .filter(|own| self.read.contains(*own))
            else {
                continue;
            };
            let may_hide_nan =
                is_float(column) && !self.without_nan.contains(name) && !is_nan_free(file, leaf);
            for (group, chunks) in footer.row_groups().iter().enumerate() {
                let flaws = Flaws::of(file, leaf, chunks.column(leaf), may_hide_nan);
                flawed.extend((flaws != Flaws::default()).then_some((group, leaf, flaws)));
            }
        }
        if flawed.is_empty() {
            return Ok(footer);
        }
        let mut builder = Arc::unwrap_or_clone(footer).into_builder();
        let (mut groups, mut pages) = (builder.take_row_groups(), builder.take_column_index());
        for (group, leaf, flaws) in flawed {
            let rows = groups[group].num_rows();
            let chunk = &mut groups[group].columns_mut()[leaf];
            // To count 1 NULL in a single row would say that it has no value.
            let is_usable =
                |_: &&Statistics| !flaws.unsound_ends && (rows > 1 || !flaws.hides_nulls);
            let statistics = chunk
                .statistics()
                .filter(is_usable)
                .and_then(|own| widened(own, &flaws));
            let mut own = chunk.clone().into_builder().clear_statistics();
            own = own
                .set_column_index_offset(None)
                .set_column_index_length(None);
            *chunk = statistics
                .into_iter()
                .fold(own, |own, known| own.set_statistics(known))
                .build()?;
            if let Some(index) = pages
                .as_mut()
                .and_then(|own| own.get_mut(group)?.get_mut(leaf))
            {
                *index = ColumnIndexMetaData::NONE;
            }
        }
        Ok(Arc::new(
            builder
                .set_row_groups(groups)
                .set_column_index(pages)
                .build(),
        ))
    }
}

fn widened(statistics: &Statistics, flaws: &Flaws) -> Option<Statistics> {
    fn with<T: Clone>(
        own: &ValueStatistics<T>,
        nan: Option<T>,
        flaws: &Flaws,
    ) -> Option<ValueStatistics<T>> {
        let max = match flaws.hides_nan {
            true => Some(nan?),
            false => own.max_opt().cloned(),
        };
        let nulls = own.null_count_opt().or(flaws.hides_nulls.then_some(1));
        Some(ValueStatistics::new(
            own.min_opt().cloned(),
            max,
            None,
            nulls,
            false,
        ))
    }
    Some(match statistics {
        Statistics::Float(own) => Statistics::Float(with(own, Some(f32::NAN), flaws)?),
        Statistics::Double(own) => Statistics::Double(with(own, Some(f64::NAN), flaws)?),
        Statistics::Boolean(own) => Statistics::Boolean(with(own, None, flaws)?),
        Statistics::Int32(own) => Statistics::Int32(with(own, None, flaws)?),
        Statistics::Int64(own) => Statistics::Int64(with(own, None, flaws)?),
        Statistics::ByteArray(own) => Statistics::ByteArray(with(own, None, flaws)?),
        Statistics::FixedLenByteArray(own) => {
            Statistics::FixedLenByteArray(with(own, None, flaws)?)
        }
        Statistics::Int96(_) => return None,
    })
}

#[derive(Debug)]
struct SoundReaders(Arc<dyn ParquetFileReaderFactory>, Arc<Columns>);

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

struct SoundReader(Box<dyn AsyncFileReader + Send>, Arc<Columns>);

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
