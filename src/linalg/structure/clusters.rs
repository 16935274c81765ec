//! Where a repeated eigenvalue may have been before rounding split it.
//!
//! Rounding moves the k eigenvalues of a Jordan block by its k-th root, but their mean only by itself, since that is the
//! trace of the block over k.

use crate::linalg::arrays::sort_by;
use num_complex::Complex64;

/// The most rounding, over the size of the matrix, that is thought to have split a block.
const ROUNDING: f64 = 1e-12;
/// A cluster must be this many times further from all other values than its members are from their neighbours.
const APART: f64 = 1.5;

struct Cluster {
    members: Vec<usize>,
    /// The longest link that joins them.
    link: f64,
}

/// The means of the clusters of single linkage that could be one eigenvalue of a real matrix of this `size`. Those that
/// stand out most come first, and a complex pair gives its upper one.
pub(super) fn means(values: &[Complex64], size: f64) -> Vec<Complex64> {
    let mut clusters: Vec<_> = (0..values.len()).map(|k| Cluster { members: vec![k], link: 0.0 }).collect();
    let (mut home, mut found): (Vec<_>, _) = ((0..values.len()).collect(), Vec::new());
    let mut consider = |Cluster { members, link }: &Cluster, distance: f64| {
        let count = members.len() as f64;
        let mean = members.iter().map(|&k| values[k]).sum::<Complex64>() / count;
        let radius = members.iter().fold(0.0, |most, &k| (values[k] - mean).norm().max(most));
        let is_split = *link > 0.0 && radius <= size * ROUNDING.powf(count.recip());
        if is_split && distance >= APART * link && mean.im >= -radius {
            let is_real = members.iter().any(|&k| values[k].im <= 0.0);
            found.push((link / distance, if is_real { mean.re.into() } else { mean }));
        }
    };
    for (link, ends) in spanning_tree(values) {
        let [kept, joined] = ends.map(|k| home[k]);
        [kept, joined].into_iter().for_each(|k| consider(&clusters[k], link));
        let members = std::mem::take(&mut clusters[joined].members);
        members.iter().for_each(|&k| home[k] = kept);
        clusters[kept].members.extend(members);
        clusters[kept].link = link;
    }
    consider(&clusters[home[0]], f64::INFINITY);
    sort_by(&mut found, |x, y| x.0.total_cmp(&y.0));
    found.into_iter().map(|(_, mean)| mean).collect()
}

/// The links of the shortest one, by Prim's method, in the order of their lengths.
fn spanning_tree(values: &[Complex64]) -> Vec<(f64, [usize; 2])> {
    let mut open: Vec<_> = (1..values.len()).map(|k| ((values[k] - values[0]).norm(), [0, k])).collect();
    let mut links = Vec::new();
    while let Some(best) = (0..open.len()).min_by(|&x, &y| open[x].0.total_cmp(&open[y].0)) {
        let link @ (_, [_, added]) = open.swap_remove(best);
        for (length, [from, to]) in &mut open {
            let direct = (values[*to] - values[added]).norm();
            if direct < *length {
                (*length, *from) = (direct, added);
            }
        }
        links.push(link);
    }
    sort_by(&mut links, |x, y| x.0.total_cmp(&y.0));
    links
}
