//! Calls that give an error in place of an answer.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array};
use rand::prelude::*;
use skyline_kernels::{Chunk, Criterion, Error, ScanFilter, SkylineKernel, Workers};

use crate::case::Case;
use crate::checks::settings;
use crate::spreads::Spread;

#[test]
fn cancelled_workers_give_no_answer() {
    let rng = &mut StdRng::seed_from_u64(61);
    for (len, dims) in [(0, 2), (10, 0), (10, 2), (500, 3), (17_000, 3)] {
        let case = Case::integers(rng, Spread::Independent, len, dims);
        let chunks = case.chunks(8192);
        for (kernel, workers) in settings(&case) {
            workers.clone().cancel();
            assert!(matches!(
                kernel.skyline(&chunks, &workers),
                Err(Error::Cancelled)
            ));
            assert!(matches!(
                kernel.reduce(&chunks, &workers),
                Err(Error::Cancelled)
            ));
        }
    }
}

#[test]
fn a_chunk_that_does_not_fit_the_query_is_refused() {
    let column = || vec![Arc::new(Int32Array::from(vec![1, 2])) as ArrayRef];
    let kernel = SkylineKernel::new(vec![Criterion::MIN]);
    for chunk in [
        Chunk::new(2, vec![]),
        Chunk::new(3, column()),
        Chunk::new(2, column()).with_groups(vec![0]),
    ] {
        assert!(matches!(
            ScanFilter::new(kernel.clone()).apply(&chunk),
            Err(Error::Arrow(_))
        ));
        assert!(matches!(
            kernel.skyline(&[chunk], &Workers::new(1)),
            Err(Error::Arrow(_))
        ));
    }
}
