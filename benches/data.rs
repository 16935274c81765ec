//! Simulation, moments and the learners, on the paper's plant.

#[path = "../examples/common/paper.rs"]
mod paper;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use lqr_pi::{Exploration, Moments, Transitions, identify, learn};

fn data(criterion: &mut Criterion) {
    let (system, cost, first_gain) = paper::problem().unwrap();
    let exploration = Exploration::new(&first_gain, 1.0, 0).unwrap();
    let mut group = criterion.benchmark_group("data");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for rows in [100_000, 1_000_000, 10_000_000] {
        let log = Transitions::collect(&mut system.simulator(0), &exploration, rows).unwrap();
        let moments = Moments::from_transitions(&log).unwrap();
        group.throughput(Throughput::Elements(rows as u64));
        let mut bench = |name, work: &dyn Fn() -> bool| {
            group.bench_function(BenchmarkId::new(name, rows), |bencher| bencher.iter(|| assert!(work())));
        };
        bench("moments", &|| Moments::from_transitions(&log).is_ok());
        #[cfg(feature = "rayon")]
        bench("moments_parallel", &|| Moments::from_transitions_parallel(&log).is_ok());
        bench("collect", &|| Moments::collect(&mut system.simulator(0), &exploration, rows).is_ok());
        bench("identify", &|| identify(&log).is_ok());
        bench("learn", &|| learn(&moments, &cost).is_ok());
    }
    group.finish();
}

criterion_group!(benches, data);
criterion_main!(benches);
