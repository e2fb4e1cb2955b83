//! Rows may be dropped early, by a scan filter or by reduction, only if no answer changes.

use std::thread;

use arrow_schema::DataType;
use rand::prelude::*;
use skyline_kernels::{Nulls, ScanFilter, SkylineKernel};

use crate::case::{Case, NULL_RULES};
use crate::checks::{assert_same_skyline, check, check_scan, flatten, settings};
use crate::model::{self, Value};
use crate::spreads::{SHAPES, Spread};

#[test]
fn parts_can_be_reduced_apart() {
    let rng = &mut StdRng::seed_from_u64(51);
    for spread in SHAPES {
        for (dims, share, groups) in [(2, 0.0, 1), (3, 0.2, 1), (4, 0.02, 3), (8, 0.4, 20)] {
            let case = Case::integers(rng, spread, 700, dims).with_groups(rng, groups);
            let case = case.with_nulls(rng, share, &[Nulls::Ignore, Nulls::Ignore, Nulls::Last]);
            let expected = model::skyline(&case.criteria, &case.rows);
            let chunks = case.chunks(100);
            for (kernel, workers) in settings(&case) {
                let parts = chunks
                    .chunks(3)
                    .flat_map(|part| kernel.reduce(part, &workers).unwrap());
                assert_same_skyline(
                    &case,
                    &kernel,
                    &flatten(&parts.collect::<Vec<_>>()),
                    &expected,
                );
            }
        }
    }
}

#[test]
fn a_filter_keeps_the_skyline_of_every_spread() {
    let rng = &mut StdRng::seed_from_u64(52);
    for spread in SHAPES {
        let len = if matches!(spread, Spread::Plane) {
            2600
        } else {
            7000
        };
        for (dims, chunk_rows, clones) in [(1, 8192, 1), (2, 7, 3), (4, 500, 2)] {
            check_scan(&Case::integers(rng, spread, len, dims), chunk_rows, clones);
        }
    }
}

#[test]
fn a_filter_drops_most_dominated_rows() {
    let rng = &mut StdRng::seed_from_u64(53);
    for dims in (1..=12).chain([20, 70]) {
        let dropped = check_scan(
            &Case::integers(rng, Spread::Correlated, 3000, dims),
            1100,
            2,
        );
        assert!(
            dropped > 1500,
            "{dropped} rows dropped in {dims} dimensions"
        );
    }
    assert!(check_scan(&Case::integers(rng, Spread::Correlated, 3000, 3), 1, 1) > 800);
    assert!(
        check_scan(
            &Case::integers(rng, Spread::Independent, 30_000, 3),
            8192,
            1
        ) > 25_000
    );
    assert_eq!(
        check_scan(&Case::integers(rng, Spread::Correlated, 3000, 0), 1100, 1),
        0
    );
}

#[test]
fn a_filter_respects_groups_and_missing_values() {
    let rng = &mut StdRng::seed_from_u64(54);
    for spread in [Spread::Independent, Spread::Tiny, Spread::WorstFirst] {
        for rules in [&[Nulls::Ignore][..], &NULL_RULES] {
            let case = Case::integers(rng, spread, 7000, 3).with_nulls(rng, 0.05, rules);
            assert!(check_scan(&case, 600, 2) > 0);
            for groups in [4, 900] {
                assert!(check_scan(&case.clone().with_groups(rng, groups), 600, 2) > 0);
            }
        }
    }
}

#[test]
fn later_chunks_hold_values_that_the_filter_was_not_fitted_to() {
    let rng = &mut StdRng::seed_from_u64(55);
    let tame = |rng: &mut StdRng, data_type: &DataType| match data_type {
        DataType::Utf8 => Value::Bytes(vec![b'a'; rng.random_range(1..30)]),
        DataType::Float64 => Value::Float(rng.random_range(1.0..30.0)),
        DataType::Decimal256(..) => Value::Wide(0, rng.random_range(1..30)),
        _ => Value::Int(rng.random_range(1..30)),
    };
    let decimals = [DataType::Decimal128(38, 0), DataType::Decimal256(76, 0)];
    let others = [
        DataType::Int64,
        DataType::UInt64,
        DataType::Float64,
        DataType::Utf8,
    ];
    for data_type in decimals.into_iter().chain(others) {
        for (dims, share) in [(2, 0.0), (3, 0.0), (2, 0.01)] {
            let case = Case::typed(
                rng,
                Spread::Anticorrelated,
                2400,
                vec![data_type.clone(); dims],
            );
            let mut case = case.with_nulls(rng, share, &NULL_RULES);
            for row in &mut case.rows[..2380] {
                row.values.fill_with(|| tame(rng, &data_type));
            }
            assert!(check_scan(&case, 2100, 1) > 0);
            check(&case, 2100);
        }
    }
}

#[test]
fn clones_can_run_side_by_side() {
    let rng = &mut StdRng::seed_from_u64(56);
    let case = Case::integers(rng, Spread::Independent, 24_000, 3);
    let kernel = SkylineKernel::new(case.criteria.clone());
    let filter = ScanFilter::new(kernel.clone());
    let chunks = case.chunks(300);
    let masks: Vec<_> = thread::scope(|scope| {
        let scans: Vec<_> = (chunks.chunks(21).zip(std::iter::repeat(filter)))
            .map(|(part, filter)| {
                scope.spawn(move || {
                    part.iter()
                        .map(|c| filter.apply(c).unwrap())
                        .collect::<Vec<_>>()
                })
            })
            .collect();
        scans
            .into_iter()
            .flat_map(|scan| scan.join().unwrap())
            .collect()
    });
    let expected = model::skyline(&case.criteria, &case.rows);
    assert_same_skyline(&case, &kernel, &flatten(&masks), &expected);
}

#[test]
fn a_filter_that_drops_nothing_pauses_and_then_tries_again() {
    let row = |number: i128| vec![Value::Int(number), Value::Int(-number)];
    let case = Case::from_rows(DataType::Int32, (0..120_000).map(row));
    let filter = ScanFilter::new(SkylineKernel::new(case.criteria.clone()));
    assert!(!filter.is_full());
    let mut rested = Vec::new();
    for rows in case.rows.chunks(1000) {
        let rests = filter.should_bypass(rows.len());
        if !rests {
            assert_eq!(
                filter.apply(&case.chunk(rows, 0)).unwrap().count_set_bits(),
                rows.len()
            );
        }
        rested.push(rests);
    }
    assert!(filter.is_full());
    assert!(
        rested.windows(2).any(|turns| turns == [true, false]),
        "{rested:?}"
    );
}
