//! The Riccati and Lyapunov solvers, with `dgemm` for scale.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, SamplingMode, criterion_group, criterion_main};
use lqr_pi::linalg::{RiccatiSolver, solve_dare, solve_lyapunov, spectral_radius};
use lqr_pi::ndarray::Array2;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

fn solvers(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("solvers");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
    for n in [4, 12, 50, 200, 400, 1000] {
        let mut draw =
            |columns| Array2::from_shape_simple_fn((n, columns), || generator.random_range(-1.0..1.0));
        let (a, b, q, r) = (draw(n), draw(n / 4), Array2::eye(n), Array2::eye(n / 4));
        let a = &a / spectral_radius(&a).unwrap();
        let (stable, unstable) = (&a * 0.95, [&a * 1.1, &a * 1.101]);
        let mut bench = |name, work: &mut dyn FnMut()| {
            group.bench_function(BenchmarkId::new(name, n), |bencher| bencher.iter(&mut *work));
        };
        bench("dgemm", &mut || drop(black_box(a.dot(&a))));
        bench("lyapunov", &mut || drop(black_box(solve_lyapunov(&stable, &q).unwrap())));
        bench("riccati", &mut || drop(black_box(solve_dare(&unstable[0], &b, &q, &r).unwrap())));
        // Each solve starts from the solution for a plant that differs by 0.1%.
        let (mut solver, mut plants) = (RiccatiSolver::new(n, n / 4).unwrap(), unstable.iter().cycle());
        bench("riccati_warm", &mut || {
            _ = black_box(solver.solve(plants.next().unwrap(), &b, &q, &r, None).unwrap())
        });
    }
    group.finish();
}

criterion_group!(benches, solvers);
criterion_main!(benches);
