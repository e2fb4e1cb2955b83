//! The kernels alone, on each back end. It builds without DataFusion.

use std::cell::LazyCell;
use std::thread::available_parallelism;

use criterion::Criterion as Bencher;
use skyline_benches::{WORKLOADS, Workload};
use skyline_kernels::{Backend, Chunk, Criterion, SkylineKernel, Workers};

fn main() {
    let mut bencher = Bencher::default().sample_size(10).configure_from_args();
    let workers = Workers::new(available_parallelism().map_or(1, usize::from));
    for workload @ Workload(_, _, dims) in WORKLOADS {
        let chunks = LazyCell::new(|| Vec::from_iter(workload.batches().map(Chunk::from_columns)));
        let mut first_answer = None;
        for (name, backend) in [
            ("detected", Backend::detect()),
            ("portable", Backend::PORTABLE),
        ] {
            let kernel = SkylineKernel {
                backend,
                ..SkylineKernel::new(vec![Criterion::MIN; dims])
            };
            bencher.bench_function(&format!("kernels/{}/{name}", workload.name()), |timer| {
                let skyline = || {
                    kernel
                        .skyline(&chunks, &workers)
                        .expect("the chunks fit the kernel")
                };
                let answer = skyline();
                assert!(
                    answer == *first_answer.get_or_insert(answer.clone()),
                    "the back ends disagree"
                );
                timer.iter(skyline);
            });
        }
    }
    bencher.final_summary();
}
