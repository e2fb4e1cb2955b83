//! The columns of a table of several Parquet files.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, TimeUnit};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, plan_datafusion_err, project_schema};
use datafusion::config::ParquetOptions;
use datafusion::datasource::file_format::parquet::{
    Int96Coercer, ParquetFormat, transform_binary_to_string, transform_schema_to_view,
};
use datafusion::datasource::listing::{ListingTable, ListingTableConfig};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::object_store::ObjectMeta;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use futures::{StreamExt, TryStreamExt, stream};

use super::footer::footer;
use super::guard::reading;
use super::version::FileVersion;
use crate::workarounds::dictionaries::with_wide_keys;
use crate::workarounds::fresh_tables;
use crate::workarounds::nullability::transform_up_widening;

/// What `ParquetFormat::infer_schema` gives, but from the footers of today's versions, nullable
/// where a file lacks a column, and with room for all files' dictionaries together.
pub(crate) async fn parquet_schema(
    session: &dyn Session,
    store: &ObjectStoreUrl,
    files: &[ObjectMeta],
    options: &ParquetOptions,
) -> Result<Schema> {
    let schemas = stored_schemas(session, store, files, options).await?;
    let mut merged = Schema::empty();
    for (name, schema) in &schemas {
        let fields = schema.fields().iter().map(|field| {
            let field = Field::clone(&with_wide_keys(field));
            if options.skip_metadata {
                field.with_metadata(Default::default())
            } else {
                field
            }
        });
        let metadata = Some(schema.metadata().clone()).filter(|_| !options.skip_metadata);
        let file = Schema::new_with_metadata(Vec::from_iter(fields), metadata.unwrap_or_default());
        merged = Schema::try_merge([merged, file]).map_err(|error| {
            plan_datafusion_err!("'{name}' differs from the files before it: {error}")
        })?;
    }
    merged.fields = nullable_in(&merged.fields, &schemas);
    if options.binary_as_string {
        merged = transform_binary_to_string(&merged);
    }
    Ok(match options.schema_force_view_types {
        true => transform_schema_to_view(&merged),
        false => merged,
    })
}

/// The names and schemas of `files`. Of a run of files with one schema, only the first is given.
async fn stored_schemas(
    session: &dyn Session,
    store_url: &ObjectStoreUrl,
    files: &[ObjectMeta],
    options: &ParquetOptions,
) -> Result<Vec<(String, Schema)>> {
    let store = &session.runtime_env().object_store(store_url)?;
    let caches = &session.runtime_env().cache_manager;
    let cache = &caches.get_file_metadata_cache();
    let int96_unit = &(options.coerce_int96.as_deref().map(time_unit)).transpose()?;
    let file_schema = |file| async move {
        let version = FileVersion::now(store_url, store, file).await?;
        let footer = footer(&version, options.metadata_size_hint, &**cache).await?;
        let file_metadata = footer.file_metadata();
        let zone = options.coerce_int96_tz.as_deref();
        reading(&version, || {
            let schema = parquet_to_arrow_schema(
                file_metadata.schema_descr(),
                file_metadata.key_value_metadata(),
            )?;
            let coerced = int96_unit.as_ref().and_then(|unit| {
                let coercer = Int96Coercer::new(file_metadata.schema_descr(), &schema, unit);
                coercer.with_timezone(zone.map(Arc::from)).coerce()
            });
            Ok((version.name(), coerced.unwrap_or(schema)))
        })
    };
    let concurrency = session.config_options().execution.meta_fetch_concurrency;
    let mut all =
        stream::iter(Vec::from_iter(files.iter().map(file_schema))).buffered(concurrency.get());
    let mut distinct = Vec::<(String, Schema)>::new();
    while let Some(file) = all.try_next().await? {
        if distinct.last().is_none_or(|last| last.1 != file.1) {
            distinct.push(file);
        }
    }
    Ok(distinct)
}

fn time_unit(name: &str) -> Result<TimeUnit> {
    match &*name.to_lowercase() {
        "ns" => Ok(TimeUnit::Nanosecond),
        "us" => Ok(TimeUnit::Microsecond),
        "ms" => Ok(TimeUnit::Millisecond),
        "s" => Ok(TimeUnit::Second),
        _ => Err(plan_datafusion_err!(
            "coerce_int96 must be ns, us, ms or s, and is {name}"
        )),
    }
}

/// `fields`, each nullable if one of `files` lacks it or lets it be NULL.
fn nullable_in(fields: &Fields, files: &[(String, Schema)]) -> Fields {
    (files.iter()).fold(fields.clone(), |fields, (_, file)| {
        nullable_beside(&fields, file.fields())
    })
}

/// `fields`, each nullable if `stored` lacks it or lets it be NULL.
fn nullable_beside(fields: &Fields, stored: &Fields) -> Fields {
    let relaxed = |field: &FieldRef| {
        let in_file = stored.find(field.name()).map(|(_, field)| field);
        let is_nullable = field.is_nullable() || in_file.is_none_or(|field| field.is_nullable());
        let data_type = match (field.data_type(), in_file.map(|field| field.data_type())) {
            (DataType::Struct(fields), Some(DataType::Struct(stored))) => {
                DataType::Struct(nullable_beside(fields, stored))
            }
            (other, _) => other.clone(),
        };
        Field::clone(field)
            .with_nullable(is_nullable)
            .with_data_type(data_type)
    };
    fields.iter().map(relaxed).collect()
}

/// `plan`, where each column of a table that DataFusion opened is nullable if a file lacks it.
pub(crate) async fn with_true_nullability(
    plan: LogicalPlan,
    session: &dyn Session,
) -> Result<LogicalPlan> {
    let mut tables = Vec::<Arc<dyn TableProvider>>::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(table) = source_as_provider(&scan.source)
            && !tables.iter().any(|known| Arc::ptr_eq(known, &table))
        {
            tables.push(table);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut replacements = Vec::new();
    for table in tables {
        if let Some(listing) = table.downcast_ref()
            && !fresh_tables::contains(&table)
            && let Some(relaxed) = relaxed(listing, session).await?
        {
            replacements.push((table, Arc::new(relaxed)));
        }
    }
    if replacements.is_empty() {
        return Ok(plan);
    }
    let replaced = transform_up_widening(plan, |plan| {
        let LogicalPlan::TableScan(scan) = plan else {
            return Ok(Transformed::no(plan));
        };
        let is_scanned =
            |old| source_as_provider(&scan.source).is_ok_and(|table| Arc::ptr_eq(&table, old));
        let Some((_, table)) = replacements.iter().find(|(old, _)| is_scanned(old)) else {
            return Ok(Transformed::no(LogicalPlan::TableScan(scan)));
        };
        scan_of(Arc::clone(table) as _, scan).map(Transformed::yes)
    });
    Ok(replaced?.data)
}

/// `table`, with each column nullable that one of its files lacks. `None` if it is right as it is.
async fn relaxed(table: &ListingTable, session: &dyn Session) -> Result<Option<ListingTable>> {
    let options = table.options();
    let urls = table.table_paths();
    let fields = stored_fields(table);
    let format = options
        .format
        .downcast_ref::<ParquetFormat>()
        .map(ParquetFormat::options);
    let (Some(format), [first, others @ ..]) = (format, &urls[..]) else {
        return Ok(None);
    };
    let is_encrypted =
        format.crypto.file_decryption.is_some() || format.crypto.factory_id.is_some();
    if is_encrypted
        || (others.is_empty() && !first.is_collection())
        || fields.iter().all(|field| field.is_nullable())
    {
        return Ok(None);
    }
    let store = session.runtime_env().object_store(first)?;
    let mut files = Vec::new();
    for url in urls {
        let listed = url
            .list_all_files(session, &store, &options.file_extension)
            .await?;
        let listed: Vec<_> = listed.try_collect().await?;
        files.extend(listed.into_iter().filter(|file| file.size > 0));
    }
    // The scan reports a file that cannot be read, if it needs that file.
    let schemas = stored_schemas(session, &first.object_store(), &files, &format.global).await;
    let relaxed = nullable_in(&fields, &schemas.unwrap_or_default());
    with_fields(table, relaxed)
}

/// The columns of `table` but for the keys of its folders.
pub(crate) fn stored_fields(table: &ListingTable) -> Fields {
    let schema = table.schema();
    Fields::from(
        &schema.fields()[..schema.fields().len() - table.options().table_partition_cols.len()],
    )
}

/// `table`, read with other [`stored_fields`]. `None` if they are the same, or if the program that
/// made the table adapts the files to it in a way of its own, which only the table's `Debug` text
/// shows.
pub(crate) fn with_fields(table: &ListingTable, fields: Fields) -> Result<Option<ListingTable>> {
    if fields == stored_fields(table)
        || format!("{:?}", table.clone().with_cache(None)).contains("expr_adapter_factory: Some")
    {
        return Ok(None);
    }
    let schema = Schema::new_with_metadata(fields, table.schema().metadata().clone());
    let config = ListingTableConfig::new_with_multi_paths(table.table_paths().clone())
        .with_listing_options(table.options().clone())
        .with_schema(Arc::new(schema));
    ListingTable::try_new(config).map(Some)
}

/// `scan`, of another table that has columns of the same names.
pub(crate) fn scan_of(table: Arc<dyn TableProvider>, scan: TableScan) -> Result<LogicalPlan> {
    let schema = project_schema(&table.schema(), scan.projection.as_ref())?;
    let schema = DFSchema::try_from_qualified_schema(scan.table_name.clone(), &schema)?;
    Ok(LogicalPlan::TableScan(TableScan {
        projected_schema: Arc::new(schema),
        source: provider_as_source(table),
        ..scan
    }))
}
