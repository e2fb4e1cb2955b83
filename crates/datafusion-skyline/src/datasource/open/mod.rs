//! Opens a table of any format: text through `read_csv`, and the others as DataFusion's `ListingTable`.
//!
//! `file_set` finds the files of the table, and `format` tells their format.

mod file_set;
mod format;

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::plan_err;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::datasource::physical_plan::wrap_partition_type_in_dict;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use futures::{StreamExt, TryStreamExt};

use self::file_set::FileSet;
use self::format::TableFormat;
use super::read_csv;
use super::resolve::folders_between;
use crate::workarounds::scans::parquet_schema;
use crate::workarounds::{fresh_tables, plain_message};

/// A file's name without the end that tells its format, if it has such an end.
pub(crate) fn without_format(name: &str) -> Option<&str> {
    TableFormat::from_name(name).map(|(_, suffix)| &name[..name.len() - suffix.len()])
}

/// Opens a file, a folder, a pattern, a URL or a pipe.
pub(crate) async fn open(state: &SessionState, path: &str) -> Result<Arc<dyn TableProvider>> {
    let listed = async { listing_table(state, FileSet::find(state, path).await?).await };
    match listed.await {
        Ok(Some(table)) => {
            // Spares the repair of nullability from reading the footers of this table again.
            fresh_tables::insert(&table);
            Ok(table)
        }
        Ok(None) => read_csv(state, path, &[]).await,
        Err(error) => plan_err!("cannot read '{path}': {}", plain_message(&error)),
    }
}

/// The table of `file_set`, or `None` if it is text.
async fn listing_table(
    state: &SessionState,
    file_set: FileSet,
) -> Result<Option<Arc<dyn TableProvider>>> {
    if file_set.format == TableFormat::Text {
        return Ok(None);
    }
    let files = file_set.files(state).await?;
    let Some(first) = files.first() else {
        return plan_err!("it is empty, or not there");
    };
    let store = state.runtime_env().object_store(&file_set.urls[0])?;
    let format: Arc<dyn FileFormat> = match file_set.format {
        TableFormat::Json(compression) => Arc::new(
            // Types guessed from a sample fail on a later value, or lose it.
            JsonFormat::default()
                .with_schema_infer_max_rec(usize::MAX)
                .with_file_compression_type(compression)
                .with_newline_delimited(!is_json_array(&*store, first, compression).await?),
        ),
        TableFormat::Arrow => Arc::new(ArrowFormat),
        _ => Arc::new(ParquetFormat::new().with_options(state.default_table_options().parquet)),
    };
    let url = &file_set.urls[0];
    let schema = match format.downcast_ref::<ParquetFormat>() {
        Some(parquet) => Arc::new(
            parquet_schema(
                state,
                &url.object_store(),
                &files,
                &parquet.options().global,
            )
            .await?,
        ),
        None => format.infer_schema(state, &store, &files).await?,
    };
    let key_type = wrap_partition_type_in_dict(DataType::Utf8);
    let keys = folder_keys(url, &files)?
        .into_iter()
        .map(|key| (key, key_type.clone()));
    let options = ListingOptions::new(format)
        .with_file_extension(file_set.suffix)
        .with_table_partition_cols(keys.collect());
    let config = ListingTableConfig::new_with_multi_paths(file_set.urls)
        .with_listing_options(options)
        .with_schema(schema);
    let statistics = state.runtime_env().cache_manager.get_file_statistic_cache();
    Ok(Some(Arc::new(
        ListingTable::try_new(config)?.with_cache(statistics),
    )))
}

/// The keys of the `key=value` folders under `url`. DataFusion would look at ten files, and then
/// pass over those with other keys.
fn folder_keys(url: &ListingTableUrl, files: &[ObjectMeta]) -> Result<Vec<String>> {
    let keys_of = |file: &ObjectMeta| {
        let folders = folders_between(url, file).into_iter();
        Vec::from_iter(folders.filter_map(|folder| Some(folder.split_once('=')?.0.to_owned())))
    };
    let keys = files.first().map(keys_of).unwrap_or_default();
    match files.iter().find(|file| keys_of(file) != keys) {
        Some(other) => plan_err!(
            "its files are not all under the same key=value folders, as '{}' and '{}' show; name the files by a pattern",
            files[0].location,
            other.location
        ),
        None => Ok(keys),
    }
}

/// Whether `file` holds one JSON array, and not an object on each line.
async fn is_json_array(
    store: &dyn ObjectStore,
    file: &ObjectMeta,
    compression: FileCompressionType,
) -> Result<bool> {
    let stored = store.get(&file.location).await?.into_stream();
    let mut content = compression.convert_stream(stored.err_into().boxed())?;
    while let Some(bytes) = content.try_next().await? {
        if let Some(&first) = bytes.trim_ascii_start().first() {
            return Ok(first == b'[');
        }
    }
    Ok(false)
}
