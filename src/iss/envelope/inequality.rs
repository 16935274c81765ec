//! The matrix inequality of one step, and the search for its multipliers. The robustness guide has the proof.
//!
//! The current excess is E = `lower` + FΓFᵀ with 0 ⪯ Γ ⪯ I. With s = ΓFᵀx⁺ and the error's push δe, both the next
//! input v and the next state x⁺ are linear in (x, s, e). For given multipliers, the least X that satisfies the
//! inequality solves a Riccati equation in which (s, e) is a maximising input.

use ndarray::{Array2, Axis, concatenate, s};

use super::frame::Frame;
use crate::linalg::dense::{self, norm};
use crate::linalg::riccati::propose;
use crate::linalg::simplex::minimize;
use crate::linalg::symmetric::{congruence, map_spectrum, spectral_norm, symmetrized};

/// Trials of the simplex search. Each step starts from the last one's best, so the search goes on as they do.
const TRIALS: usize = 36;
/// The roundings of the inequality's terms, for each of its variables, by which it must hold.
const MARGIN: f64 = 8.0 * f64::EPSILON;
/// The Riccati equation is solved for this many such margins, so that its own rounding does not use them up.
const ROOM: [f64; 2] = [4.0, 1e4];

/// The logs of τ₁ and τ₂ above their least values, and twice the root of θ.
pub(super) type Multipliers = [f64; 3];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Above,
    Below,
}

pub(super) struct Inequality<'a> {
    frame: &'a Frame,
    side: Side,
    /// F, and the excess that one sweep leaves at most.
    width: Array2<f64>,
    swept: Array2<f64>,
    /// δ times the frame's push.
    push: Array2<f64>,
    /// v as a map of (x, s, e), and the squared norms of its last two blocks.
    input: Array2<f64>,
    sizes: [f64; 2],
}

impl<'a> Inequality<'a> {
    pub(super) fn new(
        frame: &'a Frame,
        [lower, upper]: [&Array2<f64>; 2],
        delta: f64,
        side: Side,
    ) -> Option<Self> {
        let width = map_spectrum(&(upper - lower), |x| x.max(0.0).sqrt()).ok()?;
        let ((inverse, gain), push) = (frame.greedy(lower)?, &frame.push * delta);
        let (of_width, of_error) = (inverse.dot(&frame.b.t().dot(&width)), inverse.dot(&push));
        let size =
            |block: &Array2<f64>| Some(spectral_norm(&block.dot(&block.t())).ok()?.max(f64::MIN_POSITIVE));
        let sizes = [size(&of_width)?, size(&of_error)?];
        let input = -concatenate![Axis(1), gain, of_width, of_error];
        Some(Self { frame, side, width, swept: frame.swept(upper)?, push, input, sizes })
    }

    /// The bound for these multipliers, if the inequality holds for it.
    fn bound(&self, [first, second, third]: Multipliers, room: f64) -> Option<Array2<f64>> {
        let (n, size) = (self.width.nrows(), self.input.ncols());
        let (sign, theta) = if self.side == Side::Above { (1.0, (third / 2.0).powi(2)) } else { (-1.0, 0.0) };
        // s and e are scaled by the roots of their multipliers.
        let least = if self.side == Side::Above { [(1.0 - theta).max(0.0), 1.0] } else { [0.0; 2] };
        let [root_1, root_2] = [(first, 0), (second, 1)]
            .map(|(log, k)| (self.sizes[k] * (least[k] + log.clamp(-40.0, 40.0).exp())).sqrt());
        let mut input = self.input.clone();
        input.slice_mut(s![.., n..2 * n]).mapv_inplace(|x| x / root_1);
        input.slice_mut(s![.., 2 * n..]).mapv_inplace(|x| x / root_2);
        let mut next = self.frame.b.dot(&input);
        next.slice_mut(s![.., ..n]).scaled_add(1.0, &self.frame.a);

        let mut signals = Array2::zeros((n + input.nrows(), size));
        signals.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        signals.slice_mut(s![n.., ..]).assign(&input);
        let mut weight = &self.frame.reach * (root_2 * root_2);
        weight.slice_mut(s![n.., n..]).diag_mut().mapv_inplace(|x| x + sign * (1.0 - theta));
        let mut form = signals.t().dot(&weight.dot(&signals));
        form.slice_mut(s![n..2 * n, ..]).scaled_add(root_1, &self.width.dot(&next));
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
            .map(|terms| MARGIN * size as f64 * terms)
        };
        let with = |mut form: Array2<f64>, margins: [f64; 2]| {
            form.diag_mut().indexed_iter_mut().for_each(|(i, x)| *x += margins[usize::from(i >= n)]);
            form
        };
        let expected = norm(&self.swept) + root_2 * root_2;
        let padded = with(form.clone(), margins(expected).map(|margin| room * margin));
        let blocks = [s![..n, ..n], s![n.., n..], s![..n, n..]].map(|block| padded.slice(block));
        let x =
            propose(&next.slice(s![.., ..n]), &next.slice(s![.., n..]), &blocks[0], &blocks[1], &blocks[2])?;

        let mut whole = congruence(&x, &next) + &form;
        whole.slice_mut(s![..n, ..n]).scaled_add(-1.0, &x);
        dense::cholesky(&-with(whole, margins(norm(&x))), 0.0)?;
        if self.side == Side::Below {
            return Some(-x);
        }
        dense::cholesky(&x, 0.0).map(|_| x + &self.swept * theta)
    }

    /// The bound of least `cost` that a search from `start` finds. It leaves its multipliers in `start`.
    pub(super) fn search(
        &self,
        start: &mut Multipliers,
        cost: &dyn Fn(&Array2<f64>) -> f64,
    ) -> Option<Array2<f64>> {
        let mut best = (f64::INFINITY, None);
        let mut attempt = |point: Multipliers, room: f64| {
            let Some(bound) = self.bound(point, room) else { return f64::INFINITY };
            let cost = cost(&bound);
            if cost < best.0 {
                best = (cost, Some(bound));
            }
            cost
        };
        // The multipliers that would be best for one step alone, and then larger ones, which are safer.
        let spread = (self.sizes[1].sqrt() * norm(&self.frame.reach).sqrt()
            / (self.sizes[0].sqrt() * norm(&self.width)))
        .ln()
        .clamp(-30.0, 30.0);
        let seeds = [0.0, 1.0, 2.5].into_iter().flat_map(|more: f64| {
            [0.0, 1.4, 2.0].into_iter().flat_map(move |third| {
                [spread, 0.0, -2.0, 2.0].map(|spread| {
                    [
                        (spread.exp() + more * more).ln() + more,
                        (more * more + (-spread).exp()).ln() + more / 2.0,
                        third,
                    ]
                })
            })
        });
        let seeds: Vec<Multipliers> = [*start].into_iter().chain(seeds).collect();
        for room in ROOM {
            // The first two always, and the others until one works.
            let mut first = (f64::INFINITY, *start);
            for (k, &seed) in seeds.iter().enumerate() {
                if k < 2 || first.0 == f64::INFINITY {
                    let cost = attempt(seed, room);
                    first = if cost < first.0 { (cost, seed) } else { first };
                }
            }
            if first.0 < f64::INFINITY {
                *start = minimize(first.1, 0.5, TRIALS, |point| attempt(point, room)).0;
                break;
            }
        }
        best.1
    }
}
