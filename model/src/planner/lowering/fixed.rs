//! What a tensor's integers stand for, and how tensors of different scales are added.

use super::{Lowering, WIDEST, peak};
use crate::{Axis, Tensor};

/// The bits kept of a public ratio that has no short exact form.
const RATIO_BITS: u32 = 20;

/// A tensor in which an integer x stands for x / (2^`scale` * `divisor`).
///
/// Shares cannot be divided, so an average pool's divisor travels with its sums until some
/// weights take it over.
#[derive(Clone, Copy)]
pub(in crate::planner) struct Fixed {
    pub tensor: Tensor,
    pub scale: i32,
    /// Odd, and public.
    pub divisor: u64,
}

impl Fixed {
    /// The integer that stands for 1.
    pub fn one(self) -> f64 {
        2f64.powi(self.scale) * self.divisor as f64
    }

    /// The bits of the worst case, with its sign.
    pub fn bits(self) -> u32 {
        self.tensor.bounds.signed_bits()
    }

    /// Another tensor, whose integers mean the same.
    pub(super) fn holding(self, tensor: Tensor) -> Fixed {
        Fixed { tensor, ..self }
    }

    /// The bits that [`Lowering::divide_out`] adds.
    pub(super) fn division_growth(self) -> u32 {
        if self.divisor == 1 { 0 } else { RATIO_BITS + 1 }
    }
}

/// The least n with `value` <= 2^n, or 0 if that is more.
pub(super) fn ceil_log2(value: f64) -> u32 {
    value.log2().ceil() as u32
}

/// The finest scale at which `peak` is at most 2^`bits`.
pub(super) fn scale_for(peak: f64, bits: u32) -> i32 {
    let exponent = if peak > 0.0 { peak.log2().ceil() } else { 0.0 };
    bits.cast_signed() - exponent as i32
}

/// One denominator for 1/d of every d in `divisors`, and each numerator: exact if it can be short.
pub(super) fn common_denominator(divisors: &[u64]) -> (u64, Vec<i64>) {
    let multiple = |multiple: u64, &divisor: &u64| {
        let (mut gcd, mut rest) = (multiple, divisor);
        while rest != 0 {
            (gcd, rest) = (rest, gcd % rest);
        }
        (multiple / gcd).checked_mul(divisor)
    };
    let largest = divisors.iter().copied().max().unwrap_or(1);
    let inexact = largest.next_power_of_two() << RATIO_BITS;
    let exact = divisors.iter().try_fold(1, multiple);
    let common = exact.map_or(inexact, |exact| exact.min(inexact));
    let numerator = |&divisor: &u64| ((common + divisor / 2) / divisor).cast_signed();
    (common, divisors.iter().map(numerator).collect())
}

/// Tensors that share a scale and a divisor once each is multiplied by its factor.
pub(super) struct Aligned {
    pub terms: Vec<(Tensor, i64)>,
    pub scale: i32,
    pub divisor: u64,
}

impl Lowering<'_> {
    /// Gives `tensor` its meaning, and records its scale in the plan.
    pub(super) fn fixed(&mut self, tensor: Tensor, scale: i32, divisor: u64) -> Fixed {
        let twos = divisor.trailing_zeros();
        let scale = scale + twos.cast_signed();
        self.builder.set_scale(tensor, scale);
        Fixed {
            tensor,
            scale,
            divisor: divisor >> twos,
        }
    }

    /// Multiplies by the divisor's reciprocal, where no weights follow to take it over.
    pub(super) fn divide_out(&mut self, x: Fixed) -> Fixed {
        if x.divisor == 1 {
            return x;
        }
        let x = self.coarsen(x, (x.bits() + x.division_growth()).saturating_sub(WIDEST));
        let scale = scale_for(1.0 / x.divisor as f64, RATIO_BITS);
        let reciprocal = (2f64.powi(scale) / x.divisor as f64).round() as i64;
        let tensor = self.builder.sum(&[(x.tensor, reciprocal)]);
        self.fixed(tensor, x.scale + scale, 1)
    }

    /// Keeps divisors small enough that two of them can be multiplied.
    pub(super) fn bound_divisor(&mut self, x: Fixed) -> Fixed {
        if x.divisor >> RATIO_BITS == 0 {
            x
        } else {
            self.divide_out(x)
        }
    }

    /// Drops `shift` low bits and no high ones, so nothing can overflow.
    pub(super) fn coarsen(&mut self, x: Fixed, shift: u32) -> Fixed {
        if shift == 0 {
            return x;
        }
        let tensor = self.builder.rescale(x.tensor, shift, u64::BITS);
        self.fixed(tensor, x.scale - shift.cast_signed(), x.divisor)
    }

    /// Brings `terms` to the finest of their scales at which their sum still fits.
    pub(super) fn align(&mut self, terms: &[(Fixed, i64)]) -> Aligned {
        let divisors: Vec<u64> = terms.iter().map(|(x, _)| x.divisor).collect();
        let (divisor, numerators) = common_denominator(&divisors);
        let terms: Vec<(Fixed, i64)> = std::iter::zip(terms, numerators)
            .map(|(&(x, factor), numerator)| (x, factor.saturating_mul(numerator)))
            .collect();

        let room = (WIDEST - ceil_log2(terms.len() as f64)).cast_signed();
        let (mut finest, mut allowed) = (i32::MIN, i32::MAX);
        for &(x, factor) in &terms {
            let bits = x.tensor.bounds.scaled(factor.into()).signed_bits();
            finest = finest.max(x.scale);
            allowed = allowed.min(x.scale + room - bits.cast_signed());
        }
        let scale = finest.min(allowed);
        let at_scale = |(x, factor): (Fixed, i64)| {
            let x = self.coarsen(x, (x.scale - scale).max(0).cast_unsigned());
            (x.tensor, factor << (scale - x.scale))
        };
        Aligned {
            terms: terms.into_iter().map(at_scale).collect(),
            scale,
            divisor,
        }
    }

    /// The sum of `terms`, each times a public integer.
    pub(super) fn add(&mut self, terms: &[(Fixed, i64)]) -> Fixed {
        let aligned = self.align(terms);
        let tensor = self.builder.sum(&aligned.terms);
        let sum = self.fixed(tensor, aligned.scale, aligned.divisor);
        self.bound_divisor(sum)
    }

    /// `sign` times `x`, plus secret `coefficients` that cover it in equal runs.
    pub(super) fn add_secret(&mut self, x: Fixed, sign: i64, coefficients: &[f32]) -> Fixed {
        let mut unit = x;
        if peak(coefficients) > 0.0 {
            let finest = scale_for(peak(coefficients) * x.divisor as f64, WIDEST - 4);
            unit.scale = x.scale.min(finest);
        }
        let encode = |&value: &f32| (f64::from(value) * unit.one()).round() as i64;
        let values: Vec<i64> = coefficients.iter().map(encode).collect();
        let constant = self.secret(unit, &values);
        self.add(&[(x, sign), (constant, 1)])
    }

    /// Secret `values` that mean what the integers of `like` do, and cover it in equal runs.
    pub(super) fn secret(&mut self, like: Fixed, values: &[i64]) -> Fixed {
        let (count, len) = (values.len(), self.builder.len(like.tensor));
        let tensor = self.builder.secret(&[count], values);
        let constant = self.fixed(tensor, like.scale, like.divisor);
        if count == len {
            return constant;
        }
        let axes = [(count, 1), (len / count, 0)].map(|(len, stride)| Axis { len, stride });
        constant.holding(self.builder.view(tensor, 0, &axes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_common_denominator_is_exact_when_short_and_close_when_not() {
        assert_eq!(common_denominator(&[2, 3, 3, 2]), (6, vec![3, 2, 2, 3]));

        let divisors: Vec<u64> = (50..100).collect();
        let (common, numerators) = common_denominator(&divisors);
        assert_eq!(common, 128 << RATIO_BITS);
        for (divisor, numerator) in divisors.into_iter().zip(numerators) {
            assert!((numerator as f64 * divisor as f64 / common as f64 - 1.0).abs() < 1e-6);
        }
    }
}
