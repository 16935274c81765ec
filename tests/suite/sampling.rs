//! Exponentials, their integrals and the factors of Gramians, for stiff plants and Jordan chains in dense bases.

use lqr_pi::ndarray::{Axis, array, concatenate, s};
use lqr_pi::*;

use crate::common::*;
use crate::reference::{exact, lyapunov};

#[test]
fn the_noise_of_a_stiff_plant_does_not_leak_into_a_slow_mode() -> Result<()> {
    for seed in 0..cases(20) {
        // Only the fast mode is driven. Over a long period, a rounding of its variance would outweigh it.
        let (mut random, fast) = (Random::new(seed), 2_f64.powi(20));
        let (t, back, c) = random.basis_and_mode(3);
        let a = t.dot(&diag(&[-fast, -0.125, -0.5_f64.powi(20)])).dot(&back);
        let expected = c.dot(&c.t()) / (2.0 * fast);
        let system = LinearSystem::from_continuous_with_noise(&a, &c, &c, random.uniform(1.0, 1000.0))?;
        assert_close(&system.noise().unwrap().dot(&system.noise().unwrap().t()), &expected, 1e-14);
        assert_close(system.b(), &(c / fast), 1e-15);
    }
    Ok(())
}

#[test]
fn nor_does_its_input_leak_into_the_gramian() -> Result<()> {
    for seed in 0..cases(20) {
        let ((t, back, b), slow) = (Random::new(seed).basis_and_mode(3), 0.5_f64.powi(35));
        let a = t.dot(&diag(&[-0.5, -0.125, -slow])).dot(&back);
        assert_close(&continuous::controllability_gramian(&a, &b)?, &b.dot(&b.t()), 1e-14);
        let sampled = LinearSystem::new(&(a + eye(3)), &b)?;
        assert_close(&controllability_gramian(&sampled)?, &(b.dot(&b.t()) / 0.75), 1e-14);
    }
    Ok(())
}

#[test]
fn a_jordan_chain_in_a_dense_basis_is_sampled_to_its_last_digits() -> Result<()> {
    for seed in 0..cases(10) {
        let (mut random, n) = (Random::new(seed), 4 + seed as usize % 4);
        let ((t, back), dt) = (random.basis(n), random.uniform(100.0, 1000.0));
        let (a, b) = (t.dot(&jordan_block(n, -0.0625)).dot(&back), random.matrix(n, 1));
        // Van Loan's block exponential, in digits enough for the e^(−Aᵀ dt) that it holds.
        let q = random.weight(n);
        let block =
            concatenate![Axis(0), concatenate![Axis(1), -&a.t(), q], concatenate![Axis(1), &a * 0.0, a]];
        let block = (&exact(&block) * &exact(&(eye(2 * n) * dt))).exponential();
        let exponential = block.block(n..2 * n, n..2 * n);
        assert_close(LinearSystem::from_continuous(&a, &b, dt)?.a(), &exponential.rounded(), 1e-15);
        let cost = Cost::from_continuous(&a, &b, &Cost::new(&q, &eye(1))?, dt)?;
        assert_close(cost.q(), &(&exponential.t() * &block.block(0..n, n..2 * n)).rounded(), 1e-15);
    }
    Ok(())
}

#[test]
fn the_far_end_of_a_long_chain_keeps_its_own_digits() -> Result<()> {
    let (n, dt) = (24, 0.5_f64.powi(10));
    let b = eye(n).slice_move(s![.., n - 1..]);
    let system = LinearSystem::from_continuous(&jordan_block(n, 0.0), &b, dt)?;
    let term = |k: usize| (1..=k).map(|j| dt / j as f64).product::<f64>();
    (0..n).for_each(|i| assert_close(&array![[system.b()[(i, 0)]]], &array![[term(n - i)]], 1e-14));
    let cost = Cost::new(&congruent(&eye(1), &eye(n).slice_move(s![..1, ..])), &array![[0.0]])?;
    let expected = term(n).powi(2) * dt / (2 * n + 1) as f64;
    assert_close(
        Cost::from_continuous(&jordan_block(n, 0.0), &b, &cost, dt)?.r(),
        &array![[expected]],
        1e-14,
    );
    Ok(())
}

#[test]
fn the_units_of_a_triangular_plant_do_not_matter() -> Result<()> {
    for link in [1e-100, 1.0, 1e100] {
        let found = linalg::expm(&array![[-1.0, link], [0.0, -2.0]])?;
        assert_close(&array![[found[(0, 1)] / link]], &array![[(-1_f64).exp() - (-2_f64).exp()]], 1e-15);
    }
    Ok(())
}

#[test]
fn a_gramian_has_its_factor_where_the_powers_grow_large() -> Result<()> {
    for seed in 0..cases(20) {
        let (mut random, n) = (Random::new(seed), 6 + seed as usize % 3);
        let (t, back) = random.basis(n);
        let (a, b) = (t.dot(&jordan_block(n, 0.9375)).dot(&back), t.slice(s![.., n - 1..]).to_owned());
        let gramian = lyapunov(&exact(&a).t(), &(&exact(&b) * &exact(&b).t())).unwrap();
        let factor = controllability_factor(&LinearSystem::new(&a, &b)?)?;
        assert_close(&factor.t().dot(&factor), &gramian.rounded(), 1e-12);
        // R⁻ᵀXR⁻¹ is near the identity only if the small singular values are right too.
        let lower = exact(&factor).t();
        let whitened = lower.solve(&lower.solve(&gramian).unwrap().t()).unwrap().rounded();
        assert_close(&whitened, &eye(n), 1e-3);
    }
    Ok(())
}
