//! Records in a Parquet file which of its columns have no NaN, since statistics do not show that.
//!
//! The record is the footer's key `skyline.nan_free`. Its value has a character for each top-level
//! column: `1` if it has no NaN, and anything else if it may. It counts only in a file whose writer
//! is DataFusion, because other tools carry such keys over into files with other rows.
//!
//! DataFusion's writer wants its keys before the first row. So the writer gets a blank of the right
//! length, which is filled in as the footer passes on its way to the store.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{FieldRef, Float16Type, Float32Type, Float64Type, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::{ParquetFormat, ParquetSink};
use datafusion::datasource::physical_plan::{FileSink, FileSinkConfig};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::object_store;
use datafusion::object_store::path::Path;
use datafusion::object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, UploadPart,
};
use datafusion::parquet::file::metadata::FileMetaData;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use datafusion_datasource::write::demux::DemuxedStreamReceiver;
use datafusion_datasource::write::get_writer_schema;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use parking_lot::Mutex;

use crate::exec::Plan;

const KEY: &str = "skyline.nan_free";
const NAN_FREE: u8 = b'1';
const HAS_NAN: u8 = b'0';
const BLANK: &str = "?";

/// Whether `file` records that its `leaf`-th column has no NaN.
pub(crate) fn is_nan_free(file: &FileMetaData, leaf: usize) -> bool {
    let mut pairs = file.key_value_metadata().into_iter().flatten();
    let record = pairs
        .find(|pair| pair.key == KEY)
        .and_then(|pair| pair.value.as_ref());
    let column = file.schema_descr().get_column_root_idx(leaf);
    file.created_by()
        .is_some_and(|writer| writer.starts_with("datafusion"))
        && record.is_some_and(|record| record.as_bytes().get(column) == Some(&NAN_FREE))
}

/// `plan`, which writes the record if it writes floats to Parquet.
pub(crate) async fn recording_nan(plan: Plan, session: &dyn Session) -> Result<Plan> {
    let Some((exec, sink)) = plan.downcast_ref::<DataSinkExec>().zip(parquet_sink(&plan)) else {
        return Ok(plan);
    };
    let written = get_writer_schema(sink.config());
    let is_float = |field: &FieldRef| field.data_type().is_floating();
    if !written.fields().iter().any(is_float) {
        return Ok(plan);
    }
    let mut options = sink.parquet_options().clone();
    let blank = BLANK.repeat(written.fields().len());
    options
        .key_value_metadata
        .insert(KEY.to_owned(), Some(blank));
    let input = exec.input();
    let order = exec.sort_order();
    let format = ParquetFormat::new().with_options(options);
    let config = sink.config().clone();
    let writer = format.create_writer_physical_plan(
        Arc::clone(input),
        session,
        config.clone(),
        order.clone(),
    );
    let mark = |field: &FieldRef| match is_float(field) {
        true => NAN_FREE,
        false => HAS_NAN,
    };
    let sink = RecordingSink {
        writer: writer.await?,
        record: NanRecord(Arc::new(Mutex::new(
            written.fields().iter().map(mark).collect(),
        ))),
        config,
    };
    Ok(Arc::new(DataSinkExec::new(
        Arc::clone(input),
        Arc::new(sink),
        order.clone(),
    )))
}

fn parquet_sink(plan: &Plan) -> Option<&ParquetSink> {
    plan.downcast_ref::<DataSinkExec>()?.sink().downcast_ref()
}

/// The record for all rows written so far. Those include all of a file's by the time that its
/// footer is written.
#[derive(Debug, Clone)]
struct NanRecord(Arc<Mutex<Vec<u8>>>);

impl NanRecord {
    /// `payload`, with the record filled in if it ends in a footer. A blank that stays says
    /// nothing.
    fn fill_in(&self, payload: PutPayload) -> PutPayload {
        let length = payload.content_length();
        let last = |count: usize| {
            let bytes = payload
                .as_ref()
                .iter()
                .rev()
                .flat_map(|chunk| chunk.iter().rev());
            let mut bytes = Vec::from_iter(bytes.take(count).copied());
            bytes.reverse();
            bytes
        };
        // A Parquet file ends in 8 bytes: the footer's length, and `PAR1`.
        let footer_length = match last(8)[..] {
            [a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]) as usize + 8,
            _ => return payload,
        };
        let mut footer = last(footer_length);
        let record = self.0.lock();
        // Between the key and its value stand Thrift's field header, of one byte, and the value's
        // length, of one byte for every 7 bits.
        let header_bytes = 2 + record.len().ilog2() as usize / 7;
        let key = footer
            .windows(KEY.len())
            .rposition(|window| window == KEY.as_bytes());
        let value = key.and_then(|key| {
            footer
                .get_mut(key + KEY.len() + header_bytes..)?
                .get_mut(..record.len())
        });
        match value.filter(|value| **value == *BLANK.repeat(record.len()).as_bytes()) {
            Some(value) => value.copy_from_slice(&record),
            None => return payload,
        }
        let mut left = length - footer.len();
        let before = payload.iter().map(|chunk| {
            let kept = chunk.slice(..left.min(chunk.len()));
            left -= kept.len();
            kept
        });
        before.chain([footer.into()]).collect()
    }
}

/// Whether `column` is one of floats, and holds a NaN.
pub(crate) fn has_nan(column: &ArrayRef) -> bool {
    let halves = column.as_primitive_opt::<Float16Type>();
    let singles = column.as_primitive_opt::<Float32Type>();
    let doubles = column.as_primitive_opt::<Float64Type>();
    halves.is_some_and(|floats| floats.iter().flatten().any(|x| x.is_nan()))
        || singles.is_some_and(|floats| floats.iter().flatten().any(f32::is_nan))
        || doubles.is_some_and(|floats| floats.iter().flatten().any(f64::is_nan))
}

/// DataFusion's Parquet sink, with the rows searched for NaN on their way in.
#[derive(Debug)]
struct RecordingSink {
    /// DataFusion's operator, which is kept for its sink.
    writer: Plan,
    config: FileSinkConfig,
    record: NanRecord,
}

impl DisplayAs for RecordingSink {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        parquet_sink(&self.writer).map_or(Ok(()), |sink| sink.fmt_as(format, f))
    }
}

#[async_trait]
impl DataSink for RecordingSink {
    fn metrics(&self) -> Option<MetricsSet> {
        self.writer.metrics()
    }

    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(
        &self,
        rows: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let schema = rows.schema();
        let record = self.record.clone();
        let written = get_writer_schema(&self.config);
        let columns = (written.fields().iter()).map(|field| self.schema().index_of(field.name()));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        let rows = rows.inspect_ok(move |batch| {
            for (mark, &column) in record.0.lock().iter_mut().zip(&columns) {
                if *mark == NAN_FREE && has_nan(batch.column(column)) {
                    *mark = HAS_NAN;
                }
            }
        });
        FileSink::write_all(
            self,
            Box::pin(RecordBatchStreamAdapter::new(schema, rows)),
            context,
        )
        .await
    }
}

#[async_trait]
impl FileSink for RecordingSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        demux: SpawnedTask<Result<()>>,
        files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let sink = parquet_sink(&self.writer)
            .ok_or_else(|| internal_datafusion_err!("the writer has no Parquet sink"))?;
        let store = Arc::new(Recording(store, self.record.clone()));
        sink.spawn_writer_tasks_and_join(context, demux, files, store)
            .await
    }
}

/// A store or an upload that fills the record in.
#[derive(Debug)]
struct Recording<T>(T, NanRecord);

impl fmt::Display for Recording<Arc<dyn ObjectStore>> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[async_trait]
impl MultipartUpload for Recording<Box<dyn MultipartUpload>> {
    fn put_part(&mut self, payload: PutPayload) -> UploadPart {
        self.0.put_part(self.1.fill_in(payload))
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        self.0.complete().await
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        self.0.abort().await
    }
}

#[async_trait]
impl ObjectStore for Recording<Arc<dyn ObjectStore>> {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> object_store::Result<PutResult> {
        self.0
            .put_opts(path, self.1.fill_in(payload), options)
            .await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        let upload = self.0.put_multipart_opts(path, options).await?;
        Ok(Box::new(Recording(upload, self.1.clone())))
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> object_store::Result<GetResult> {
        self.0.get_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, object_store::Result<Path>>,
    ) -> BoxStream<'static, object_store::Result<Path>> {
        self.0.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        self.0.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> object_store::Result<ListResult> {
        self.0.list_with_delimiter(prefix).await
    }

    async fn copy_opts(
        &self,
        from: &Path,
        to: &Path,
        options: CopyOptions,
    ) -> object_store::Result<()> {
        self.0.copy_opts(from, to, options).await
    }
}
