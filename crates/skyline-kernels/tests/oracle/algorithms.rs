//! Sizes and spreads that reach every method.

use arrow_schema::DataType;
use rand::prelude::*;
use skyline_kernels::{Criterion, SkylineKernel, Workers};

use crate::case::Case;
use crate::checks::check;
use crate::model::Value;
use crate::spreads::{SHAPES, Spread};

#[test]
fn every_number_of_dimensions_on_both_sides_of_the_window_limit() {
    let rng = &mut StdRng::seed_from_u64(1);
    for dims in (0..=12).chain([20, 70]) {
        for spread in SHAPES {
            for (len, chunk_rows) in [(1, 1), (9, 1), (128, 7), (129, 8192), (530, 8192)] {
                check(&Case::integers(rng, spread, len, dims), chunk_rows);
            }
        }
    }
}

#[test]
fn enough_rows_for_a_prefilter() {
    let rng = &mut StdRng::seed_from_u64(2);
    for dims in (0..=12).chain([20, 70]) {
        check(&Case::integers(rng, Spread::Correlated, 2048, dims), 8192);
    }
    for spread in SHAPES {
        for (dims, chunk_rows) in [(1, 8192), (2, 7), (3, 8192), (5, 1000)] {
            check(&Case::integers(rng, spread, 2500, dims), chunk_rows);
        }
    }
}

#[test]
fn enough_rows_for_several_threads() {
    let rng = &mut StdRng::seed_from_u64(3);
    for spread in SHAPES {
        if !matches!(spread, Spread::Plane) {
            check(&Case::integers(rng, spread, 17_000, 2), 8192);
            check(&Case::integers(rng, spread, 9000, 3), 9000);
        }
    }
}

/// Rows on or just behind a plane: too many are strong for a presieve, and many are equal.
fn near_plane(rng: &mut StdRng, len: usize, dims: usize, levels: usize) -> Case {
    let rows = Spread::Plane.rows(rng, len, dims, levels);
    let mut value = |level| Value::Int(level as i128 + i128::from(rng.random_bool(0.2)));
    let row = |levels: Vec<usize>| levels.into_iter().map(&mut value).collect();
    Case::from_rows(DataType::Int32, rows.into_iter().map(row))
}

#[test]
fn a_sweep_over_several_strips() {
    let rng = &mut StdRng::seed_from_u64(4);
    check(&near_plane(rng, 17_000, 2, 1200), 8192);
}

#[test]
fn cells_solved_by_several_threads() {
    let rng = &mut StdRng::seed_from_u64(5);
    for (dims, levels) in [(3, 45), (4, 20), (9, 6)] {
        check(&near_plane(rng, 13_000, dims, levels), 8192);
    }
}

#[test]
fn runs_of_equal_rows_longer_than_a_cell() {
    let rng = &mut StdRng::seed_from_u64(6);
    for dims in [1, 2, 3, 6] {
        for (len, levels) in [(2000, 1), (2000, 2), (17_000, 1), (17_000, 3)] {
            check(&near_plane(rng, len, dims, levels), 8192);
        }
    }
}

#[test]
fn rows_too_close_together_for_their_codes_to_differ() {
    let rng = &mut StdRng::seed_from_u64(7);
    for len in [2000, 9000] {
        let mut case = near_plane(rng, len, 3, 25);
        // Each of 200 clusters is a speck beside the distance to the next.
        for row in &mut case.rows {
            let cluster = rng.random_range(0..200) << 40;
            for (value, sign) in row.values.iter_mut().zip([1, -1, 1]) {
                let Value::Int(value) = value else {
                    unreachable!()
                };
                *value += sign * cluster;
            }
        }
        case.types.fill(DataType::Int64);
        check(&case, 8192);
    }
}

#[test]
fn no_rows() {
    let rng = &mut StdRng::seed_from_u64(8);
    for dims in 0..4 {
        check(&Case::integers(rng, Spread::Independent, 0, dims), 1);
        check(
            &Case::integers(rng, Spread::Independent, 0, dims).with_groups(rng, 1),
            1,
        );
        let kernel = SkylineKernel::new(vec![Criterion::MIN; dims]);
        assert!(kernel.skyline(&[], &Workers::new(2)).unwrap().is_empty());
        assert!(kernel.reduce(&[], &Workers::new(2)).unwrap().is_empty());
    }
}
