//! The running Kalman filter against the textbook's recursion on the covariance itself.

use approx::assert_relative_eq;
use lqr_pi::ndarray::{Array1, Axis, array};
use lqr_pi::*;

use crate::common::*;
use crate::sweep::{checked, sweep};

#[test]
fn any_subset_of_correlated_sensors_gives_the_textbook_filter() {
    sweep(60, 60, |random| {
        let (n, l) = (1 + random.below(5), 1 + random.below(3));
        let (a, b, c) = (random.with_radius(n, 1.05), random.matrix(n, 2), random.matrix(n, 1));
        let (h, v, mut p) = (random.matrix(l, n), random.weight(l), random.weight(n));
        let system = LinearSystem::new(&a, &b).unwrap().with_noise(&c).unwrap();
        let model = OutputModel::new(&system, &h).unwrap().with_sensor_noise(&v).unwrap();
        let mut x = random.matrix(n, 1);
        let mut filter = KalmanFilter::new(&model, &x.column(0), &p).unwrap();
        for _ in 0..20 {
            let (y, u) = (random.matrix(l, 1), random.matrix(2, 1));
            let seen: Vec<usize> = (0..l).filter(|_| random.below(3) > 0).collect();
            let readings: Vec<_> = (0..l).map(|j| seen.contains(&j).then_some(y[(j, 0)])).collect();
            filter.correct_some(&readings).unwrap();
            if !seen.is_empty() {
                let h = h.select(Axis(0), &seen);
                let s = h.dot(&p).dot(&h.t()) + v.select(Axis(0), &seen).select(Axis(1), &seen);
                let innovation = y.select(Axis(0), &seen) - h.dot(&x);
                let distance = innovation.t().dot(&solve(&s, &innovation))[(0, 0)];
                let determinant = nalgebra::DMatrix::from_fn(seen.len(), seen.len(), |i, j| {
                    std::f64::consts::TAU * s[(i, j)]
                })
                .determinant();
                assert_relative_eq!(
                    filter.log_likelihood(),
                    -0.5 * (distance + determinant.ln()),
                    epsilon = 1e-9,
                    max_relative = 1e-9
                );
                let gain = solve(&s, &h.dot(&p)).reversed_axes();
                x += &gain.dot(&innovation);
                let kept = eye(n) - gain.dot(&h);
                p = kept.dot(&p).dot(&kept.t()) + gain.dot(&(s - h.dot(&p).dot(&h.t()))).dot(&gain.t());
            }
            assert_close(&filter.covariance(), &p, 1e-9);
            filter.predict(&u.column(0)).unwrap();
            x = a.dot(&x) + b.dot(&u);
            p = a.dot(&p).dot(&a.t()) + c.dot(&c.t());
            assert_close(&filter.estimate().clone().insert_axis(Axis(1)), &x, 1e-9);
        }
        checked("recursion")
    });
}

fn resting(output: &Matrix, variance: f64) -> Result<OutputModel> {
    let n = output.ncols();
    let system = LinearSystem::new(&eye(n), &Matrix::zeros((n, 1)))?;
    OutputModel::new(&system, output)?.with_sensor_noise(&(eye(output.nrows()) * variance))
}

/// The example of Dyer and McReynolds (1969), on which the textbook's form turns indefinite.
#[test]
fn nearly_parallel_precise_sensors_keep_their_digits() -> Result<()> {
    let delta = 2_f64.powi(-30);
    let model = resting(&array![[1.0, 1.0, 1.0], [1.0, 1.0, 1.0 + delta]], delta * delta)?;
    let mut filter = KalmanFilter::new(&model, &Array1::zeros(3), &eye(3))?;
    filter.correct(&array![0.0, 0.0])?;
    let limit = array![[5.0, -3.0, -2.0], [-3.0, 5.0, -2.0], [-2.0, -2.0, 4.0]] / 8.0;
    assert_close(&filter.covariance(), &limit, 1e-6);
    Ok(())
}

#[test]
fn as_an_extended_filter_it_finds_a_beacon_from_ranges() -> Result<()> {
    let (truth, stations) = (array![3.0, 4.0], array![[0.0, 0.0], [10.0, 0.0]]);
    let ranges = |x: &ndarray::ArrayRef1<f64>, _: &ndarray::ArrayRef1<f64>| {
        (&stations - &x.view()).pow2().sum_axis(Axis(1)).sqrt()
    };
    let model = resting(&eye(2), 1e-6)?;
    let model = model.with_process_noise(&(eye(2) * 0.01))?;
    let (mut filter, none) = (KalmanFilter::new(&model, &array![5.0, 2.0], &eye(2))?, array![0.0]);
    let readings: Vec<_> = ranges(&truth, &none).into_iter().map(Some).collect();
    for _ in 0..10 {
        let estimate = filter.estimate().clone();
        filter.correct_with(&readings, &ranges(&estimate, &none), &linearize(ranges, &estimate, &none)?.0)?;
        filter.predict_with(&filter.estimate().clone(), &eye(2))?;
    }
    assert_relative_eq!(*filter.estimate(), truth, epsilon = 1e-9);
    Ok(())
}

#[test]
fn bad_input_leaves_the_filter_as_it_was() -> Result<()> {
    let (model, indefinite) = (resting(&eye(2), 1.0)?, array![[1.0, 2.0], [2.0, 1.0]]);
    let mut filter = KalmanFilter::new(&model, &array![1.0, 2.0], &eye(2))?;
    let before = filter.clone();
    assert!(matches!(filter.restart(&array![0.0, 0.0], &indefinite), Err(Error::NotSemidefinite { .. })));
    assert!(matches!(filter.set_sensor_noise(&indefinite), Err(Error::NotSemidefinite { .. })));
    assert!(
        filter.correct_some(&[Some(1.0), Some(f64::NAN)]).is_err() && filter.correct(&array![1.0]).is_err()
    );
    assert!(filter.predict(&array![f64::NAN]).is_err() && filter.set_model(&resting(&eye(3), 1.0)?).is_err());
    assert!(filter.predict_with(&array![0.0, 0.0], &(eye(2) * 1e200)).is_err());
    assert_eq!(filter, before);
    Ok(())
}
