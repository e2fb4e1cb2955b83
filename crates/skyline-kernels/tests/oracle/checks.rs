//! The kernels' answers, held against the oracle's.

use arrow_buffer::BooleanBuffer;
use skyline_kernels::{Backend, Chunk, ScanFilter, SkylineKernel, Workers};

use crate::case::Case;
use crate::model;

/// Each back end, with and without `DISTINCT`, on one thread and on several.
pub(crate) fn settings(case: &Case) -> [(SkylineKernel, Workers); 4] {
    let (fastest, portable) = (Backend::detect(), Backend::PORTABLE);
    let settings = [
        (fastest, false, 3),
        (fastest, true, 1),
        (portable, false, 1),
        (portable, true, 4),
    ];
    settings.map(|(backend, distinct, threads)| {
        let criteria = case.criteria.clone();
        (
            SkylineKernel {
                criteria,
                distinct,
                variant: skyline_kernels::SkylineVariant::Front,
                backend,
            },
            Workers::new(threads),
        )
    })
}

pub(crate) fn flatten(masks: &[BooleanBuffer]) -> Vec<bool> {
    masks.iter().flatten().collect()
}

/// Checks `skyline` and `reduce` under every setting.
pub(crate) fn check(case: &Case, chunk_rows: usize) {
    check_chunks(case, &case.chunks(chunk_rows));
}

pub(crate) fn check_chunks(case: &Case, chunks: &[Chunk]) {
    let reduced = model::reduce(&case.criteria, &case.rows);
    let has_nulls = case
        .rows
        .iter()
        .flat_map(|row| &row.values)
        .any(|value| value.is_null());
    let skyline = match has_nulls {
        true => model::skyline(&case.criteria, &case.rows),
        false => reduced.clone(),
    };
    for (kernel, workers) in settings(case) {
        let found = kernel.skyline(chunks, &workers).expect(&case.name);
        assert_answer("skyline", case, &kernel, &flatten(&found), &skyline);
        let found = kernel.reduce(chunks, &workers).expect(&case.name);
        assert_answer("reduce", case, &kernel, &flatten(&found), &reduced);
        if !kernel.distinct && case.rows.len() <= 5000 {
            let found = kernel
                .undominated(chunks, chunks, &workers)
                .expect(&case.name);
            assert_answer("undominated", case, &kernel, &flatten(&found), &skyline);
        }
    }
}

/// Checks that the rows which `clones` filters keep, taking chunks in turn, have the same
/// skyline as all rows. Gives the fewest rows dropped under any back end.
pub(crate) fn check_scan(case: &Case, chunk_rows: usize, clones: usize) -> usize {
    let expected = model::skyline(&case.criteria, &case.rows);
    let chunks = case.chunks(chunk_rows);
    let dropped = |(kernel, _): &(SkylineKernel, _)| {
        let filters = vec![ScanFilter::new(kernel.clone()); clones];
        let turns = chunks.iter().zip(filters.iter().cycle());
        let masks = turns.map(|(chunk, filter)| filter.apply(chunk).expect(&case.name));
        let kept = flatten(&masks.collect::<Vec<_>>());
        assert_same_skyline(case, kernel, &kept, &expected);
        kept.iter().filter(|&&kept| !kept).count()
    };
    settings(case)[1..3].iter().map(dropped).min().unwrap()
}

/// Asserts that the skyline of the `kept` rows is `expected`, the skyline of all.
pub(crate) fn assert_same_skyline(
    case: &Case,
    kernel: &SkylineKernel,
    kept: &[bool],
    expected: &[bool],
) {
    let rest = case.keeping(kept);
    let masks = kernel.skyline(&rest.chunks(50), &Workers::new(1));
    let mut of_rest = flatten(&masks.expect(&case.name)).into_iter();
    let found: Vec<_> = kept
        .iter()
        .map(|&kept| kept && of_rest.next().unwrap())
        .collect();
    assert_answer("skyline of the kept rows", case, kernel, &found, expected);
}

/// Under `DISTINCT`, the first of each set of equal rows is right.
fn assert_answer(
    call: &str,
    case: &Case,
    kernel: &SkylineKernel,
    found: &[bool],
    expected: &[bool],
) {
    let context = || format!("{call} of {}, {kernel:?}", case.name);
    assert_eq!(found.len(), expected.len(), "{}", context());
    for (at, row) in case.rows.iter().enumerate() {
        let is_right = found[at] == expected[at] || (kernel.distinct && expected[at]);
        assert!(
            is_right,
            "row {at}, {row:?}, kept: {}; {}",
            found[at],
            context()
        );
    }
    if kernel.distinct {
        let mut winners: Vec<_> = (0..found.len()).filter(|&at| expected[at]).collect();
        let order = |&a: &usize, &b: &usize| case.rows[a].order(&case.rows[b]);
        winners.sort_by(order);
        for equal in winners.chunk_by(|a, b| order(a, b).is_eq()) {
            let copies: Vec<_> = equal.iter().copied().filter(|&at| found[at]).collect();
            assert_eq!(
                copies,
                equal[..1],
                "copies of {:?}; {}",
                case.rows[equal[0]],
                context()
            );
        }
    }
}
