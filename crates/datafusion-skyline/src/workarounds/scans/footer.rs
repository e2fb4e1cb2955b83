//! Parquet readers that keep to one version of a file, and cache its footer under that version.

use std::fmt;
use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::{DataFusionError, Result, exec_err, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::metadata::CachedParquetMetaData;
use datafusion::datasource::physical_plan::{
    FileScanConfig, ParquetFileMetrics, ParquetFileReaderFactory, ParquetSource,
};
use datafusion::execution::cache::cache_manager::{CachedFileMetadataEntry, FileMetadataCache};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::object_store::ObjectStore;
use datafusion::parquet::DecodeResult;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{
    PageIndexPolicy, ParquetMetaData, ParquetMetaDataPushDecoder,
};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::FutureExt;
use futures::future::BoxFuture;

use super::guard::reading_async;
use super::version::FileVersion;

/// The footer of `version`, with its page index. `hint` is how much of the file's end to read
/// first.
pub(super) async fn footer(
    version: &FileVersion,
    hint: Option<usize>,
    cache: &FileMetadataCache,
) -> Result<Arc<ParquetMetaData>> {
    let key = version.cache_key();
    if let Some(entry) = cache.get(&key)
        && let Some(cached) = entry
            .file_metadata
            .as_any()
            .downcast_ref::<CachedParquetMetaData>()
    {
        return Ok(Arc::clone(cached.parquet_metadata()));
    }
    let footer = Arc::new(reading_async(version, fetch(version, hint)).await?);
    let entry = Arc::new(CachedParquetMetaData::new(Arc::clone(&footer)));
    cache.put(
        &key,
        CachedFileMetadataEntry::new(version.file.clone(), entry),
    );
    Ok(footer)
}

/// Reads and decodes the footer, without the cache.
async fn fetch(version: &FileVersion, hint: Option<usize>) -> Result<ParquetMetaData> {
    let size = version.file.size;
    let mut decoder = ParquetMetaDataPushDecoder::try_new(size)?
        .with_page_index_policy(PageIndexPolicy::Optional);
    let mut wanted = Vec::from_iter(hint.map(|hint| size.saturating_sub(hint as u64)..size));
    loop {
        if !wanted.is_empty() {
            let bytes = version.read(&wanted).await?;
            decoder.push_ranges(wanted, bytes)?;
        }
        match decoder.try_decode()? {
            DecodeResult::NeedsData(ranges) => wanted = ranges,
            DecodeResult::Data(footer) if adds_up(&footer) => return Ok(footer),
            _ => return exec_err!("its counts of rows do not add up"),
        }
    }
}

/// Whether the footer's counts of rows are plausible. `count(*)` is answered from them, and masks
/// of rows are sized by them. Some writers leave the file's total at 0, so that is not checked.
fn adds_up(footer: &ParquetMetaData) -> bool {
    footer.row_groups().iter().all(|group| {
        let mut columns = group.columns().iter();
        group.num_rows() >= 0 && columns.all(|chunk| chunk.num_values() >= group.num_rows())
    })
}

/// Whether `scan` reads unencrypted files through the readers that `ParquetFormat` gave it.
pub(super) fn has_built_in_readers(scan: &FileScanConfig) -> bool {
    /// A writer that keeps a type's name and stops: DataFusion's factory would print its whole
    /// cache.
    struct FirstWord(String);
    impl Write for FirstWord {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.push_str(text);
            Err(fmt::Error)
        }
    }
    let Some(source) = scan.file_source.downcast_ref::<ParquetSource>() else {
        return false;
    };
    let crypto = &source.table_parquet_options().crypto;
    let mut name = FirstWord(String::new());
    if let Some(readers) = source.parquet_file_reader_factory() {
        let _ = write!(name, "{readers:?}");
    }
    crypto.file_decryption.is_none()
        && crypto.factory_id.is_none()
        && name.0 == "CachedParquetFileReaderFactory"
}

/// `scan` with readers that keep to the [`FileVersion`] that each file has been given, or else to
/// the one that was listed.
pub(super) fn with_our_readers(
    mut scan: FileScanConfig,
    runtime: &RuntimeEnv,
) -> Result<FileScanConfig> {
    let source = scan.file_source.downcast_ref::<ParquetSource>().cloned();
    let source = source.ok_or_else(|| internal_datafusion_err!("the scan is not of Parquet"))?;
    let readers = VersionReaders {
        store: runtime.object_store(&scan.object_store_url)?,
        store_url: scan.object_store_url.clone(),
        cache: runtime.cache_manager.get_file_metadata_cache(),
    };
    scan.file_source = Arc::new(source.with_parquet_file_reader_factory(Arc::new(readers)));
    Ok(scan)
}

/// The factory of [`VersionReader`]s.
struct VersionReaders {
    store_url: ObjectStoreUrl,
    store: Arc<dyn ObjectStore>,
    cache: Arc<FileMetadataCache>,
}

impl fmt::Debug for VersionReaders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("VersionReaders")
    }
}

impl ParquetFileReaderFactory for VersionReaders {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        hint: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        let listed = || FileVersion::listed(&self.store_url, &self.store, &file.object_meta);
        let version = file.extension::<FileVersion>().cloned();
        Ok(Box::new(VersionReader {
            version: version.unwrap_or_else(listed),
            metrics: ParquetFileMetrics::new(partition, file.path().as_ref(), metrics),
            cache: Arc::clone(&self.cache),
            hint,
        }))
    }
}

/// A Parquet reader whose reads fail once its version of the file is gone.
struct VersionReader {
    version: FileVersion,
    metrics: ParquetFileMetrics,
    cache: Arc<FileMetadataCache>,
    hint: Option<usize>,
}

fn external(error: DataFusionError) -> ParquetError {
    ParquetError::External(Box::new(error))
}

impl AsyncFileReader for VersionReader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        let bytes = self.get_byte_ranges(vec![range]);
        async { Ok(bytes.await?.pop().unwrap_or_default()) }.boxed()
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        Box::pin(async move {
            let bytes = self.version.read(&ranges).await.map_err(external)?;
            let read = bytes.iter().map(Bytes::len).sum();
            self.metrics.bytes_scanned.add(read);
            self.metrics.scan_efficiency_ratio.add_part(read);
            self.metrics
                .scan_efficiency_ratio
                .set_total(self.version.file.size as usize);
            Ok(bytes)
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        Box::pin(async {
            footer(&self.version, self.hint, &*self.cache)
                .await
                .map_err(external)
        })
    }
}
