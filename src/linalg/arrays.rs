//! Building and sorting arrays, with one compiled loop for all callers.
//!
//! ndarray and the standard library compile their loops anew for every closure, and that took about a tenth of the crate's build
//! time. Outside a kernel, a call through a pointer costs nothing that shows.

use std::cmp::Ordering;

use ndarray::{Array, Array1, Array2, ArrayRef, ArrayRef2, Dimension, s};

/// As `Array2::from_shape_fn`.
#[inline]
pub(crate) fn matrix_from_fn<T>(
    shape: (usize, usize),
    mut entry: impl FnMut((usize, usize)) -> T,
) -> Array2<T> {
    #[inline(never)]
    fn build<T>(shape: (usize, usize), entry: &mut dyn FnMut((usize, usize)) -> T) -> Array2<T> {
        Array2::from_shape_fn(shape, entry)
    }
    build(shape, &mut entry)
}

/// As `Array1::from_shape_fn`.
#[inline]
pub(crate) fn vector_from_fn<T>(length: usize, mut entry: impl FnMut(usize) -> T) -> Array1<T> {
    #[inline(never)]
    fn build<T>(length: usize, entry: &mut dyn FnMut(usize) -> T) -> Array1<T> {
        Array1::from_shape_fn(length, entry)
    }
    build(length, &mut entry)
}

/// [`first`, 0; 0, `second`].
pub(crate) fn block_diagonal(first: &ArrayRef2<f64>, second: &ArrayRef2<f64>) -> Array2<f64> {
    let (rows, columns) = first.dim();
    let mut both = Array2::zeros((rows + second.nrows(), columns + second.ncols()));
    both.slice_mut(s![..rows, ..columns]).assign(first);
    both.slice_mut(s![rows.., columns..]).assign(second);
    both
}

/// As ndarray's `mapv`.
pub(crate) trait Mapped<A, D> {
    fn mapped<B>(&self, map: impl Fn(A) -> B) -> Array<B, D>;
}

impl<A: Copy, D: Dimension> Mapped<A, D> for ArrayRef<A, D> {
    #[inline]
    fn mapped<B>(&self, map: impl Fn(A) -> B) -> Array<B, D> {
        #[inline(never)]
        fn build<A: Copy, B, D: Dimension>(array: &ArrayRef<A, D>, map: &dyn Fn(A) -> B) -> Array<B, D> {
            array.mapv(map)
        }
        build(self, &map)
    }
}

/// A stable sort. Only its indices are sorted by the standard library, so that all types share one copy of that.
pub(crate) fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    #[inline(never)]
    fn order(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
        let mut indices: Vec<usize> = (0..count).collect();
        indices.sort_by(|&i, &j| compare(i, j));
        indices
    }
    let mut sources = order(items.len(), &|i, j| compare(&items[i], &items[j]));
    // Each cycle of the permutation is walked once, and its places are then marked as done.
    for start in 0..items.len() {
        let mut place = start;
        while sources[place] != start {
            let source = std::mem::replace(&mut sources[place], place);
            if source == place {
                break;
            }
            items.swap(place, source);
            place = source;
        }
        sources[place] = place;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_sorts_as_the_standard_library_does() {
        for count in 0..40_usize {
            let mut items: Vec<_> = (0..count).map(|i| ((i * i * 7 + count) % 11, i)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            super::sort_by(&mut items, |x, y| x.0.cmp(&y.0));
            assert_eq!(items, expected);
        }
    }
}
