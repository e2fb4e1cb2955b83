//! Every type, compared exactly.

use arrow_schema::DataType::{self, *};
use arrow_schema::{IntervalUnit, TimeUnit};
use rand::prelude::*;
use skyline_kernels::{Criterion, SkylineKernel, Workers, is_comparable};

use crate::case::{Case, NULL_RULES};
use crate::checks::{check, check_scan, flatten};
use crate::model::Value;
use crate::spreads::Spread;
use crate::values::{dictionary, list, pair, run_ends};

fn check_types(seed: u64, types: &[DataType]) {
    let rng = &mut StdRng::seed_from_u64(seed);
    for data_type in types {
        assert!(is_comparable(data_type), "{data_type}");
        check(
            &Case::typed(rng, Spread::Independent, 0, vec![data_type.clone()]),
            1,
        );
        for (len, dims, share, chunk_rows) in [
            (12, 1, 0.2, 1),
            (4, 2, 1.0, 1),
            (40, 2, 0.1, 7),
            (200, 2, 0.0, 8192),
            (200, 3, 0.02, 90),
        ] {
            let case = Case::typed(
                rng,
                Spread::Anticorrelated,
                len,
                vec![data_type.clone(); dims],
            );
            check(&case.with_nulls(rng, share, &NULL_RULES), chunk_rows);
        }
        // With one of two rows' fate hanging on each comparison, no wrong order goes unseen.
        let pairs = Case::typed(rng, Spread::Independent, 400, vec![data_type.clone()]);
        check(
            &pairs
                .with_nulls(rng, 0.1, &NULL_RULES)
                .with_groups(rng, 200),
            8192,
        );

        let sieved = Case::typed(
            rng,
            Spread::Independent,
            2600,
            vec![data_type.clone(), Int32],
        );
        let sieved = sieved.with_nulls(rng, 0.01, &NULL_RULES);
        check(&sieved, 1000);
        check_scan(&sieved, 700, 1);
    }
}

#[test]
fn integers() {
    check_types(
        31,
        &[
            Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Boolean, Null,
        ],
    );
}

#[test]
fn floats() {
    check_types(32, &[Float16, Float32, Float64]);
}

#[test]
fn decimals() {
    let wide = [Decimal128(19, 0), Decimal128(38, 10), Decimal256(76, 10)];
    check_types(33, &[Decimal32(9, 2), Decimal64(18, 2), Decimal128(10, 2)]);
    check_types(34, &wide);
}

#[test]
fn dates_and_times() {
    let timestamp = Timestamp(TimeUnit::Nanosecond, Some("+01:00".into()));
    let spans = [
        Duration(TimeUnit::Second),
        Interval(IntervalUnit::YearMonth),
    ];
    check_types(35, &[Date32, Date64, Time32(TimeUnit::Second), timestamp]);
    check_types(36, &spans);
}

#[test]
fn text_and_bytes() {
    check_types(37, &[Utf8, LargeUtf8, Utf8View, Binary, BinaryView]);
}

#[test]
fn dictionaries() {
    let values = [
        Utf8,
        Utf8View,
        Float64,
        Int64,
        Boolean,
        list(Int8),
        pair(Int8, Utf8),
    ];
    check_types(38, &values.map(|values| dictionary(Int32, values)));
}

#[test]
fn run_end_arrays() {
    check_types(
        39,
        &[
            run_ends(Int16, Boolean),
            run_ends(Int32, Utf8),
            run_ends(Int64, Float32),
        ],
    );
}

#[test]
fn lists() {
    check_types(
        40,
        &[
            Int8,
            Float64,
            Utf8,
            list(Float16),
            dictionary(Int32, Float32),
        ]
        .map(list),
    );
}

#[test]
fn structs() {
    let nested = pair(pair(Boolean, Float32), list(Int64));
    check_types(
        41,
        &[
            pair(Boolean, Float64),
            pair(dictionary(Int32, Utf8), Int8),
            nested,
        ],
    );
}

#[test]
fn nan_is_worst_in_both_directions_and_the_zeros_are_equal() {
    let rows = [f64::NAN, -f64::NAN, 0.0, -0.0].map(|value| vec![Value::Float(value)]);
    for data_type in [Float16, Float32, Float64] {
        let chunks = Case::from_rows(data_type, rows.clone()).chunks(4);
        for criterion in [Criterion::MIN, Criterion::MAX] {
            let kept = SkylineKernel::new(vec![criterion]).skyline(&chunks, &Workers::new(1));
            assert_eq!(flatten(&kept.unwrap()), [false, false, true, true]);
        }
    }
}

fn numbered(number: usize) -> Value {
    Value::Bytes(format!("{:06}", number * 7919 % 70_001).into_bytes())
}

#[test]
fn enough_text_to_be_ranked_by_several_threads() {
    // Groups of two keep the presieve away, and make every rank matter.
    let mut case = Case::from_rows(Utf8, (0..70_000).map(|row| vec![numbered(row)]));
    (case.rows.iter_mut().zip(0..)).for_each(|(row, number)| row.group = number / 2);
    case.grouped = true;
    let kept =
        SkylineKernel::new(case.criteria.clone()).skyline(&case.chunks(8192), &Workers::new(3));
    assert!(flatten(&kept.unwrap()) == crate::model::skyline(&case.criteria, &case.rows));
}

#[test]
fn dictionaries_that_together_outgrow_their_key_type() {
    let narrow = dictionary(Int8, Utf8);
    let row = |row| vec![numbered(row)];
    let case = Case::from_rows(narrow, (0..6000).map(row));
    check(&case, 100);
    check_scan(&case, 100, 1);
}

#[test]
fn nested_dictionaries_that_together_outgrow_their_key_type() {
    let narrow = dictionary(Int8, Utf8);
    let row = |row| vec![Value::Nested(vec![numbered(row), Value::Null])];
    for data_type in [pair(narrow.clone(), Int8), list(narrow)] {
        let case = Case::from_rows(data_type, (0..4000).map(row));
        check(&case, 50);
        check_scan(&case, 50, 1);
    }
}
