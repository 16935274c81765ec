//! Which modes of a pair are worth a search for a certificate, and in what order.

use ndarray::{Array1, Array2, Axis, concatenate};
use num_complex::Complex64;

use super::distance::distances;
use super::{Certificate, MARGIN, Pencil, Region, Time, clusters};
use crate::error::Result;
use crate::linalg::arrays::{Mapped, sort_by};
use crate::linalg::backend::dense::{largest, norm};
use crate::linalg::spectrum::{Balanced, block_eig, sorted_eigenvalues};

/// How far rounding can move an eigenvalue, relative to the size of A − I or A: the eighth root of ε, as for a
/// Jordan block of that size.
const SCATTER: f64 = 1e-2;
/// An eigenvector is good to about ε over the gap to the next eigenvalue. A mode whose drive times that gap is
/// above this is reached beyond doubt, even if it is the split part of a Jordan block of six.
const REACHED: f64 = 1e-5;
/// A mode whose distance from being unreached is above this fraction of the size of A is not worth a second look. It is
/// how far rounding moves a mode that is repeated three times in a Jordan block.
const DISTANT: f64 = 1e-5;
/// Each suspect takes a few singular value decompositions. So many are examined at any size, which keeps the cost
/// O(n³), and more while their number times n³ is below the second number. If that leaves some out, as many again
/// are picked from those by their distance from being unreached.
const SUSPECTS: (usize, usize) = (12, 4_000_000);

struct Suspect {
    at: Complex64,
    /// The column of its eigenvector.
    index: usize,
    /// How far that vector is from being orthogonal to B, and the same times the gap to the next mode.
    drive: f64,
    doubt: f64,
}

/// The modes of a pair (A, B), in units that balance A.
struct Modes {
    /// Of Aᵀ, whose right eigenvectors times the `weights` are the left ones of A.
    balanced: Balanced,
    weights: Array1<f64>,
    /// B, with columns of size one.
    inputs: Array2<f64>,
    /// Less the shift.
    values: Array1<Complex64>,
    vectors: Array2<Complex64>,
    size: f64,
}

impl Modes {
    fn new(a: &Array2<f64>, b: &Array2<f64>) -> Result<Self> {
        let balanced = Balanced::new(&a.t())?;
        let (values, vectors) = block_eig(&balanced.matrix)?;
        let size = norm(&balanced.matrix).max(f64::MIN_POSITIVE);
        let weights = Array1::from(balanced.scales.clone()) / largest(b).max(1.0);
        let mut inputs = b * &weights.view().insert_axis(Axis(1));
        inputs
            .columns_mut()
            .into_iter()
            .for_each(|mut column| column /= largest(&column).max(f64::MIN_POSITIVE));
        Ok(Self { balanced, weights, inputs, values, vectors, size })
    }

    fn scatter(&self) -> f64 {
        SCATTER * self.size + 4.0 * MARGIN * self.balanced.shift
    }

    /// Those whose drive is all rounding come first, and then the least stable.
    fn suspects(&self, region: Region) -> Vec<Suspect> {
        let Self { inputs, values, vectors, size, .. } = self;
        let drives =
            inputs.t().dot(&vectors.mapped(|z| z.re)).abs() + inputs.t().dot(&vectors.mapped(|z| z.im)).abs();
        let mut suspects: Vec<Suspect> = Vec::new();
        for (index, &value) in values.iter().enumerate() {
            let others = (0..values.len()).filter(|&j| j != index);
            let gap = others.fold(*size, |gap, j| gap.min((values[j] - value).norm())) / size;
            let (at, drive) = (value + self.balanced.shift, largest(drives.column(index)));
            let is_new = suspects.iter().all(|other| (other.at - at).norm() > 4.0 * f64::EPSILON * at.norm());
            let doubt = drive * gap;
            if doubt <= REACHED
                && at.im >= -f64::EPSILON * size
                && region.is_near(at, self.scatter())
                && is_new
            {
                suspects.push(Suspect { at, index, drive, doubt });
            }
        }
        let time = region.time();
        let key = |z| if let Region::Boundary(_) = region { time.excess(z).abs() } else { -time.excess(z) };
        let is_driven = |suspect: &Suspect| suspect.doubt > values.len() as f64 * f64::EPSILON;
        sort_by(&mut suspects, |x, y| is_driven(x).cmp(&is_driven(y)).then(key(x.at).total_cmp(&key(y.at))));
        suspects
    }

    /// The suspects that are near to being unreached, the nearest first.
    fn nearest<'a>(&self, suspects: &'a [Suspect]) -> Result<Vec<&'a Suspect>> {
        if suspects.is_empty() {
            return Ok(Vec::new());
        }
        let points: Vec<_> = suspects.iter().map(|x| (x.at - self.balanced.shift) / self.size).collect();
        let distances = distances(&(&self.balanced.matrix / self.size), &self.inputs, &points)?;
        let mut near: Vec<_> = distances.into_iter().zip(suspects).filter(|(x, _)| *x <= DISTANT).collect();
        sort_by(&mut near, |x, y| x.0.total_cmp(&y.0));
        Ok(near.into_iter().map(|(_, suspect)| suspect).collect())
    }
}

/// A certificate that B does not reach some mode within `region`.
pub(super) fn examine(a: &Array2<f64>, b: &Array2<f64>, region: Region) -> Result<Option<Certificate>> {
    let (n, modes) = (a.nrows(), Modes::new(a, b)?);
    let (suspects, scatter) = (modes.suspects(region), modes.scatter());
    let pencil = Pencil::new(concatenate![Axis(1), *a, *b], n, modes.weights.clone());
    let most = SUSPECTS.0.max(SUSPECTS.1 / n / n / n);
    let (first, rest) = suspects.split_at(most.min(suspects.len()));
    let search = |points: &mut dyn Iterator<Item = Complex64>| {
        points.take(most).find_map(|at| region.search(&pencil, at, scatter).transpose()).transpose()
    };
    if let Some(found) = search(&mut first.iter().map(|suspect| suspect.at))? {
        return Ok(Some(found));
    }
    // The eigenvectors of a repeated mode say nothing, so identical axes make every mode a suspect.
    if let Some(found) = search(&mut modes.nearest(rest)?.into_iter().map(|suspect| suspect.at))? {
        return Ok(Some(found));
    }
    // Rounding splits a chain of integrators into modes around its true place, which no search may find again.
    let real_edges: &[f64] = if region.time() == Time::Discrete { &[1.0, -1.0] } else { &[0.0] };
    for edge in real_edges.iter().map(Complex64::from) {
        if modes.values.iter().any(|value| (value + modes.balanced.shift - edge).norm() <= scatter)
            && let Some(found) = pencil.certificate_at(edge)?
        {
            return Ok(Some(found));
        }
    }
    let means = clusters::means(&modes.values.to_vec(), modes.size).into_iter();
    if let Some(found) =
        search(&mut means.map(|z| z + modes.balanced.shift).filter(|&z| region.is_near(z, scatter)))?
    {
        return Ok(Some(found));
    }
    // Units that balance the whole may be far off for a slow block that a fast one feeds. So its modes are found again in
    // units of its own, and the eigenvector gives the sizes of w.
    let undriven: Vec<_> = first.iter().filter(|suspect| suspect.drive <= REACHED).collect();
    let by_blocks = if undriven.is_empty() { Array1::zeros(0) } else { sorted_eigenvalues(a)? };
    for &Suspect { at, index, .. } in undriven {
        let nearest = by_blocks.iter().min_by(|x, y| (*x - at).norm().total_cmp(&(*y - at).norm()));
        let pencil = pencil.weighted(modes.vectors.column(index).mapped(Complex64::norm) * &modes.weights);
        if let Some(found) = region.search(&pencil, *nearest.unwrap_or(&at), scatter)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}
