//! 128 bits: an AES block, a key or a wire label.

use std::ops::{BitXor, BitXorAssign};

use bytemuck::{Pod, Zeroable};

/// 128 bits. It needs no alignment, so that labels are read where a message holds them.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Block {
    pub(crate) low: u64,
    pub(crate) high: u64,
}

crate::hidden!(Block);

impl zeroize::DefaultIsZeroes for Block {}

impl Block {
    /// The bytes of a block.
    pub const BYTES: usize = size_of::<Self>();

    #[inline(always)]
    pub(crate) const fn new(low: u64, high: u64) -> Self {
        Self { low, high }
    }

    pub(crate) fn zeros(count: usize) -> Vec<Self> {
        bytemuck::zeroed_vec(count)
    }

    /// A label's colour: its lowest bit.
    #[inline(always)]
    pub fn colour(self) -> u64 {
        self.low & 1
    }

    /// This block if the lowest bit of `bit` is set, else zero, without a branch.
    #[inline(always)]
    pub(crate) fn times(self, bit: u64) -> Self {
        let mask = (bit & 1).wrapping_neg();
        Self::new(self.low & mask, self.high & mask)
    }
}

impl BitXor for Block {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self::new(self.low ^ other.low, self.high ^ other.high)
    }
}

impl BitXorAssign for Block {
    #[inline(always)]
    fn bitxor_assign(&mut self, other: Self) {
        *self = *self ^ other;
    }
}
