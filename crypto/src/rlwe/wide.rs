//! Runs of integers that may be wider than a prime, or than a word: floods, masks and remainders.

use super::prime::Prime;
use crate::{Generator, Ring};

/// A limb is smaller than every prime, so it is its own residue.
const LIMB_BITS: u32 = 49;

/// Integers in [0, 2^bits).
pub(super) struct Wide {
    bits: u32,
    /// Their lowest limbs, then their next limbs, and so on.
    limbs: Vec<Vec<u64>>,
}

/// The ring and the place of each limb of a number of `bits` bits.
fn limbs(bits: u32) -> impl Iterator<Item = (Ring, u32)> {
    let places = (0..bits).step_by(LIMB_BITS as usize);
    places.map(move |place| (Ring::new(LIMB_BITS.min(bits - place)), place))
}

impl Wide {
    /// `count` integers, each uniform in [0, 2^bits).
    pub(super) fn draw(random: &mut Generator, bits: u32, count: usize) -> Self {
        let draw = |(ring, _)| random.elements(ring, count);
        let limbs = limbs(bits).map(draw).collect();
        Self { bits, limbs }
    }

    /// The lowest `bits` bits of each of `words`.
    pub(super) fn from_words(bits: u32, words: &[u64]) -> Self {
        let limb =
            |(ring, place): (Ring, u32)| words.iter().map(|w| ring.reduce(w >> place)).collect();
        let limbs = limbs(bits).map(limb).collect();
        Self { bits, limbs }
    }

    /// Adds each integer times `factor` to its own element of `sums`, modulo `prime`.
    pub(super) fn add_scaled(&self, prime: &Prime, mut factor: u64, sums: &mut [u64]) {
        for limb in &self.limbs {
            prime.add_scaled(sums, limb, factor);
            factor = prime.mul(1 << LIMB_BITS, factor);
        }
    }

    /// The same for each integer less half of the range.
    pub(super) fn add_centred(&self, prime: &Prime, factor: u64, sums: &mut [u64]) {
        self.add_scaled(prime, factor, sums);
        prime.subtract(
            sums,
            prime.mul(prime.pow(2, (self.bits - 1).into()), factor),
        );
    }

    /// Each integer modulo 2^64.
    pub(super) fn into_words(mut self) -> Vec<u64> {
        let mut words = self.limbs.remove(0);
        for (word, next) in words.iter_mut().zip(self.limbs.iter().flatten()) {
            *word |= next << LIMB_BITS;
        }
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_bit_of_a_drawn_integer_is_random_and_none_above_it() {
        for bits in [1, 49, 50, 110, 169, 199] {
            let wide = Wide::draw(&mut Generator::fresh(), bits, 2000);
            assert_eq!(wide.limbs.len() as u32, bits.div_ceil(LIMB_BITS));
            for (index, limb) in wide.limbs.iter().enumerate() {
                for bit in 0..64 {
                    let ones: u64 = limb.iter().map(|x| x >> bit & 1).sum();
                    let inside = bit < LIMB_BITS && index as u32 * LIMB_BITS + bit < bits;
                    let expected = if inside { 830..1170 } else { 0..1 };
                    assert!(expected.contains(&ones), "{bits} bits: {ones} ones");
                }
            }
        }
    }
}
