//! Controllability and its relatives.

use lqr_pi::design::continuous;
use lqr_pi::ndarray::{Array2, array, s};
use lqr_pi::{LinearSystem, is_controllable, is_detectable, is_observable, is_stabilizable};
use proptest::prelude::proptest;

use crate::common::*;

#[test]
fn plants_whose_kalman_matrix_is_numerically_singular_are_controllable() {
    // Distinct poles with an input on each; and ten integrators sampled very fast.
    let poles: Vec<f64> = (0..20).map(|k| f64::from(k) / 20.0).collect();
    assert!(is_controllable(&LinearSystem::new(&diag(&poles), &Array2::ones((20, 1))).unwrap()).unwrap());
    let chain = Array2::from_shape_fn((10, 10), |(i, j)| f64::from(i == j) + 1e-6 * f64::from(j == i + 1));
    assert!(
        is_controllable(&LinearSystem::new(&chain, &(eye(10).slice_move(s![.., 9..]) * 1e-6)).unwrap())
            .unwrap()
    );
}

#[test]
fn twin_modes_need_two_inputs() {
    let twins = |b: &Matrix| LinearSystem::new(&eye(2), b).unwrap();
    assert!(!is_stabilizable(&twins(&array![[1.0], [2.0]])).unwrap());
    assert!(is_controllable(&twins(&diag(&[1e-9, 1e9]))).unwrap());
    let moving = LinearSystem::new(&array![[1.0, 1.0], [0.0, 1.0]], &eye(2)).unwrap();
    assert!(is_observable(&moving, &array![[1.0, 0.0]]).unwrap());
    assert!(!is_detectable(&moving, &array![[0.0, 1.0]]).unwrap());
}

/// Identical axes, each with its own actuator, and a last pair of modes that has only one between them.
#[test]
fn one_unreached_mode_is_found_among_many_repeated_ones() {
    for (axes, modes) in [(2, 36), (4, 18)] {
        let mut random = Random::new(axes as u64);
        let n = axes * modes;
        let poles = diag(&(0..n).map(|i| 2.0 - 0.9 * (i / axes) as f64 / modes as f64).collect::<Vec<_>>());
        let normal = random.matrix(n, 1);
        let mirror = eye(n) - normal.dot(&normal.t()) * (2.0 / norm(&normal).powi(2));
        let mut b = Array2::from_shape_fn((n, axes), |(i, j)| f64::from(i % axes == j));
        assert!(is_controllable(&LinearSystem::new(&poles, &b).unwrap()).unwrap());
        (b[(n - 1, axes - 1)], b[(n - 1, 0)]) = (0.0, 1.0);
        assert!(!is_controllable(&LinearSystem::new(&poles, &b).unwrap()).unwrap());
        assert!(!continuous::is_stabilizable(&(&poles - eye(n)), &b).unwrap());
        // In another basis, with many sensors that say the same.
        let sensors = mirror.dot(&b).dot(&random.matrix(axes, 20));
        let hidden = LinearSystem::new(&congruent(&poles, &mirror), &b).unwrap();
        assert!(!is_detectable(&hidden, &sensors.t()).unwrap());
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_planted_mode_is_found_in_any_basis_and_units(seed: u64, n in 2..25_usize, m in 1..3_usize, pole in -2.0..2.0_f64) {
        let mut random = Random::new(seed);
        let (mut a, mut b) = (random.with_radius(n, 1.0), random.matrix(n, m));
        let (units, normal) = (random.units(n, 6.0), random.matrix(n, 1));
        let mirror = eye(n) - normal.dot(&normal.t()) * (2.0 / norm(&normal).powi(2));
        let hide = |a: &Matrix, b: &Matrix| LinearSystem::new(&units.0.dot(&congruent(a, &mirror)).dot(&units.1), &units.0.dot(&mirror.dot(b)));
        assert!(is_controllable(&hide(&a, &b)?)?);
        a.row_mut(0).fill(0.0);
        b.row_mut(0).fill(0.0);
        a[(0, 0)] = pole;
        let system = hide(&a, &b)?;
        assert!(!is_controllable(&system)?);
        assert_eq!(is_stabilizable(&system)?, pole.abs() < 1.0);
        let dual = LinearSystem::new(&system.a().t(), &eye(n))?;
        assert!(!is_observable(&dual, &system.b().t())?);
        assert_eq!(is_detectable(&dual, &system.b().t())?, pole.abs() < 1.0);
    }
}
