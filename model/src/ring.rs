//! The rings of integers modulo 2^l, and additive sharing over them.

use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Error;

/// The l of a ring of integers modulo 2^l: 1 to 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Width(u32);

impl Width {
    /// The narrowest ring.
    pub const MIN: Width = Width(1);
    /// The widest ring: that of `u64`.
    pub const MAX: Width = Width(u64::BITS);

    /// The width of `bits` bits, if that is 1 to 64.
    pub const fn new(bits: u32) -> Option<Width> {
        match bits {
            1..=u64::BITS => Some(Width(bits)),
            _ => None,
        }
    }

    /// The number of bits.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// 2^l - 1.
    pub const fn mask(self) -> u64 {
        u64::MAX >> (u64::BITS - self.0)
    }

    /// `value` modulo 2^l.
    pub const fn reduce(self, value: u64) -> u64 {
        value & self.mask()
    }

    /// The low l bits of `value`, read as a two's complement integer.
    pub const fn signed(self, value: u64) -> i64 {
        let spare = u64::BITS - self.0;
        (value << spare).cast_signed() >> spare
    }

    /// Reduces each of `values` modulo 2^l.
    pub(crate) fn reduce_all(self, values: &mut [u64]) {
        for value in values {
            *value = self.reduce(*value);
        }
    }

    /// Two vectors that add up to `values`, each uniform over the ring on its own.
    pub(crate) fn split(self, values: &[u64]) -> Result<[Vec<u64>; 2], Error> {
        let stride = self.0.div_ceil(8) as usize;
        let mut random = Zeroizing::new(vec![0; values.len() * stride]);
        getrandom::fill(&mut random).map_err(Error::Random)?;
        let element = |bytes: &[u8]| bytes.iter().fold(0, |sum, &b| sum << 8 | u64::from(b));
        let first: Vec<u64> = random
            .chunks_exact(stride)
            .map(|bytes| self.reduce(element(bytes)))
            .collect();
        let second = std::iter::zip(values, &first)
            .map(|(value, mask)| self.reduce(value.wrapping_sub(*mask)))
            .collect();
        Ok([first, second])
    }

    /// The vector of which `first` and `second` are the shares.
    pub(crate) fn join(self, first: &[u64], second: &[u64]) -> Vec<u64> {
        std::iter::zip(first, second)
            .map(|(a, b)| self.reduce(a.wrapping_add(*b)))
            .collect()
    }
}

impl TryFrom<u32> for Width {
    type Error = String;

    fn try_from(bits: u32) -> Result<Width, String> {
        Width::new(bits).ok_or_else(|| format!("a width is 1 to 64 bits, not {bits}"))
    }
}

impl From<Width> for u32 {
    fn from(width: Width) -> u32 {
        width.0
    }
}

impl fmt::Display for Width {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_top_bit_is_the_sign() {
        let byte = Width::new(8).unwrap();
        assert_eq!(byte.signed(0xab7f), 127);
        assert_eq!(byte.signed(0x80), -128);
        assert_eq!(Width::MIN.signed(1), -1);
        assert_eq!(Width::MAX.signed(u64::MAX), -1);
    }

    #[test]
    fn each_share_covers_every_bit_of_the_ring_and_no_other() {
        for ring in (1..=64).filter_map(Width::new) {
            let values = vec![ring.reduce(5); 256];
            let shares = ring.split(&values).unwrap();
            assert_eq!(ring.join(&shares[0], &shares[1]), values);
            for share in shares {
                assert_eq!(share.iter().fold(0, |any, x| any | x), ring.mask());
                assert_eq!(share.iter().fold(u64::MAX, |all, x| all & x), 0);
            }
        }
    }
}
