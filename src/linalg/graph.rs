//! Which states feed which: what follows from the zeros of A and B alone.

use ndarray::ArrayRef2;

/// The states that no path through A leads to from the inputs, and the others.
pub(super) fn driven(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> [Vec<usize>; 2] {
    let mut marked: Vec<bool> = b.rows().into_iter().map(|row| row.iter().any(|&x| x != 0.0)).collect();
    let mut open: Vec<usize> = (0..marked.len()).filter(|&i| marked[i]).collect();
    while let Some(j) = open.pop() {
        for i in 0..marked.len() {
            if a[(i, j)] != 0.0 && !std::mem::replace(&mut marked[i], true) {
                open.push(i);
            }
        }
    }
    [false, true].map(|wanted| (0..marked.len()).filter(|&i| marked[i] == wanted).collect())
}

/// The sets of states that all feed one another, in an order that makes A block upper triangular. It is Kosaraju's
/// pair of depth-first searches.
pub(super) fn blocks(a: &ArrayRef2<f64>) -> Vec<Vec<usize>> {
    let n = a.nrows();
    let search = |roots: Vec<usize>, edge: &dyn Fn(usize, usize) -> bool| {
        let (mut seen, mut trees) = (vec![false; n], Vec::new());
        for root in roots {
            let (mut path, mut finished) = (vec![(root, 0)], Vec::new());
            if std::mem::replace(&mut seen[root], true) {
                continue;
            }
            while let Some((state, from)) = path.pop() {
                match (from..n).find(|&next| !seen[next] && edge(state, next)) {
                    Some(next) => {
                        seen[next] = true;
                        path.extend([(state, next + 1), (next, 0)]);
                    }
                    None => finished.push(state),
                }
            }
            trees.push(finished);
        }
        trees
    };
    let order = search((0..n).collect(), &|i, j| a[(i, j)] != 0.0).into_iter().flatten().rev().collect();
    let mut blocks = search(order, &|i, j| a[(j, i)] != 0.0);
    blocks.iter_mut().for_each(|block| block.sort_unstable());
    blocks
}
