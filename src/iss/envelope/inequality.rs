//! The matrix inequality of one step. The robustness guide has the proof.
//!
//! With the free vector s of a [`Sector`] and the error's push δe, both the next input v and the next state x⁺ are
//! linear in (x, s, e). For given multipliers, the least X that satisfies the inequality solves a Riccati equation in
//! which (s, e) is a maximising input.

use ndarray::{Array2, Axis, concatenate, s};

use super::frame::Frame;
use super::sector::Sector;
use crate::linalg::dense::{self, norm};
use crate::linalg::riccati::propose;
use crate::linalg::symmetric::{congruence, spectral_norm, symmetrized};

/// The roundings of the inequality's terms, for each of its variables, by which it must hold.
const MARGIN: f64 = 8.0 * f64::EPSILON;

/// The logs of τ₁ and τ₂ above their least values, and twice the root of θ.
pub(super) type Multipliers = [f64; 3];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Above,
    Below,
}

pub(super) struct Inequality<'a> {
    pub(super) frame: &'a Frame,
    side: Side,
    /// The excess that one sweep leaves at most.
    swept: Array2<f64>,
    /// δ times the frame's push.
    push: Array2<f64>,
    /// −v as a map of x, of the excess's pull, and of e.
    of_state: Array2<f64>,
    pub(super) of_pull: Array2<f64>,
    of_error: Array2<f64>,
    /// The squared norm of the last.
    pub(super) error_size: f64,
}

/// The squared spectral norm, or a tiny number in place of zero.
pub(super) fn squared_size(block: &Array2<f64>) -> Option<f64> {
    Some(spectral_norm(&block.dot(&block.t())).ok()?.max(f64::MIN_POSITIVE))
}

impl<'a> Inequality<'a> {
    /// For an excess that is at most `upper`, and differs from `known` by what a sector allows.
    pub(super) fn new(
        frame: &'a Frame,
        [known, upper]: [&Array2<f64>; 2],
        delta: f64,
        side: Side,
    ) -> Option<Self> {
        let ((inverse, of_state), push) = (frame.greedy(known)?, &frame.push * delta);
        let (of_pull, of_error) = (inverse.dot(&frame.b.t()), inverse.dot(&push));
        let (swept, error_size) = (frame.swept(upper)?, squared_size(&of_error)?);
        Some(Self { frame, side, swept, push, of_state, of_pull, of_error, error_size })
    }

    /// The bound for these multipliers, if the inequality holds for it. τ₁ is in units of `pull_size`. The Riccati
    /// equation is solved for `room` times the margin that is checked.
    pub(super) fn bound(
        &self,
        (sector, pull_size): (&Sector, f64),
        [first, second, third]: Multipliers,
        room: f64,
    ) -> Option<Array2<f64>> {
        let (sign, theta) = if self.side == Side::Above { (1.0, (third / 2.0).powi(2)) } else { (-1.0, 0.0) };
        // s and e are scaled by the roots of their multipliers.
        let least = if self.side == Side::Above { [(1.0 - theta).max(0.0), 1.0] } else { [0.0; 2] };
        let [root_1, root_2] = [(pull_size, first, least[0]), (self.error_size, second, least[1])]
            .map(|(size, log, least)| (size * (least + log.clamp(-40.0, 40.0).exp())).sqrt());
        let of_sector = self.of_pull.dot(&sector.pull) / root_1;
        let input = -concatenate![Axis(1), self.of_state, of_sector, &self.of_error / root_2];
        let (n, size) = (sector.pull.nrows(), input.ncols());
        let mut next = self.frame.b.dot(&input);
        next.slice_mut(s![.., ..n]).scaled_add(1.0, &self.frame.a);

        let mut signals = Array2::zeros((n + input.nrows(), size));
        signals.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        signals.slice_mut(s![n.., ..]).assign(&input);
        let mut weight = &self.frame.reach * (root_2 * root_2);
        weight.slice_mut(s![n.., n..]).diag_mut().mapv_inplace(|x| x + sign * (1.0 - theta));
        let mut form = signals.t().dot(&weight.dot(&signals));
        form.slice_mut(s![n..2 * n, ..]).scaled_add(root_1, &sector.watch.dot(&next));
        if let Some(feedback) = &sector.feedback {
            form.slice_mut(s![n..2 * n, n..2 * n]).scaled_add(1.0, feedback);
        }
        form.slice_mut(s![2 * n.., 2 * n..])
            .scaled_add(theta / (root_2 * root_2), &self.push.t().dot(&self.push));
        form.slice_mut(s![n.., n..]).diag_mut().mapv_inplace(|x| x - 1.0);
        let form = symmetrized(&form);

        // The terms in x are as small as the bound, and those in (s, e) about one. Each gets a margin of its size.
        let margins = |bound: f64| {
            let of_states =
                norm(form.slice(s![..n, ..n])) + norm(form.slice(s![n.., ..n])).powi(2) + bound * n as f64;
            [
                of_states + f64::MIN_POSITIVE.sqrt(),
                norm(&form) + bound * norm(next.slice(s![.., n..])).powi(2),
            ]
            .map(|terms| MARGIN * size as f64 * sector.condition * terms)
        };
        let with = |mut form: Array2<f64>, margins: [f64; 2]| {
            form.diag_mut().indexed_iter_mut().for_each(|(i, x)| *x += margins[usize::from(i >= n)]);
            form
        };
        let expected = norm(&self.swept) + root_2 * root_2;
        let padded = with(form.clone(), margins(expected).map(|margin| room * margin));
        let blocks = [s![..n, ..n], s![n.., n..], s![..n, n..]].map(|block| padded.slice(block));
        let x = propose(
            &next.slice(s![.., ..n]),
            &next.slice(s![.., n..]),
            &blocks[0],
            &blocks[1],
            &blocks[2],
            self.frame.doublings,
        )?;

        let mut whole = congruence(&x, &next) + &form;
        whole.slice_mut(s![..n, ..n]).scaled_add(-1.0, &x);
        dense::cholesky(&-with(whole, margins(norm(&x))), 0.0)?;
        if self.side == Side::Below {
            return Some(-x);
        }
        dense::cholesky(&x, 0.0).map(|_| x + &self.swept * theta)
    }
}
