//! A matrix whose precision is chosen at run time.

use std::ops::{Add, Mul, Range, Sub};

use ndarray::{Array2, ArrayRef2};

use super::Breakdown;
use super::arithmetic::{Arithmetic, BigMatrix};
use crate::linalg::backend::Expansion;
use crate::linalg::dense::largest;

/// The first four are sums of one to four `f64`. The others have integer words, and a far wider range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Precision {
    Double,
    DoubleDouble,
    TripleDouble,
    QuadDouble,
    Bits256,
    Bits512,
    Bits1024,
}

/// A matrix in some [`Precision`]. The operators `+`, `-` and `*` are those of matrices, and both operands must have the
/// same precision. Each sum is disturbed in its last place.
#[derive(Clone)]
pub(crate) struct Precise(Entries);

#[derive(Clone)]
enum Entries {
    Double(Expansion<1>),
    DoubleDouble(Expansion<2>),
    TripleDouble(Expansion<3>),
    QuadDouble(Expansion<4>),
    Bits256(BigMatrix<4>),
    Bits512(BigMatrix<8>),
    Bits1024(BigMatrix<16>),
}

/// Writes an arm of a `match` once for every precision. `$variant` stands for its variant of [`Entries`].
macro_rules! for_each_precision {
    (match $value:expr; $variant:ident; $pattern:pat => $body:expr) => {
        for_each_precision!(@ $value; $variant; $pattern => $body;
            Double DoubleDouble TripleDouble QuadDouble Bits256 Bits512 Bits1024)
    };
    (@ $value:expr; $variant:ident; $pattern:pat => $body:expr; $($name:ident)*) => {{
        let (precision, operands) = $value;
        match precision {
            $(Precision::$name => {
                use Entries::$name as $variant;
                #[allow(irrefutable_let_patterns)]
                let $pattern = operands else { unreachable!("the operands have the same precision") };
                $body
            })*
        }
    }};
}

impl Precision {
    /// The bits of the significand.
    pub(crate) fn bits(self) -> i32 {
        match self {
            Self::Double => Expansion::<1>::BITS,
            Self::DoubleDouble => Expansion::<2>::BITS,
            Self::TripleDouble => Expansion::<3>::BITS,
            Self::QuadDouble => Expansion::<4>::BITS,
            Self::Bits256 => BigMatrix::<4>::BITS,
            Self::Bits512 => BigMatrix::<8>::BITS,
            Self::Bits1024 => BigMatrix::<16>::BITS,
        }
    }

    /// The matrix, which must be finite and not empty, in this precision.
    pub(crate) fn exact(self, matrix: &ArrayRef2<f64>) -> Precise {
        for_each_precision!(match (self, ()); Stored; () => Precise(Stored(Arithmetic::exact(matrix))))
    }

    /// `value` times the identity.
    pub(crate) fn diagonal(self, dimension: usize, value: f64) -> Precise {
        self.exact(&Array2::from_diag_elem(dimension, value))
    }

    pub(crate) fn identity(self, dimension: usize) -> Precise {
        self.diagonal(dimension, 1.0)
    }
}

impl Precise {
    pub(crate) fn precision(&self) -> Precision {
        match self.0 {
            Entries::Double(_) => Precision::Double,
            Entries::DoubleDouble(_) => Precision::DoubleDouble,
            Entries::TripleDouble(_) => Precision::TripleDouble,
            Entries::QuadDouble(_) => Precision::QuadDouble,
            Entries::Bits256(_) => Precision::Bits256,
            Entries::Bits512(_) => Precision::Bits512,
            Entries::Bits1024(_) => Precision::Bits1024,
        }
    }

    /// The rows and columns.
    pub(crate) fn dim(&self) -> (usize, usize) {
        for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => x.dim())
    }

    pub(crate) fn nrows(&self) -> usize {
        self.dim().0
    }

    pub(crate) fn rounded(&self) -> Array2<f64> {
        for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => x.rounded())
    }

    /// The largest magnitude of an entry.
    pub(crate) fn largest(&self) -> Result<f64, Breakdown> {
        Some(largest(&self.rounded())).filter(|largest| largest.is_finite()).ok_or(Breakdown::Overflow)
    }

    /// The transpose.
    pub(crate) fn t(&self) -> Self {
        for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => Self(Stored(x.transposed())))
    }

    pub(crate) fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => Self(Stored(x.block(rows, columns))))
    }

    /// outerᵀ · self · outer.
    pub(crate) fn congruence(&self, outer: &Self) -> Self {
        outer.t() * (self * outer)
    }

    /// `factor` · self.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        self.precision().diagonal(self.nrows(), factor) * self
    }

    /// self + `term`, with no disturbance. It splits a matrix into its rounding and the rest, or joins those again.
    pub(crate) fn plus_undisturbed(&self, term: &ArrayRef2<f64>) -> Self {
        for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => {
            Self(Stored(x.sum(1.0, &Arithmetic::exact(term))))
        })
    }

    pub(crate) fn inverse(&self) -> Result<Self, Breakdown> {
        Ok(self.inverse_and_log_determinant()?.0)
    }

    /// The inverse and ln |det|.
    pub(super) fn inverse_and_log_determinant(&self) -> Result<(Self, f64), Breakdown> {
        let found = for_each_precision!(match (self.precision(), &self.0); Stored; Stored(x) => {
            x.inverse_and_log_determinant().map(|(inverse, logarithm)| (Self(Stored(inverse)), logarithm))
        });
        found.ok_or_else(|| self.largest().err().unwrap_or(Breakdown::Singular))
    }

    fn product(&self, right: &Self) -> Self {
        for_each_precision!(match (self.precision(), (&self.0, &right.0)); Stored; (Stored(x), Stored(y)) => {
            Self(Stored(x.disturbed_product(y)))
        })
    }

    fn signed_sum(&self, sign: f64, other: &Self) -> Self {
        for_each_precision!(match (self.precision(), (&self.0, &other.0)); Stored; (Stored(x), Stored(y)) => {
            Self(Stored(x.disturbed_sum(sign, y)))
        })
    }
}

/// Implements an operator for values and references on either side.
macro_rules! operator {
    ($name:ident, $method:ident, $operation:expr) => {
        operator!($name, $method, $operation, Precise, Precise);
        operator!($name, $method, $operation, Precise, &Precise);
        operator!($name, $method, $operation, &Precise, Precise);
        operator!($name, $method, $operation, &Precise, &Precise);
    };
    ($name:ident, $method:ident, $operation:expr, $left:ty, $right:ty) => {
        impl $name<$right> for $left {
            type Output = Precise;

            fn $method(self, right: $right) -> Precise {
                let operation: fn(&Precise, &Precise) -> Precise = $operation;
                operation(&self, &right)
            }
        }
    };
}

operator!(Add, add, |left, right| left.signed_sum(1.0, right));
operator!(Sub, sub, |left, right| left.signed_sum(-1.0, right));
operator!(Mul, mul, Precise::product);
