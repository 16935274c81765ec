//! The simplex search of Nelder and Mead (The Computer Journal 7, 1965), for a few parameters.

use super::arrays::sort_by;

/// The best point found, with its value, after about `trials` calls or once the corners' values agree to the fraction
/// `settled`. The first simplex has sides of `step`. A value may be infinite.
pub(crate) fn minimize<const N: usize>(
    start: [f64; N],
    step: f64,
    (trials, settled): (usize, f64),
    mut function: impl FnMut([f64; N]) -> f64,
) -> ([f64; N], f64) {
    let used = std::cell::Cell::new(0);
    let mut at = |point: [f64; N]| {
        used.set(used.get() + 1);
        (point, Some(function(point)).filter(|value| !value.is_nan()).unwrap_or(f64::INFINITY))
    };
    let between = |from: [f64; N], to: [f64; N], fraction: f64| {
        std::array::from_fn(|i| from[i] + fraction * (to[i] - from[i]))
    };
    let mut simplex: Vec<_> = (0..=N)
        .map(|k| at(std::array::from_fn(|i| start[i] + if i + 1 == k { step } else { 0.0 })))
        .collect();
    loop {
        sort_by(&mut simplex, |x, y| x.1.total_cmp(&y.1));
        let (best, worst) = (simplex[0], simplex[N]);
        if used.get() >= trials || worst.1 - best.1 <= settled * best.1.abs() {
            return best;
        }
        let centre =
            std::array::from_fn(|i| simplex[..N].iter().map(|corner| corner.0[i]).sum::<f64>() / N as f64);
        let reflected = at(between(centre, worst.0, -1.0));
        if reflected.1 < best.1 {
            let expanded = at(between(centre, worst.0, -2.0));
            simplex[N] = if expanded.1 < reflected.1 { expanded } else { reflected };
        } else if reflected.1 < simplex[N - 1].1 {
            simplex[N] = reflected;
        } else {
            let contracted = at(between(centre, worst.0, if reflected.1 < worst.1 { -0.5 } else { 0.5 }));
            if contracted.1 < worst.1.min(reflected.1) {
                simplex[N] = contracted;
            } else {
                simplex[1..].iter_mut().for_each(|corner| *corner = at(between(best.0, corner.0, 0.5)));
            }
        }
    }
}
