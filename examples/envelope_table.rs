//! How tight `ValueEnvelope` is on published plants: its bound on α over the α that `Adversary` reaches.
//!
//! Each plant is sampled at 10 Hz, with unit weights, and starts from the gain that is optimal for ten times the weight R.

use lqr_pi::ndarray::{Array2, array};
use lqr_pi::{
    Adversary, Cost, ExactEvaluator, IssCertificate, LinearSystem, PolicyIteration, Result, ValueEnvelope,
    dlqr,
};

const PERIOD: f64 = 0.1; // s

#[rustfmt::skip]
fn plants() -> [(&'static str, Array2<f64>, Array2<f64>); 4] {
    [
        // Hung and MacFarlane, Multivariable Feedback, 1982, as REA1 of COMPleib.
        ("Batch reactor",
            array![[1.38, -0.2077, 6.715, -5.676], [-0.5814, -4.29, 0.0, 0.675], [1.067, 4.273, -6.654, 5.893], [0.048, 4.273, 1.343, -2.104]],
            array![[0.0, 0.0], [5.679, 0.0], [1.136, -3.146], [1.136, 0.0]]),
        // Beale and Shafai, 1989, as example 1.3 of SLICOT's CTDSX collection.
        ("L-1011 aircraft",
            array![[0.0, 1.0, 0.0, 0.0], [0.0, -1.89, 0.39, -5.53], [0.0, -0.034, -2.98, 2.43], [0.034, -0.0011, -0.99, -0.21]],
            array![[0.0, 0.0], [0.36, -1.6], [-0.95, -0.032], [0.03, 0.0]]),
        // Singh and Coelho, 1984, as HE1 of COMPleib.
        ("VTOL helicopter",
            array![[-0.0366, 0.0271, 0.0188, -0.4555], [0.0482, -1.01, 0.0024, -4.0208], [0.1002, 0.3681, -0.707, 1.42], [0.0, 0.0, 1.0, 0.0]],
            array![[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0.0, 0.0]]),
        // The jet transport at Mach 0.8 in the manual of MathWorks' Control System Toolbox.
        ("Jet transport, lateral",
            array![[-0.0558, -0.9968, 0.0802, 0.0415], [0.598, -0.115, -0.0318, 0.0], [-3.05, 0.388, -0.465, 0.0], [0.0, 0.0805, 1.0, 0.0]],
            array![[0.0073, 0.0], [-0.475, 0.0077], [0.153, 0.143], [0.0, 0.0]]),
    ]
}

/// The ratio after 5 and after 20 steps, for errors of this `fraction` of the stability radius.
fn ratios(system: &LinearSystem, fraction: f64) -> Result<Vec<String>> {
    let cost = Cost::from_diagonals(&[1.0; 4], &[1.0; 2])?;
    let first_gain = dlqr(system, &Cost::from_diagonals(&[1.0; 4], &[10.0; 2])?)?.gain().clone();
    let certificate = IssCertificate::new(system, &cost)?;
    let delta = fraction * certificate.stability_radius();
    let mut envelope = ValueEnvelope::new(system, &cost, &first_gain)?;
    let attack = PolicyIteration::new(ExactEvaluator::new(system, &cost)?)
        .injector(Adversary::against(&envelope, delta, 0)?);
    let mut cells = Vec::new();
    for (count, step) in (1..=20).zip(attack.steps(&first_gain)) {
        envelope.advance(delta)?;
        let reached = certificate.suboptimality(step?.next_gain())?;
        if count == 5 || count == 20 {
            cells.push(format!("{:.2}", envelope.alpha() / reached));
        }
    }
    Ok(cells)
}

fn main() -> Result<()> {
    println!("| Plant | 3%, 5 steps | 3%, 20 steps | 30%, 5 steps | 30%, 20 steps |\n|---|---|---|---|---|");
    for (name, a, b) in plants() {
        let system = LinearSystem::from_continuous(&a, &b, PERIOD)?;
        println!("| {name} | {} |", [ratios(&system, 0.03)?, ratios(&system, 0.3)?].concat().join(" | "));
    }
    Ok(())
}
