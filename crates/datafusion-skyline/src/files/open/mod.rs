//! Opens text through `read_csv`, and other formats as a stock `ListingTable`.

mod kind;
mod location;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::plan_err;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use futures::{StreamExt, TryStreamExt};

use self::kind::Kind;
use self::location::Location;
use super::read_csv;
use crate::message::plain_message;

/// A file's name without the end that tells its format, if it has such an end.
pub fn without_format(name: &str) -> Option<&str> {
    Kind::of_name(name).map(|(_, suffix)| &name[..name.len() - suffix.len()])
}

/// Opens a file, a folder, a pattern, a URL or a pipe.
pub async fn open(state: &SessionState, path: &str) -> Result<Arc<dyn TableProvider>> {
    let listed = async { listing(state, Location::find(state, path).await?).await };
    match listed.await {
        Ok(Some(table)) => Ok(table),
        Ok(None) => read_csv(state, path, &[]).await,
        Err(error) => plan_err!("cannot read '{path}': {}", plain_message(&error)),
    }
}

/// `None` for text.
async fn listing(
    state: &SessionState,
    location: Location,
) -> Result<Option<Arc<dyn TableProvider>>> {
    if location.kind == Kind::Text {
        return Ok(None);
    }
    let files = location.files(state).await?;
    let Some(first) = files.first() else {
        return plan_err!("it is empty, or not there");
    };
    let store = state.runtime_env().object_store(&location.urls[0])?;
    let format: Arc<dyn FileFormat> = match location.kind {
        Kind::Json(compression) => Arc::new(
            // Types guessed from a sample fail on a later value, or lose it.
            JsonFormat::default()
                .with_schema_infer_max_rec(usize::MAX)
                .with_file_compression_type(compression)
                .with_newline_delimited(!is_json_array(&*store, first, compression).await?),
        ),
        Kind::Arrow => Arc::new(ArrowFormat),
        _ => Arc::new(ParquetFormat::new().with_options(state.default_table_options().parquet)),
    };
    let schema = format.infer_schema(state, &store, &files).await?;
    let options = ListingOptions::new(format).with_file_extension(location.suffix);
    let is_folder = location.urls[0].is_collection();
    let mut config = ListingTableConfig::new_with_multi_paths(location.urls)
        .with_listing_options(options)
        .with_schema(schema);
    if is_folder {
        config = config.infer_partitions_from_path(state).await?;
    }
    let statistics = state.runtime_env().cache_manager.get_file_statistic_cache();
    Ok(Some(Arc::new(
        ListingTable::try_new(config)?.with_cache(statistics),
    )))
}

async fn is_json_array(
    store: &dyn ObjectStore,
    file: &ObjectMeta,
    compression: FileCompressionType,
) -> Result<bool> {
    let stored = store
        .get(&file.location)
        .await?
        .into_stream()
        .err_into()
        .boxed();
    let mut content = compression.convert_stream(stored)?;
    while let Some(bytes) = content.try_next().await? {
        if let Some(&first) = bytes.trim_ascii_start().first() {
            return Ok(first == b'[');
        }
    }
    Ok(false)
}
