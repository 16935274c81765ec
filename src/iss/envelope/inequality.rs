//! The matrix inequality of one step. The robustness guide has the proof.
//!
//! The excess E = P − P* moves the next input v by its costate Ex⁺, of which a [`Sector`] leaves a vector s free. The error
//! of the evaluation moves it by δe. Both v and the next state x⁺ are then linear in (x, s, e). For given multipliers, the
//! least X that satisfies the inequality solves a Riccati equation in which (s, e) is a maximising input.

use ndarray::{Array2, Axis, concatenate, s};

use super::frame::NormalizedProblem;
use super::sector::Sector;
use crate::linalg::arrays::vector_from_fn;
use crate::linalg::dense::{self, norm};
use crate::linalg::riccati::propose;
use crate::linalg::symmetric::{congruence, spectral_norm, symmetrized};

/// The roundings of the inequality's terms, for each of its variables, by which it must hold.
const MARGIN: f64 = 8.0 * f64::EPSILON;

/// A multiplier further than e⁴⁰ from its unit leaves the other terms to rounding.
const MAX_LOG: f64 = 40.0;

/// The logs of τ₁ and τ₂ above their least values, and twice the root of θ.
pub(super) type Multipliers = [f64; 3];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Above,
    Below,
}

pub(super) struct Inequality<'a> {
    pub(super) frame: &'a NormalizedProblem,
    side: Side,
    /// The excess that one sweep of value iteration leaves at most.
    swept: Array2<f64>,
    /// The map from e to the error in the input rows of G.
    error_map: Array2<f64>,
    /// −v as a map of x, of the unknown part of the costate, and of e.
    input_per_state: Array2<f64>,
    pub(super) input_per_costate: Array2<f64>,
    input_per_error: Array2<f64>,
    /// The squared norm of the last, which is the unit of τ₂.
    pub(super) error_scale: f64,
}

/// The inequality `form` + x⁺ᵀXx⁺ − xᵀXx < 0 in (x, s, e), for given multipliers.
struct Dissipation {
    form: Array2<f64>,
    /// x⁺ as a map of (x, s, e).
    next_state: Array2<f64>,
    /// The factor by which forming it may have amplified rounding.
    condition: f64,
}

impl Dissipation {
    /// What to add to the diagonal of the form, so that the inequality holds beyond the rounding of an X of this norm.
    ///
    /// The terms in x are as small as X, and those in (s, e) about one. Each gets a margin of its own magnitude.
    fn margins(&self, bound_norm: f64) -> Array2<f64> {
        let Self { form, next_state, condition } = self;
        let (n, variables) = next_state.dim();
        let coupling = norm(form.slice(s![n.., ..n])).powi(2);
        let of_states =
            norm(form.slice(s![..n, ..n])) + coupling + bound_norm * n as f64 + f64::MIN_POSITIVE.sqrt();
        let of_others = norm(form) + bound_norm * norm(next_state.slice(s![.., n..])).powi(2);
        let rounding = MARGIN * variables as f64 * condition;
        Array2::from_diag(&vector_from_fn(variables, |i| {
            rounding * if i < n { of_states } else { of_others }
        }))
    }

    /// The least X for which it holds with these `margins`, unverified.
    fn propose(&self, margins: Array2<f64>, doublings: usize) -> Option<Array2<f64>> {
        let n = self.next_state.nrows();
        let weight = margins + &self.form;
        let [q, r, cross] = [s![..n, ..n], s![n.., n..], s![..n, n..]].map(|block| weight.slice(block));
        let (a, b) = self.next_state.view().split_at(Axis(1), n);
        propose(&a, &b, &q, &r, &cross, doublings)
    }

    fn holds_for(&self, x: &Array2<f64>) -> bool {
        let n = x.nrows();
        let mut whole = congruence(x, &self.next_state) + &self.form;
        whole.slice_mut(s![..n, ..n]).scaled_add(-1.0, x);
        dense::cholesky(&-(whole + self.margins(norm(x))), 0.0).is_some()
    }
}

/// The squared spectral norm, or a tiny number in place of zero.
pub(super) fn squared_norm(block: &Array2<f64>) -> Option<f64> {
    Some(spectral_norm(&block.dot(&block.t())).ok()?.max(f64::MIN_POSITIVE))
}

impl<'a> Inequality<'a> {
    /// For an excess that is at most `upper`, and differs from `known` by what a sector allows.
    pub(super) fn new(
        frame: &'a NormalizedProblem,
        [known, upper]: [&Array2<f64>; 2],
        delta: f64,
        side: Side,
    ) -> Option<Self> {
        let (g_uu_inverse, input_per_state) = frame.greedy(known)?;
        let error_map = &frame.error_map * delta;
        let input_per_error = g_uu_inverse.dot(&error_map);
        Some(Self {
            frame,
            side,
            swept: frame.swept(upper)?,
            input_per_state,
            input_per_costate: g_uu_inverse.dot(&frame.b.t()),
            error_scale: squared_norm(&input_per_error)?,
            input_per_error,
            error_map,
        })
    }

    /// The bound for these multipliers, if the inequality holds for it. τ₁ is in units of `sector_scale`. The Riccati
    /// equation is solved for `room` times the margin that is checked.
    pub(super) fn bound(
        &self,
        (sector, sector_scale): (&Sector, f64),
        [first, second, third]: Multipliers,
        room: f64,
    ) -> Option<Array2<f64>> {
        let is_upper = self.side == Side::Above;
        let theta = if is_upper { (third / 2.0).powi(2) } else { 0.0 };
        // Below these values, no upper bound can make the form negative in s and in e.
        let [least_1, least_2] = if is_upper { [(1.0 - theta).max(0.0), 1.0] } else { [0.0; 2] };
        let above_least = |log: f64| log.clamp(-MAX_LOG, MAX_LOG).exp();
        let tau_1 = sector_scale * (least_1 + above_least(first));
        let tau_2 = self.error_scale * (least_2 + above_least(second));
        let inequality = self.dissipation(sector, [tau_1, tau_2], theta);

        let expected_norm = norm(&self.swept) + tau_2;
        let x = inequality.propose(inequality.margins(expected_norm) * room, self.frame.doublings)?;
        inequality.holds_for(&x).then_some(())?;
        if is_upper { dense::cholesky(&x, 0.0).map(|_| x + &self.swept * theta) } else { Some(-x) }
    }

    /// The form of the guide's statement, with s and e scaled by the roots of their multipliers.
    fn dissipation(&self, sector: &Sector, [tau_1, tau_2]: [f64; 2], theta: f64) -> Dissipation {
        let input_per_s = self.input_per_costate.dot(&sector.output) / tau_1.sqrt();
        let input =
            -concatenate![Axis(1), self.input_per_state, input_per_s, &self.input_per_error / tau_2.sqrt()];
        let n = self.input_per_state.ncols();
        let mut next_state = self.frame.b.dot(&input);
        next_state.slice_mut(s![.., ..n]).scaled_add(1.0, &self.frame.a);

        // ± (1 − θ) |v|² + τ₂ |z|², as a weight on [x; v].
        let input_weight = if self.side == Side::Above { 1.0 - theta } else { -1.0 };
        let mut weight = &self.frame.error_weight * tau_2;
        weight.slice_mut(s![n.., n..]).diag_mut().mapv_inplace(|x| x + input_weight);
        let mut signals = Array2::zeros((n + input.nrows(), input.ncols()));
        signals.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        signals.slice_mut(s![n.., ..]).assign(&input);
        let mut form = signals.t().dot(&weight.dot(&signals));

        // The sector's bracket, θ δ² |e|², and − |s|² − |e|².
        form.slice_mut(s![n..2 * n, ..]).scaled_add(tau_1.sqrt(), &sector.input.dot(&next_state));
        if let Some(feedback) = &sector.feedback {
            form.slice_mut(s![n..2 * n, n..2 * n]).scaled_add(1.0, feedback);
        }
        form.slice_mut(s![2 * n.., 2 * n..])
            .scaled_add(theta / tau_2, &self.error_map.t().dot(&self.error_map));
        form.slice_mut(s![n.., n..]).diag_mut().mapv_inplace(|x| x - 1.0);
        Dissipation { form: symmetrized(&form), next_state, condition: sector.condition }
    }
}
