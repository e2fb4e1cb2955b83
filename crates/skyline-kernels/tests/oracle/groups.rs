//! One skyline for each group.

use rand::prelude::*;

use crate::case::{Case, NULL_RULES};
use crate::checks::{check, check_chunks};
use crate::spreads::{SHAPES, Spread};

#[test]
fn few_groups_and_many() {
    let rng = &mut StdRng::seed_from_u64(21);
    for spread in SHAPES {
        for dims in [0, 1, 2, 4] {
            for (len, groups) in [(40, 3), (700, 2), (700, 500), (2500, 12)] {
                let case = Case::integers(rng, spread, len, dims).with_groups(rng, groups);
                check(&case, 300);
                check(&case.with_nulls(rng, 0.1, &NULL_RULES), 300);
            }
        }
    }
}

#[test]
fn groups_shared_among_threads() {
    let rng = &mut StdRng::seed_from_u64(22);
    for (groups, share) in [(2, 0.0), (2, 0.02), (70, 0.0), (5000, 0.0), (5000, 0.2)] {
        let case = Case::integers(rng, Spread::Independent, 17_000, 3).with_groups(rng, groups);
        check(&case.with_nulls(rng, share, &NULL_RULES), 8192);
    }
}

#[test]
fn a_chunk_without_groups_is_in_group_zero() {
    let rng = &mut StdRng::seed_from_u64(23);
    let mut case = Case::integers(rng, Spread::Correlated, 3000, 2).with_groups(rng, 1);
    case.rows[100..].iter_mut().for_each(|row| row.group = 1);
    let rest = case.chunk(&case.rows[100..], 0);
    case.grouped = false;
    check_chunks(&case, &[case.chunk(&case.rows[..100], 0), rest]);
}
