//! Margins and the H∞ norm.

use std::f64::consts::PI;

use lqr_pi::ndarray::{Array2, array, s};
use lqr_pi::*;

use crate::common::*;
use crate::feedback::random_rig;
use crate::reference::{exact, lyapunov};

#[test]
fn the_margins_of_an_integrator_have_closed_forms() -> Result<()> {
    for k in [1e-6, 0.1, 1.0, 1.9] {
        // L = k / (z − 1) crosses over where 2 sin(ω/2) = k, with a phase of −(π + ω)/2.
        let found = margins(&LinearSystem::new(&eye(1), &eye(1))?, &array![[k]])?.inputs()[0];
        let crossover = 2.0 * (k / 2.0_f64).asin();
        let (phase, peak) = ((PI - crossover) / 2.0, 0.5 + k / (2.0 - k));
        let expected = [2.0 / k, phase.to_degrees(), phase / crossover, 1.0 / peak];
        for (found, expected) in
            [found.gain().1, found.phase(), found.delay(), found.disk()].into_iter().zip(expected)
        {
            assert!((found / expected - 1.0).abs() < 1e-9, "{k}: {found} against {expected}");
        }
        assert!(found.gain().0 < 1e-9);
    }
    assert_refused!(
        margins(&LinearSystem::new(&eye(1), &eye(1))?, &array![[2.5]]),
        Error::NotStabilizing { .. }
    );
    Ok(())
}

#[test]
fn a_loop_is_stable_just_inside_its_gain_margins_and_not_outside() -> Result<()> {
    for seed in 0..30 {
        let (rig, cost) = random_rig(&mut Random::new(seed), (4, 2, 2), 0.8 + 0.02 * seed as f64)?;
        let law = lqg(&rig, &cost)?;
        let found = law.margins(&rig)?;
        for (i, margins) in found.inputs().iter().enumerate() {
            let is_stable = |factor: f64| {
                let b = rig.system().b().dot(&diag(&[0, 1].map(|j| if i == j { factor } else { 1.0 })));
                law.poles(
                    &OutputModel::new(&LinearSystem::new(rig.system().a(), &b).unwrap(), rig.output())
                        .unwrap(),
                )
                .unwrap()[0]
                    .norm()
                    < 1.0
            };
            let (low, high) = margins.gain();
            assert!((1..50).all(|k| is_stable(low + (high - low) * f64::from(k) / 50.0)), "seed {seed}");
            assert!(
                is_stable(high * 0.999_999)
                    && !is_stable(high * 1.000_001)
                    && (low == 0.0 || !is_stable(low * 0.999_999)),
                "seed {seed}"
            );
            let disk = margins.disk().min(1.999);
            assert!(
                found.disk() <= margins.disk() * (1.0 + 1e-8)
                    && (2.0 + disk) / (2.0 - disk) <= high * (1.0 + 1e-8)
            );
            assert!(2.0 * (margins.disk() / 2.0).atan().to_degrees() <= margins.phase() * (1.0 + 1e-8));
        }
    }
    Ok(())
}

#[test]
fn the_norm_finds_a_peak_that_a_grid_would_miss() -> Result<()> {
    for (gap, angle) in [(1e-3, 0.7), (1e-8, 2.0), (1e-6, 1e-3)] {
        // A normal matrix of poles, with B = H = I, has the norm 1 / (1 − |pole|).
        let (sin, cos) = f64::sin_cos(angle);
        let a = array![[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 0.5]] * (1.0 - gap);
        let b = diag(&[3.0 * gap, 3.0 * gap, 1.0]);
        let (norm, at) = hinf_norm(&OutputModel::new(&LinearSystem::new(&a, &b)?, &eye(3))?)?;
        assert!(
            (norm / 3.0 - 1.0).abs() < 1e-9 + 4.0 * f64::EPSILON / gap && (at - angle).abs() < gap,
            "{norm} at {at}"
        );
    }
    // 1 − z⁻⁴ + z⁻⁵/2 has no poles to go by.
    let shift = Array2::from_shape_fn((5, 5), |(i, j)| f64::from(i == j + 1));
    let taps = OutputModel::new(
        &LinearSystem::new(&shift, &eye(5).slice(s![.., ..1]))?,
        &array![[0., 0., 0., -1., 0.5]],
    )?;
    let gain = |w: f64| (1.0 - Complex64::cis(-4.0 * w) + 0.5 * Complex64::cis(-5.0 * w)).norm();
    let on_a_grid = (0..=200_000).map(|k| gain(PI * f64::from(k) / 2e5)).fold(0.0, f64::max);
    assert!((hinf_norm(&taps.with_feedthrough(&eye(1))?)?.0 / on_a_grid - 1.0).abs() < 1e-8);
    Ok(())
}

/// The largest value of a function with one summit between two positive bounds.
fn summit(mut low: f64, mut high: f64, height: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..200 {
        let third = (high / low).cbrt();
        if height(low * third) < height(high / third) { low *= third } else { high /= third }
    }
    height(low)
}

/// A, B and H of Π rᵢ / (z − 1 + rᵢ) times (z − 1) / r₀, and its norm. The peak is broad, and far from any pole's angle.
fn slow_lags(random: &mut Random) -> ([Matrix; 3], f64) {
    let (n, slowest, spacing) = (3 + random.below(4), 10 + random.below(26), 1 + random.below(2));
    let rates: Vec<f64> = (0..n).map(|i| 0.5_f64.powi((slowest - i * spacing) as i32)).collect();
    let mut a = eye(n) - diag(&rates);
    (1..n).for_each(|i| a[(i - 1, i)] = rates[i - 1]);
    let (b, mut h) = (&eye(n).slice(s![.., n - 1..]) * rates[n - 1], Array2::zeros((1, n)));
    (h[(0, 0)], h[(0, 1)]) = (-1.0, 1.0);
    let gain = |angle: f64| {
        let chord = 2.0 * (angle / 2.0).sin();
        let lags: f64 = rates.iter().map(|r| r / r.hypot(chord * (1.0 - r).sqrt())).product();
        lags * chord / rates[0]
    };
    ([a, b, h], summit(rates[0] / 100.0, 100.0 * rates[0], gain))
}

#[test]
fn the_norm_finds_the_broad_peak_of_slow_lags_in_any_basis() -> Result<()> {
    for seed in 0..cases(60) {
        let mut random = Random::new(seed);
        let ([a, b, h], expected) = slow_lags(&mut random);
        for (t, back) in [(eye(a.nrows()), eye(a.nrows())), random.basis(a.nrows())] {
            let system = LinearSystem::new(&t.dot(&a).dot(&back), &t.dot(&b))?;
            let (norm, _) = hinf_norm(&OutputModel::new(&system, &h.dot(&back))?)?;
            assert!((norm / expected - 1.0).abs() < 1e-9, "seed {seed}: {norm} against {expected}");
        }
    }
    Ok(())
}

#[test]
fn it_finds_that_peak_where_it_barely_rises_above_another_channel() -> Result<()> {
    for seed in 0..cases(60) {
        let ([a, b, h], expected) = slow_lags(&mut Random::new(seed));
        let system = LinearSystem::new(&a, &b.dot(&array![[1.0, 0.0]]))?;
        let flat = diag(&[0.0, expected * (1.0 - 1e-5)]);
        let model = OutputModel::new(&system, &array![[1.0], [0.0]].dot(&h))?.with_feedthrough(&flat)?;
        assert!((hinf_norm(&model)?.0 / expected - 1.0).abs() < 1e-9, "seed {seed}");
    }
    Ok(())
}

#[test]
fn the_norm_of_a_repeated_pole_keeps_its_digits_in_a_dense_basis() -> Result<()> {
    for (seed, (n, gap)) in (0..).zip([(4, 1.0 / 512.0), (6, 1.0 / 32.0), (8, 1.0 / 16.0)]) {
        // 1 / (z − 1 + gap)ⁿ.
        let a = jordan_block(n, 1.0 - gap);
        let (t, back) = Random::new(seed).basis(n);
        let system = LinearSystem::new(&t.dot(&a).dot(&back), &t.slice(s![.., n - 1..]))?;
        let (norm, _) = hinf_norm(&OutputModel::new(&system, &back.slice(s![..1, ..]))?)?;
        assert!((norm * gap.powi(n as i32) - 1.0).abs() < 1e-9, "{n}: {norm}");
    }
    Ok(())
}

#[test]
fn the_gain_margins_of_a_high_gain_are_those_of_the_exact_loop() -> Result<()> {
    for seed in 0..cases(12) {
        let (system, cost) = crate::unrounded_loops::cheap_control(seed)?;
        let best = dlqr(&system, &cost)?;
        let (low, high) = margins(&system, best.gain())?.inputs()[0].gain();
        let is_stable = |factor: f64| {
            let pushed = &exact(system.b()) * &(&exact(&array![[factor]]) * &exact(best.gain()));
            lyapunov(&(&exact(system.a()) - &pushed), &exact(&eye(system.state_dim()))).is_some()
        };
        let inside = (1e-8_f64).min((high - low) / 4.0);
        assert!(is_stable(high * (1.0 - inside)) && !is_stable(high * (1.0 + 1e-8)), "seed {seed}");
        assert!(low < 1e-8 || (is_stable(low + inside) && !is_stable(low - 1e-8)), "seed {seed}");
    }
    Ok(())
}

#[test]
fn the_phase_margin_on_a_sharp_resonance_has_a_closed_form() -> Result<()> {
    for k in [1e-4, 1e-8, 1e-11] {
        // L = −k / (z² + 1) has size one where |2 cos ω| = k, and a phase there of −ω or π − ω.
        let system = LinearSystem::new(&array![[0.0, 1.0], [-1.0, 0.0]], &array![[0.0], [1.0]])?;
        let found = margins(&system, &array![[-k, 0.0]])?.inputs()[0];
        assert!((found.phase() / (k / 2.0_f64).acos().to_degrees() - 1.0).abs() < 1e-9, "{k}: {found:?}");
    }
    Ok(())
}
