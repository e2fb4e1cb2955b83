//! Workarounds for DataFusion's trust in the metadata of Parquet files.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, DictionaryArray, Float64Array, Int64Array, RecordBatch, StructArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Int8Type};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::metadata::{
    KeyValue, ParquetMetaDataReader, ParquetMetaDataWriter, SortingColumn,
};
use datafusion::parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use datafusion::parquet::file::statistics::Statistics;
use tempfile::TempDir;

use super::{answer, assert_mended, assert_right, host, product};
use crate::support::Run;

pub(super) fn integers(values: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

fn floats(values: &[f64]) -> ArrayRef {
    Arc::new(Float64Array::from(values.to_vec()))
}

/// Each of `groups` is a row group, with the columns `x` and `y`, or only the first.
pub(super) fn write(path: &Path, groups: &[&[ArrayRef]], properties: WriterPropertiesBuilder) {
    let batch = |columns: &[ArrayRef]| {
        RecordBatch::try_from_iter(["x", "y"].into_iter().zip(columns.to_vec())).unwrap()
    };
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let file = File::create(path).unwrap();
    let schema = batch(groups[0]).schema();
    let mut writer = ArrowWriter::try_new(file, schema, Some(properties.build())).unwrap();
    for group in groups {
        writer.write(&batch(group)).unwrap();
        writer.flush().unwrap();
    }
    writer.close().unwrap();
}

/// Gives the first column of each row group these statistics.
fn forge(path: &Path, statistics: Statistics) {
    let bytes = fs::read(path).unwrap();
    let footer = ParquetMetaDataReader::new().parse_and_finish(&File::open(path).unwrap());
    let mut footer = footer.unwrap().into_builder();
    let mut groups = footer.take_row_groups();
    for group in &mut groups {
        let chunk = group.column(0).clone().into_builder();
        group.columns_mut()[0] = chunk.set_statistics(statistics.clone()).build().unwrap();
    }
    let mut forged = bytes;
    ParquetMetaDataWriter::new(&mut forged, &footer.set_row_groups(groups).build())
        .finish()
        .unwrap();
    fs::write(path, forged).unwrap();
}

/// A folder for files, and a script that makes them the table `t`.
pub(super) fn table() -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let create = format!(
        "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}/'",
        folder.path().display()
    );
    (folder, create)
}

fn plain() -> WriterPropertiesBuilder {
    WriterProperties::builder()
}

fn sorted_by(leaf: i32, descending: bool) -> WriterPropertiesBuilder {
    plain().set_sorting_columns(Some(vec![SortingColumn {
        column_idx: leaf,
        descending,
        nulls_first: descending,
    }]))
}

#[tokio::test]
async fn nan_is_neither_skipped_nor_read_as_a_number() {
    let (folder, create) = table();
    write(
        &folder.path().join("a.parquet"),
        &[&[floats(&[1.0, f64::NAN])], &[floats(&[1.0])]],
        plain(),
    );
    for (query, right) in [
        ("SELECT x FROM t", "1.0, 1.0, NaN"),
        ("SELECT x FROM t WHERE x > 5", "NaN"),
        ("SELECT x FROM t WHERE x <> 1", "NaN"),
        ("SELECT max(x) FROM t", "NaN"),
    ] {
        assert_mended(&format!("{create}; {query}"), right).await;
    }
    let in_a_host = format!("{create}; SELECT x FROM t WHERE x > 5 SKYLINE OF x MIN");
    assert_eq!(answer(&host(), &in_a_host).await.unwrap(), "NaN");
}

#[tokio::test]
async fn row_groups_are_skipped_where_nan_is_ruled_out() {
    let (folder, create) = table();
    let context = product();
    let path = folder.path().join("a.parquet");
    let bytes_read = async |condition: &str| {
        let run = Run::sql(&context, &format!("SELECT sum(x) FROM t WHERE {condition}")).await;
        run.counter("bytes_scanned")
    };
    let copy = |last: &str| {
        let rows = format!(
            "SELECT CASE WHEN value = 0 THEN {last} ELSE value END::DOUBLE AS x FROM range(1000)"
        );
        format!(
            "COPY ({rows}) TO '{}' OPTIONS ('format.max_row_group_size' 100)",
            path.display()
        )
    };
    answer(&context, &format!("{}; {create}", copy("0")))
        .await
        .unwrap();
    let all = bytes_read("x <> -1").await;
    assert!(bytes_read("x > 950").await < all / 5);

    answer(&context, &copy("'NaN'::DOUBLE")).await.unwrap();
    assert!(bytes_read("x BETWEEN 950 AND 2000").await < all / 5);
    assert_eq!(
        answer(&context, "SELECT x FROM t WHERE x > 2000")
            .await
            .unwrap(),
        "NaN"
    );

    // Another writer has carried the record over.
    let record = KeyValue::new("skyline.nan_free".to_owned(), "1".to_owned());
    write(
        &path,
        &[&[floats(&[1.0, f64::NAN])]],
        plain().set_key_value_metadata(Some(vec![record])),
    );
    assert_eq!(
        answer(&context, "SELECT x FROM t WHERE x > 2000")
            .await
            .unwrap(),
        "NaN"
    );
}

#[tokio::test]
async fn missing_and_invalid_statistics_skip_nothing() {
    let (folder, create) = table();
    let path = folder.path().join("a.parquet");
    write(
        &path,
        &[&[Arc::new(Int64Array::from(vec![Some(1), None, Some(2)]))]],
        plain(),
    );
    forge(
        &path,
        Statistics::int64(Some(1), Some(2), None, None, false),
    );
    assert_mended(
        &format!("{create}; SELECT count(*) FROM t WHERE x IS NULL"),
        "1",
    )
    .await;

    write(&path, &[&[floats(&[f64::NAN, 1.0, 2.0])]], plain());
    forge(
        &path,
        Statistics::double(Some(f64::NAN), Some(2.0), None, Some(0), false),
    );
    assert_mended(&format!("{create}; SELECT x FROM t WHERE x < 2"), "1.0").await;
}

#[tokio::test]
async fn sorting_columns_hold_within_a_row_group_only() {
    let (folder, create) = table();
    let path = folder.path().join("a.parquet");
    let check = async |order: &str, right: &str| {
        assert_mended(
            &format!("{create}; SELECT y FROM t ORDER BY {order} LIMIT 2"),
            right,
        )
        .await;
        let stopped = format!("{create}; SELECT y FROM t ORDER BY {order} STOP AFTER 2");
        assert_eq!(answer(&host(), &stopped).await.unwrap(), right);
    };
    let twice = |values: &[i64]| [integers(values), integers(values)];
    write(
        &path,
        &[&twice(&[3, 4]), &twice(&[1, 2])],
        sorted_by(1, false),
    );
    check("y", "1, 2").await;

    let nested = StructArray::from(vec![(
        Arc::new(Field::new("y", DataType::Int64, false)),
        integers(&[1, 2, 3]),
    )]);
    write(
        &path,
        &[&[Arc::new(nested), integers(&[9, 8, 7])]],
        sorted_by(0, false),
    );
    check("y", "7, 8").await;

    let nan_last = floats(&[2.0, 1.0, f64::NAN]);
    write(
        &path,
        &[&[integers(&[0, 0, 0]), nan_last]],
        sorted_by(1, true),
    );
    check("y DESC", "NaN, 2.0").await;

    write(
        &path,
        &[&twice(&[1, 2]), &twice(&[2, 4])],
        sorted_by(1, false),
    );
    let context = product();
    answer(&context, &create).await.unwrap();
    let run = Run::sql(&context, "SELECT y FROM t ORDER BY y").await;
    assert!(
        !run.plan().contains("SortExec"),
        "a proven order spares the sort: {}",
        run.plan()
    );
}

#[tokio::test]
async fn a_column_that_one_file_lacks_is_nullable() {
    let (folder, create) = table();
    write(
        &folder.path().join("a.parquet"),
        &[&[integers(&[1])]],
        plain(),
    );
    write(
        &folder.path().join("b.parquet"),
        &[&[integers(&[2]), integers(&[5])]],
        plain(),
    );
    assert_mended(&format!("{create}; SELECT x FROM t WHERE y IS NULL"), "1").await;
    let in_a_host = format!("{create}; SELECT x FROM t SKYLINE OF y MIN NULLS FIRST");
    assert_eq!(answer(&host(), &in_a_host).await.unwrap(), "1");
}

#[tokio::test]
async fn one_extreme_does_not_skip_the_rows_of_another() {
    let (folder, create) = table();
    write(
        &folder.path().join("a.parquet"),
        &[&[integers(&[9])]],
        plain(),
    );
    write(
        &folder.path().join("b.parquet"),
        &[&[integers(&[2]), integers(&[5])]],
        plain(),
    );
    let query = "SELECT max(x), max(y) FROM t WHERE x > 0";
    assert_right(
        &format!("SET datafusion.execution.target_partitions = 1; {create}; {query}"),
        "9 5",
    )
    .await;
}

#[tokio::test]
async fn a_join_finds_the_other_zero_in_a_file() {
    let (folder, create) = table();
    write(
        &folder.path().join("a.parquet"),
        &[&[floats(&[-0.0, 1.0, 2.0]), integers(&[1, 2, 3])]],
        plain(),
    );
    let script = format!(
        "SET datafusion.execution.parquet.pushdown_filters = true; {create};
         SELECT count(*) FROM (VALUES (0.0, 1)) v (x, y) JOIN t ON v.x = t.x AND v.y = t.y"
    );
    assert_mended(&script, "1").await;
}

#[tokio::test]
async fn totals_do_not_skip_each_others_rows() {
    let (folder, create) = table();
    for x in 1..=6 {
        let path = folder.path().join(format!("{x}.parquet"));
        write(&path, &[&[integers(&[x]), integers(&[10 * x])]], plain());
    }
    let script = format!("{create}; SELECT min(x), max(y + 1) FROM t");
    assert_mended(&script, "1 61").await;
}

#[tokio::test]
async fn narrow_dictionaries_are_merged() {
    let (folder, create) = table();
    let group = |shift: i64| {
        let values =
            Vec::from_iter((0..100).map(|value| format!("category {}", (value + shift) % 100)));
        let categories: DictionaryArray<Int8Type> = values.iter().map(String::as_str).collect();
        [
            integers(&Vec::from_iter(
                (0..100).map(|value| value * 37 % 100 + shift),
            )),
            Arc::new(categories) as _,
        ]
    };
    let groups = Vec::from_iter((0..20).map(group));
    write(
        &folder.path().join("a.parquet"),
        &Vec::from_iter(groups.iter().map(|value| &value[..])),
        plain(),
    );
    let sorted =
        "SELECT count(DISTINCT y) FROM (SELECT y FROM t WHERE x > 0 ORDER BY x LIMIT 1900)";
    assert_mended(&format!("{create}; {sorted}"), "100").await;
    let ordered = "SET datafusion.execution.batch_size = 2; SELECT x, y FROM t WHERE y = 'category 7' ORDER BY x";
    let rows = answer(&product(), &format!("{create}; {ordered}"))
        .await
        .unwrap();
    let keys = rows
        .split(", ")
        .map(|row| row.split(' ').next().unwrap().parse::<i64>().unwrap());
    assert!(keys.is_sorted(), "{rows}");

    let copy = folder.path().join("copy.arrow").display().to_string();
    let read = format!("CREATE EXTERNAL TABLE c STORED AS ARROW LOCATION '{copy}'");
    let same = "SELECT count(*) FROM (SELECT x, y FROM t INTERSECT ALL SELECT x, y FROM c)";
    let create = create.replace("/'", "/a.parquet'");
    assert_mended(
        &format!("{create}; COPY t TO '{copy}'; {read}; {same}"),
        "2000",
    )
    .await;

    let context = host();
    answer(&context, &create).await.unwrap();
    let run = Run::sql(
        &context,
        "SELECT DISTINCT y FROM t SKYLINE OF x MIN, y DIFF",
    )
    .await;
    assert_eq!(run.rows().len(), 100);
    assert_eq!(
        run.batches[0].column(0).data_type(),
        groups[0][1].data_type()
    );
}

#[tokio::test]
async fn files_in_folders_are_not_partitioned_by_a_hash() {
    let (folder, create) = table();
    for key in 0..6 {
        write(
            &folder.path().join(format!("k={key}/a.parquet")),
            &[&[integers(&[key])]],
            plain(),
        );
    }
    let script = format!(
        "SET datafusion.optimizer.preserve_file_partitions = 1;
         SET datafusion.optimizer.hash_join_single_partition_threshold = 0;
         SET datafusion.optimizer.hash_join_single_partition_threshold_rows = 0;
         {create}; SELECT count(*) FROM t a JOIN (SELECT * FROM t WHERE k > '0') b ON a.k = b.k"
    );
    assert_mended(&script, "5").await;
    assert_right(&format!("{script} SKYLINE OF count(*) MAX"), "5").await;
}
