//! The moduli for one kind of product, derived from its worst-case noise.
//!
//! Degree 8192, a ternary secret and errors of deviation 3.2 give 128-bit security for a modulus q
//! of up to 218 bits (Homomorphic Encryption Standard, 2018). Four primes make 200.

use super::DEGREE;
use super::prime::{CIPHER_PRIMES, PRIME_BITS, Prime};
use super::sample::ERROR_BOUND;
use super::wide::Wide;
use crate::{Block, Ring};

/// A reply is within 2^-40, in statistical distance, of one that no multiplier went into.
pub(super) const STATISTICAL_BITS: u32 = 40;

/// The ring that a residue travels in.
pub(super) const RESIDUE: Ring = Ring::new(PRIME_BITS);

/// The plaintext modulus t.
#[derive(Clone, Copy)]
pub(super) enum Plain {
    Ring(Ring),
    Prime(&'static Prime),
}

impl Plain {
    pub(super) fn bits(self) -> u32 {
        match self {
            Self::Ring(ring) => ring.bits(),
            Self::Prime(_) => PRIME_BITS,
        }
    }

    pub(super) fn modulus(self) -> u128 {
        match self {
            Self::Ring(ring) => 1 << ring.bits(),
            Self::Prime(prime) => prime.value.into(),
        }
    }

    #[inline(always)]
    fn mul(self, word: u64, residue: u64) -> u64 {
        match self {
            Self::Ring(ring) => ring.reduce(word.wrapping_mul(residue)),
            Self::Prime(prime) => prime.mul(word, residue),
        }
    }

    /// Each of `plaintexts` times `residue` modulo t, such that [`Wide::add_centred`] adds the
    /// representative nearest zero.
    pub(super) fn centred_products(self, plaintexts: &[u64], residue: u64) -> Wide {
        let half: u64 = 1 << (self.bits() - 1);
        let moved_up: Vec<u64> = match self {
            Self::Ring(_) => {
                let product = |m: &u64| m.wrapping_mul(residue).wrapping_add(half);
                plaintexts.iter().map(product).collect()
            }
            Self::Prime(prime) => {
                let mut products = vec![0; plaintexts.len()];
                prime.add_scaled(&mut products, plaintexts, residue);
                let move_up = |x| half.wrapping_add_signed(prime.centre(x));
                products.into_iter().map(move_up).collect()
            }
        };
        Wide::from_words(self.bits(), &moved_up)
    }
}

/// Everything that both servers must agree on for one kind of product.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub(super) plain: Plain,
    prime_count: usize,
}

impl Parameters {
    /// For products modulo `ring`, where the multipliers that go into one reply have `terms`
    /// non-zero coefficients in all. `None` if the flood cannot fit: then split the sum.
    pub fn for_ring(ring: Ring, terms: usize) -> Option<Self> {
        Self::smallest(Plain::Ring(ring), terms)
    }

    pub(super) fn smallest(plain: Plain, terms: usize) -> Option<Self> {
        (2..=CIPHER_PRIMES.len())
            .map(|prime_count| Self { plain, prime_count })
            .find(|parameters| parameters.flood_hides(terms))
    }

    /// Whether the flood reaches 2^40 x coefficients x worst-case noise.
    fn flood_hides(self, terms: usize) -> bool {
        let needed = STATISTICAL_BITS + DEGREE.ilog2() + self.noise_bits(terms);
        needed <= self.flood_bits()
    }

    /// The bits of the most noise that a reply can have before its flood.
    fn noise_bits(self, terms: usize) -> u32 {
        let error = u128::from(ERROR_BOUND);
        // A centred multiplier is at most t / 2, and meets an error and a rounding of 1 / 2.
        let products = terms as u128 * (self.plain.modulus() * (2 * error + 1)).div_ceil(4);
        let encryption_of_zero = (2 * DEGREE as u128 + 1) * error;
        let mask_rounding = 1;
        let worst = products + encryption_of_zero + mask_rounding;
        worst.next_power_of_two().ilog2()
    }

    /// The flood is uniform within 2^flood_bits of zero. That is as wide as decryption allows, a
    /// quarter of q / t, since a wider flood costs nothing.
    pub(super) fn flood_bits(self) -> u32 {
        self.modulus_bits() - self.plain.bits() - 2
    }

    /// The bits of the ciphertext modulus q.
    pub fn modulus_bits(self) -> u32 {
        self.prime_count as u32 * PRIME_BITS
    }

    /// The primes of q, which is how many transforms a polynomial takes.
    pub fn prime_count(self) -> usize {
        self.prime_count
    }

    pub(super) fn primes(self) -> &'static [Prime] {
        &CIPHER_PRIMES[..self.prime_count]
    }

    /// The bytes of a reply's modulus. Rounding to it moves a coefficient by half a unit for each
    /// non-zero coefficient of the secret, and 14 bits above t keep that under a quarter of a step.
    pub(super) fn reply_modulus_bytes(self) -> usize {
        (self.plain.bits() + DEGREE.ilog2() + 1).div_ceil(8) as usize
    }

    /// The length of a fresh ciphertext: a seed and one polynomial.
    pub fn ciphertext_bytes(self) -> usize {
        seeded_bytes(self.prime_count)
    }

    /// The length of a reply that carries `sent` coefficients.
    pub fn reply_bytes(self, sent: usize) -> usize {
        (DEGREE + sent) * self.reply_modulus_bytes()
    }

    /// The transforms that it takes to make a reply and to decrypt it.
    pub fn reply_ntts(self) -> usize {
        3 * self.prime_count + 2 * super::switch::limbs(self).count()
    }

    /// Adds round(q * m / t) for each plaintext m to `sums`, which has a run for each prime.
    ///
    /// That is (q * m - r) / t, for r the centred remainder of q * m by t, and q vanishes.
    pub(super) fn add_encoded(self, sums: &mut [Vec<u64>], plaintexts: &[u64]) {
        let (plain, primes) = (self.plain, self.primes());
        let q_modulo_t = (primes.iter()).fold(1, |product, prime| plain.mul(prime.value, product));
        let remainders = plain.centred_products(plaintexts, q_modulo_t);
        for (prime, sums) in primes.iter().zip(sums) {
            let factor = prime.value - prime.inverse(prime.reduce(plain.modulus()));
            remainders.add_centred(prime, factor, sums);
        }
    }
}

pub(super) fn seeded_bytes(prime_count: usize) -> usize {
    Block::BYTES + prime_count * DEGREE * RESIDUE.bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_modulus_is_inside_the_128_bit_table() {
        let bits: f64 = CIPHER_PRIMES.iter().map(|p| (p.value as f64).log2()).sum();
        let allowed = [(4096, 109.0), (8192, 218.0), (16384, 438.0)];
        assert!(allowed.iter().any(|&(n, most)| n == DEGREE && bits <= most));
    }

    #[test]
    fn every_choice_floods_by_forty_bits_and_a_sum_too_long_for_that_is_refused() {
        for bits in 1..=64 {
            for terms in [1, 25, 8192, 1 << 20, 1 << 30] {
                let noise = terms as f64 * 2f64.powi(bits - 1) * 21.5 + 16385.0 * 21.0;
                let needed = 40.0 + 13.0 + noise.log2();
                match Parameters::for_ring(Ring::new(bits as u32), terms) {
                    Some(chosen) => assert!(f64::from(chosen.flood_bits()) >= needed),
                    None => assert!(needed > f64::from(200 - bits - 2)),
                }
            }
        }
        assert!(Parameters::for_ring(Ring::new(64), 1 << 20).is_none());
        let widest = Parameters::for_ring(Ring::new(39), 8192).unwrap();
        assert_eq!(widest.prime_count(), 3);
    }
}
