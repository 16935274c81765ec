//! Systems with a time base: their connections, responses, norms and margins against closed forms.

use approx::assert_relative_eq;
use lqr_pi::ndarray::array;
use lqr_pi::*;

use crate::common::*;
use crate::sweep::{checked, sweep};

fn at(system: &StateSpace, frequency: f64) -> Complex64 {
    system.frequency_response(frequency).unwrap()[(0, 0)]
}

#[test]
fn connections_follow_the_algebra_of_their_transfer_functions() {
    sweep(50, 50, |random| {
        let (period, frequency) = ([None, Some(0.1)][random.below(2)], random.uniform(0.1, 20.0));
        let point =
            period.map_or(Complex64::new(0.0, frequency), |period| Complex64::cis(frequency * period));
        let [(f, of_f), (g, of_g)] = [0; 2].map(|_| {
            let [numerator, denominator] = [1 + random.below(3), 3 + random.below(2)]
                .map(|count| random.matrix(1, count).into_iter().collect::<Vec<_>>());
            let value =
                |coefficients: &[f64]| coefficients.iter().fold(Complex64::ZERO, |sum, c| sum * point + c);
            let system = match period {
                None => StateSpace::continuous_transfer(&numerator, &denominator),
                Some(period) => StateSpace::discrete_transfer(&numerator, &denominator, period),
            };
            (system.unwrap(), value(&numerator) / value(&denominator))
        });
        for (system, expected) in [
            (f.series(&g), of_f * of_g),
            (f.parallel(&-&g), of_f - of_g),
            (f.feedback(&g), of_f / (1.0 + of_f * of_g)),
        ] {
            assert!((at(&system.unwrap(), frequency) / expected - 1.0).norm() < 1e-9);
        }
        checked("algebra")
    });
}

#[test]
fn a_resonance_has_its_closed_forms() -> Result<()> {
    let (natural, damping) = (50.0_f64, 0.1_f64);
    let system = StateSpace::continuous_transfer(
        &[natural * natural],
        &[1.0, 2.0 * damping * natural, natural * natural],
    )?;
    let damped = (1.0 - damping * damping).sqrt();
    let (peak, frequency) = system.hinf_norm()?;
    assert_relative_eq!(peak, 0.5 / (damping * damped), max_relative = 1e-9);
    assert_relative_eq!(frequency, natural * (1.0 - 2.0 * damping * damping).sqrt(), max_relative = 1e-4);
    assert_relative_eq!(system.h2_norm()?, (natural / (4.0 * damping)).sqrt(), max_relative = 1e-12);
    assert_relative_eq!(system.poles()?[0].norm(), natural, max_relative = 1e-12);
    for system in [system.sample(0.01)?, system] {
        assert_relative_eq!(system.steady_gain()?[(0, 0)], 1.0, max_relative = 1e-12);
        let (times, response) = system.step_response(0.5)?;
        for (&t, &y) in times.iter().zip(&response) {
            let expected =
                1.0 - (-damping * natural * t).exp() * (natural * damped * t + damping.acos()).sin() / damped;
            assert_relative_eq!(y, expected, epsilon = 1e-11);
        }
        assert!(system.parallel(&-&system)?.hinf_norm()?.0 < 1e-12);
    }
    Ok(())
}

#[test]
fn three_lags_have_their_closed_form_margins() -> Result<()> {
    let found = StateSpace::continuous_transfer(&[4.0], &[1.0, 3.0, 3.0, 1.0])?.margins()?;
    let (found, crossover) = (found.inputs()[0], (4_f64.powf(2.0 / 3.0) - 1.0).sqrt());
    let phase = std::f64::consts::PI - 3.0 * crossover.atan();
    assert_relative_eq!(found.gain().1, 2.0, max_relative = 1e-9);
    assert_relative_eq!(found.gain_frequencies().1.unwrap(), 3_f64.sqrt(), max_relative = 1e-9);
    assert_relative_eq!(found.phase(), phase.to_degrees(), max_relative = 1e-9);
    assert_relative_eq!(found.phase_frequency().unwrap(), crossover, max_relative = 1e-9);
    assert_relative_eq!(found.delay(), phase / crossover, max_relative = 1e-9);
    assert!(found.can_be_opened());
    let of_integrator = StateSpace::continuous_transfer(&[1.0], &[1.0, 0.0])?.margins()?.inputs()[0];
    assert!(of_integrator.gain().0 == 0.0 && !of_integrator.can_be_opened());
    Ok(())
}

#[test]
fn the_margins_of_all_inputs_at_once_hold_in_any_units() {
    sweep(20, 20, |random| {
        let (system, cost) = random.problem(4, 2, 1.1);
        let gain = dlqr(&system, &cost).unwrap().gain().clone();
        let all = *margins(&system, &gain).unwrap().all_at_once();
        let (units, back) = random.units(2, 4.0);
        let moved =
            margins(&LinearSystem::new(system.a(), &system.b().dot(&units)).unwrap(), &back.dot(&gain))
                .unwrap();
        assert_relative_eq!(moved.all_at_once().disk(), all.disk(), max_relative = 1e-3);
        let (low, high) = (all.gain().0 + 1e-6, all.gain().1.min(100.0) - 1e-6);
        for corner in [[low, low], [low, high], [high, low], [high, high]] {
            assert!(system.is_stabilized_by(&diag(&corner).dot(&gain)).unwrap());
        }
        let steps = (all.delay().min(20.0) - 1e-6) as usize;
        let late = DelayedSystem::new(&system, steps).unwrap().augmented().unwrap();
        let padded = ndarray::concatenate![ndarray::Axis(1), gain, Matrix::zeros((2, 2 * steps))];
        assert!(late.is_stabilized_by(&padded).unwrap());
        checked("corners and a common delay")
    });
}

#[test]
fn mixed_time_bases_and_algebraic_loops_are_refused() -> Result<()> {
    let lag = StateSpace::continuous_transfer(&[1.0], &[1.0, 1.0])?;
    assert!(lag.series(&lag.sample(0.1)?).is_err() && lag.to_model().is_err());
    assert!(lag.sample(0.1)?.parallel(&lag.sample(0.2)?).unwrap_err().to_string().contains("0.2"));
    let one = StateSpace::gain(&eye(1))?;
    assert!(one.feedback(&-&one).unwrap_err().to_string().contains("algebraic loop"));
    assert!(StateSpace::continuous_transfer(&[1.0, 0.0], &[1.0]).is_err());
    Ok(())
}

#[test]
fn linearize_finds_slopes_at_any_scale() -> Result<()> {
    for scale in [1e-6, 1.0, 1e6] {
        let f = |x: &ndarray::ArrayRef1<f64>, u: &ndarray::ArrayRef1<f64>| {
            array![x[0].sqrt(), (x[0] / scale).sin() * u[0]]
        };
        let (a, b) = linearize(f, &array![scale], &array![2.0])?;
        assert_relative_eq!(
            a,
            array![[0.5 / scale.sqrt()], [2.0 * 1_f64.cos() / scale]],
            max_relative = 1e-9
        );
        assert_relative_eq!(b, array![[0.0], [1_f64.sin()]], max_relative = 1e-9);
    }
    assert!(linearize(|x, _| x.sqrt(), &array![-1.0], &array![0.0]).is_err());
    Ok(())
}

#[test]
fn weights_and_noise_come_from_their_usual_forms() -> Result<()> {
    assert_eq!(Cost::bryson(&[0.5, f64::INFINITY], &[2.0])?, Cost::new(&diag(&[4.0, 0.0]), &diag(&[0.25]))?);
    let (system, covariance) = (LinearSystem::new(&eye(2), &eye(2))?, array![[4.0, 2e-6], [2e-6, 1e-12]]);
    let noisy = system.clone().with_noise_covariance(&covariance)?;
    assert_relative_eq!(
        noisy.noise().unwrap().dot(&noisy.noise().unwrap().t()),
        covariance,
        max_relative = 1e-12,
        epsilon = 0.0
    );
    assert!(system.with_noise_covariance(&-eye(2)).is_err());
    Ok(())
}
