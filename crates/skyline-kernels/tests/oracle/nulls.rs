//! The three rules for NULL.

use arrow_schema::DataType;
use rand::prelude::*;
use skyline_kernels::{Nulls, SkylineKernel, Workers};

use crate::case::{Case, NULL_RULES};
use crate::checks::{check, flatten};
use crate::model::Value::{self, Int, Null};
use crate::spreads::{SHAPES, Spread};

#[test]
fn a_cycle_leaves_no_skyline_but_survives_reduction() {
    let rows = [
        vec![Int(1), Null, Int(10)],
        vec![Int(3), Int(2), Null],
        vec![Null, Int(5), Int(3)],
    ];
    let case = Case::from_rows(DataType::Int32, rows);
    let kernel = SkylineKernel::new(case.criteria.clone());
    let workers = Workers::new(1);
    assert_eq!(
        flatten(&kernel.skyline(&case.chunks(1), &workers).unwrap()),
        [false; 3]
    );
    assert_eq!(
        flatten(&kernel.reduce(&case.chunks(1), &workers).unwrap()),
        [true; 3]
    );
    check(&case, 2);
}

#[test]
fn each_rule_alone_and_mixed() {
    let rng = &mut StdRng::seed_from_u64(11);
    for rules in NULL_RULES.chunks(1).chain([&NULL_RULES[..]]) {
        for spread in SHAPES {
            for dims in [1, 2, 3, 5, 12] {
                for (len, share) in [(20, 0.3), (300, 0.01), (300, 0.5)] {
                    check(
                        &Case::integers(rng, spread, len, dims).with_nulls(rng, share, rules),
                        50,
                    );
                }
            }
        }
    }
}

#[test]
fn missing_values_in_many_rows() {
    let rng = &mut StdRng::seed_from_u64(12);
    for (spread, len, dims, share) in [
        (Spread::Independent, 9000, 3, 0.1),
        (Spread::Correlated, 3000, 4, 0.05),
        (Spread::Anticorrelated, 3000, 5, 0.001),
        (Spread::Plane, 2500, 8, 0.002),
        (Spread::Tiny, 9000, 4, 0.2),
        (Spread::Independent, 9000, 20, 0.4),
    ] {
        let case = Case::integers(rng, spread, len, dims);
        check(&case.clone().with_nulls(rng, share, &[Nulls::Ignore]), 8192);
        if dims < 20 {
            check(&case.with_nulls(rng, share, &NULL_RULES), 8192);
        }
    }
}

#[test]
fn rows_and_columns_that_are_all_null() {
    let rng = &mut StdRng::seed_from_u64(13);
    for rule in NULL_RULES {
        for (len, dims) in [(30, 1), (600, 2), (600, 4), (2400, 3)] {
            let case = Case::integers(rng, Spread::Anticorrelated, len, dims).with_nulls(
                rng,
                0.0,
                &[rule],
            );
            let mut null_rows = case.clone();
            let mut null_column = case.clone();
            (null_rows.rows.iter_mut().step_by(3)).for_each(|row| row.values.fill(Null));
            (null_column.rows.iter_mut()).for_each(|row| row.values[0] = Null);
            for case in [null_rows, null_column, case.with_nulls(rng, 1.0, &[rule])] {
                check(&case, 500);
            }
        }
    }
}

#[test]
fn null_patterns_that_differ_by_64_dimensions() {
    let row = |number: usize| {
        let mut values = vec![Value::Int(number as i128); 70];
        values[number % 2 * 64] = Null;
        // Were a missing value compared as a value, the patterns would differ in these two alone.
        values[(number + 1) % 2 * 64] = Int(0);
        values
    };
    check(&Case::from_rows(DataType::Int32, (0..2100).map(row)), 8192);
}
