//! The table of sums, and changes of its coordinates.
//!
//! With z = [x; u; 1] and y = [x⁺; 1] in their frames, the table has a row for each product zᵢzⱼ.
//! Its columns are the products zₖzₗ, then the products yₖyₗ but for 1 · 1, then the measured cost.
//! Fourth moments of z are symmetric, so only those with i ≤ j ≤ k ≤ l are kept. With rows ordered
//! by j and columns by k, the entries in use form a staircase.

use ndarray::{Array1, Array2, ArrayRef2, Axis, s};

use super::frame::{Frame, Spread, outer};
use crate::linalg::arrays::{matrix_from_fn, vector_from_fn};
use crate::linalg::vectorize::{pairs, position, triangle};

/// The sizes of a table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Layout {
    pub(crate) states: usize,
    pub(crate) inputs: usize,
    pub(crate) costs: bool,
}

impl Layout {
    /// The length of z.
    pub(crate) fn size(self) -> usize {
        self.states + self.inputs + 1
    }

    /// The length of a row of [x u x⁺ cost].
    pub(crate) fn row_length(self) -> usize {
        2 * self.states + self.inputs + usize::from(self.costs)
    }

    pub(crate) fn rows(self) -> usize {
        triangle(self.size())
    }

    pub(super) fn next_products(self) -> usize {
        triangle(self.states + 1) - 1
    }

    pub(crate) fn columns(self) -> usize {
        self.rows() + self.next_products() + usize::from(self.costs)
    }

    /// The product (i, j) of each row.
    pub(crate) fn row_pairs(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(|j| (0..=j).map(move |i| (i, j)))
    }

    /// The first column in use in each row.
    pub(crate) fn starts(self) -> impl Iterator<Item = usize> {
        self.row_pairs().map(move |(_, j)| position(self.size(), j, j))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Sums {
    pub(crate) layout: Layout,
    pub(crate) count: u64,
    /// The frame of [x; u].
    pub(crate) now: Frame,
    /// The frame of x⁺.
    pub(crate) next: Frame,
    /// Entries left of the staircase are arbitrary.
    pub(crate) table: Array2<f64>,
}

/// The sums as full matrices, with products in svec order but without its √2.
pub(crate) struct Expanded {
    /// Σ z̃z̃ᵀ.
    pub(crate) phi: Array2<f64>,
    /// Σ z̃ỹᵀ.
    pub(crate) psi: Array2<f64>,
    /// Σ z̃c.
    pub(crate) xi: Option<Array1<f64>>,
}

impl Sums {
    pub(crate) fn new(layout: Layout) -> Self {
        let (now, next) = (Frame::identity(layout.size() - 1), Frame::identity(layout.states));
        Self { layout, count: 0, now, next, table: Array2::zeros((layout.rows(), layout.columns())) }
    }

    /// Σ zᵢzⱼzₖzₗ.
    fn fourth(&self, mut indices: [usize; 4]) -> f64 {
        indices.sort_unstable();
        let [i, j, k, l] = indices;
        self.table[(triangle(j) + i, position(self.layout.size(), k, l))]
    }

    /// Σ zᵢzⱼ times product number `product` of y, for i ≤ j.
    fn mixed(&self, (i, j): (usize, usize), product: usize) -> f64 {
        let Self { layout, table, .. } = self;
        let column =
            if product < layout.next_products() { layout.rows() + product } else { layout.rows() - 1 };
        table[(triangle(j) + i, column)]
    }

    /// The spreads of [x; u] and of x⁺, each in its frame. There must be a row.
    pub(crate) fn framed_spreads(&self) -> (Spread, Spread) {
        let (count, one, n) = (self.count as f64, self.layout.size() - 1, self.layout.states);
        let spread = |size: usize, sum: &dyn Fn(usize, usize) -> f64| {
            let mean = vector_from_fn(size, |i| sum(i, size) / count);
            let covariance = matrix_from_fn((size, size), |(i, j)| sum(i, j) / count) - outer(&mean);
            Spread { count, mean, covariance }
        };
        (
            spread(one, &|i, j| self.fourth([i, j, one, one])),
            spread(n, &|i, j| self.mixed((one, one), position(n + 1, i, j))),
        )
    }

    /// The spreads of [x; u] and of x⁺ in the user's coordinates. There must be a row.
    pub(crate) fn spreads(&self) -> (Spread, Spread) {
        let (now, next) = self.framed_spreads();
        (self.now.restore(&now), self.next.restore(&next))
    }

    /// The sums in other frames.
    pub(crate) fn expand(&self, now: &Frame, next: &Frame) -> Expanded {
        let products: Vec<_> = pairs(self.layout.size()).collect();
        let rows = products.len();
        let phi = matrix_from_fn((rows, rows), |(a, b)| {
            self.fourth([products[a].0, products[a].1, products[b].0, products[b].1])
        });
        let psi =
            matrix_from_fn((rows, self.layout.next_products() + 1), |(a, b)| self.mixed(products[a], b));
        let cost = |&(i, j): &(usize, usize)| self.table[(triangle(j) + i, self.layout.columns() - 1)];
        let (now, next) = (self.now.change_to(now), self.next.change_to(next));
        let xi = self.layout.costs.then(|| products.iter().map(cost).collect::<Array1<f64>>());
        Expanded {
            phi: change_rows(change_rows(phi, &now).reversed_axes(), &now),
            psi: change_rows(change_rows(psi, &next).reversed_axes(), &now).reversed_axes(),
            xi: xi.map(|xi| change_rows(xi.insert_axis(Axis(0)), &now).remove_axis(Axis(0))),
        }
    }

    /// Moves to frames that fit these spreads.
    pub(super) fn reframe(&mut self, now: &Spread, next: &Spread) {
        self.move_to(Frame::fit(now), Frame::fit(next));
    }

    fn move_to(&mut self, now: Frame, next: Frame) {
        if self.count > 0 {
            let Expanded { phi, psi, xi } = self.expand(&now, &next);
            let (layout, split) = (self.layout, self.layout.rows());
            for (mut row, (i, j)) in self.table.rows_mut().into_iter().zip(layout.row_pairs()) {
                let a = position(layout.size(), i, j);
                row.slice_mut(s![..split]).assign(&phi.row(a));
                row.slice_mut(s![split..split + layout.next_products()]).assign(&psi.slice(s![a, ..-1]));
                if let Some(xi) = &xi {
                    row[layout.columns() - 1] = xi[a];
                }
            }
        }
        (self.now, self.next) = (now, next);
    }

    /// Adds sums of the same layout.
    pub(super) fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            self.clone_from(other);
        } else if other.count > 0 {
            if (&self.now, &self.next) == (&other.now, &other.next) {
                self.table += &other.table;
            } else {
                let (mine, theirs, mut other) = (self.spreads(), other.spreads(), other.clone());
                self.reframe(&mine.0.union(&theirs.0), &mine.1.union(&theirs.1));
                other.move_to(self.now.clone(), self.next.clone());
                self.table += &other.table;
            }
            self.count += other.count;
        }
    }
}

/// Takes each row, a sum of the products of v, to the same sum for change · v. As two small matrix
/// products a row this costs O(p³), where the symmetric Kronecker product would cost O(p⁴).
fn change_rows(mut sums: Array2<f64>, change: &ArrayRef2<f64>) -> Array2<f64> {
    let size = change.nrows();
    let mut square = Array2::zeros((size, size));
    for mut row in sums.rows_mut() {
        for ((i, j), &sum) in pairs(size).zip(&row) {
            (square[(i, j)], square[(j, i)]) = (sum, sum);
        }
        let changed = change.dot(&square).dot(&change.t());
        row.iter_mut().zip(pairs(size)).for_each(|(sum, at)| *sum = changed[at]);
    }
    sums
}
