//! JSON objects, one on each line, read as they arrive.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{cast_with_options, concat_batches};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::arrow::json::ReaderBuilder;
use datafusion::arrow::json::reader::infer_json_schema_from_iterator;
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::{Result, exec_datafusion_err};
use skyline_csv::Portion;

/// How many lines the types are inferred from, at most.
const SAMPLE_LINES: usize = 1000;

/// `bytes` without an unfinished last line. `is_whole` says that no more will come.
fn whole_lines(bytes: &[u8], is_whole: bool) -> &[u8] {
    match bytes.iter().rposition(|&byte| byte == b'\n') {
        _ if is_whole => bytes,
        Some(last) => &bytes[..=last],
        None => &[],
    }
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

/// The schema that the first lines show. `None` until there is a line.
pub(super) fn schema(head: &[u8], is_whole: bool) -> Result<Option<SchemaRef>> {
    let lines = lines(whole_lines(head, is_whole)).filter(|line| !line.trim_ascii().is_empty());
    let mut objects = lines
        .take(SAMPLE_LINES)
        .map(serde_json::from_slice::<serde_json::Map<_, _>>)
        .peekable();
    match objects.peek() {
        None => return Ok(None),
        Some(Err(error)) => {
            return Err(exec_datafusion_err!(
                "its first line is no JSON object: {error}"
            ));
        }
        Some(Ok(_)) => {}
    }
    let objects: Vec<_> = objects
        .map_while(Result::ok)
        .map(serde_json::Value::Object)
        .collect();
    let infer = |count: usize| infer_json_schema_from_iterator(objects[..count].iter().map(Ok));
    let first = infer(1)?;
    // If the objects have no common schema, the first one decides.
    let all = infer(objects.len()).or_else(|_| infer(1))?;
    // As in a pipe of CSV, text among numbers is a malformed value and not the column's type.
    let settled = |field: &FieldRef| match (
        field.data_type(),
        first.field_with_name(field.name()).map(Field::data_type),
    ) {
        (DataType::Utf8, Ok(number)) if number.is_numeric() => {
            Field::new(field.name(), DataType::Float64, true)
        }
        (DataType::Null, _) => Field::new(field.name(), DataType::Utf8, true),
        _ => Field::clone(field),
    };
    let fields = Vec::from_iter(all.fields().iter().map(settled));
    Ok(Some(Arc::new(Schema::new(fields))))
}

/// The rows of the whole lines in `bytes`, up to the first malformed one.
pub(super) fn read(bytes: &[u8], is_whole: bool, schema: &SchemaRef) -> Result<Portion> {
    let bytes = whole_lines(bytes, is_whole);
    if let Ok(rows) = decode(bytes, schema) {
        return Ok(Portion {
            rows,
            bytes: bytes.len(),
            flaw: None,
        });
    }
    // Some line is malformed, so they are decoded one by one to find it.
    let mut rows = Vec::new();
    let mut good_bytes = 0;
    let mut flaw = None;
    for line in lines(bytes) {
        match decode(line, schema) {
            Ok(row) => rows.push(row),
            Err(error) => {
                flaw = Some(error.find_root().message().into_owned());
                break;
            }
        }
        good_bytes += line.len();
    }
    Ok(Portion {
        rows: concat_batches(schema, &rows)?,
        bytes: good_bytes,
        flaw,
    })
}

fn decode(bytes: &[u8], schema: &SchemaRef) -> Result<RecordBatch> {
    // Arrow would cut the fraction off a number in a column of integers, so those are read as text.
    let as_read = |field: &FieldRef| match field.data_type() {
        DataType::Int64 => Field::new(field.name(), DataType::Utf8, true),
        _ => Field::clone(field),
    };
    let read = Arc::new(Schema::new(
        schema.fields().iter().map(as_read).collect::<Vec<_>>(),
    ));
    let reader = ReaderBuilder::new(Arc::clone(&read))
        .with_coerce_primitive(true)
        .with_batch_size(8192)
        .build(bytes)?;
    let rows = concat_batches(&read, &reader.collect::<Result<Vec<_>, _>>()?)?;
    let columns = rows
        .columns()
        .iter()
        .zip(schema.fields())
        .map(|(column, field)| cast_with_options(column, field.data_type(), &DEFAULT_CAST_OPTIONS));
    let count = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
        &count,
    )?)
}
