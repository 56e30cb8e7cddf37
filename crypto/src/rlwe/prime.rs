//! The primes, and arithmetic modulo one of them.

use std::sync::LazyLock;

use super::ntt::Ntt;
use crate::Path;

/// Every prime is just under 2^50, which keeps it on the transform's fastest path.
pub(super) const PRIME_BITS: u32 = 50;

/// The ciphertext modulus is the product of the first two, three or four of these.
pub(super) static CIPHER_PRIMES: LazyLock<[Prime; 4]> = LazyLock::new(|| {
    [
        1125899904679937,
        1125899903991809,
        1125899903827969,
        1125899903795201,
    ]
    .map(Prime::new)
});

/// The plaintext moduli of slot-packed products.
pub(super) static SLOT_PRIMES: LazyLock<[Prime; 4]> = LazyLock::new(|| {
    [
        1125899906826241,
        1125899906629633,
        1125899905744897,
        1125899905351681,
    ]
    .map(Prime::new)
});

/// A prime within 2^22 of 2^50, with its transform.
pub(super) struct Prime {
    pub(super) value: u64,
    pub(super) ntt: Ntt,
}

impl Prime {
    fn new(value: u64) -> Self {
        assert!((1 << PRIME_BITS) - value < 1 << 22);
        let ntt = Ntt::new(value);
        Self { value, ntt }
    }

    /// `x` modulo the prime, for `x` under 2^114. Bits above the 50th fold back, times 2^50 - p.
    #[inline(always)]
    pub(super) fn reduce(&self, x: u128) -> u64 {
        const LOW: u64 = (1 << PRIME_BITS) - 1;
        let gap = (1 << PRIME_BITS) - self.value;
        let x = u128::from((x >> PRIME_BITS) as u64) * u128::from(gap) + u128::from(x as u64 & LOW);
        let x = (x >> PRIME_BITS) as u64 * gap + (x as u64 & LOW);
        self.settle((x >> PRIME_BITS) * gap + (x & LOW))
    }

    /// `x` modulo the prime, for `x` under twice the prime.
    #[inline(always)]
    pub(super) fn settle(&self, x: u64) -> u64 {
        x.min(x.wrapping_sub(self.value))
    }

    /// The residue of an integer that is smaller in size than the prime.
    #[inline(always)]
    pub(super) fn lift(&self, x: i64) -> u64 {
        self.settle(self.value.wrapping_add_signed(x))
    }

    /// The integer nearest zero that has the residue `x`.
    #[inline(always)]
    pub(super) fn centre(&self, x: u64) -> i64 {
        x as i64 - i64::from(x > self.value / 2) * self.value as i64
    }

    /// The product of a word and a residue.
    #[inline(always)]
    pub(super) fn mul(&self, word: u64, residue: u64) -> u64 {
        self.reduce(u128::from(word) * u128::from(residue))
    }

    /// Adds `residues` times `factor` to `sums`.
    pub(super) fn add_scaled(&self, sums: &mut [u64], residues: &[u64], factor: u64) {
        const RUN: usize = 64;
        assert_eq!(sums.len(), residues.len());
        let ((sums, last_sums), (runs, last)) =
            (sums.as_chunks_mut::<RUN>(), residues.as_chunks::<RUN>());
        let factors = [factor; RUN];
        for (sums, residues) in sums.iter_mut().zip(runs) {
            self.ntt.add_product(sums, residues, &factors);
        }
        for (sum, &residue) in last_sums.iter_mut().zip(last) {
            *sum = self.settle(*sum + self.mul(residue, factor));
        }
    }

    /// Adds to `sums` integers that are smaller in size than the prime.
    pub(super) fn add_small(&self, sums: &mut [u64], terms: &[i64]) {
        Path::fastest().run(
            #[inline(always)]
            move || {
                for (sum, &term) in sums.iter_mut().zip(terms) {
                    *sum = self.settle(*sum + self.lift(term));
                }
            },
        );
    }

    /// Subtracts one residue from all of `sums`.
    pub(super) fn subtract(&self, sums: &mut [u64], residue: u64) {
        let negated = self.value - residue;
        Path::fastest().run(
            #[inline(always)]
            move || {
                sums.iter_mut()
                    .for_each(|sum| *sum = self.settle(*sum + negated))
            },
        );
    }

    pub(super) fn pow(&self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros())
            .rev()
            .fold(1, |power, place| {
                let square = self.mul(power, power);
                self.mul(if exponent >> place & 1 == 1 { base } else { 1 }, square)
            })
    }

    pub(super) fn inverse(&self, x: u64) -> u64 {
        self.pow(x, self.value - 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Generator;

    #[test]
    fn reduction_equals_division() {
        for prime in CIPHER_PRIMES.iter().chain(&*SLOT_PRIMES) {
            let p = u128::from(prime.value);
            let random = Generator::fresh().blocks(1000).into_iter();
            let random = random.map(|block| bytemuck::cast::<_, u128>(block) >> 14);
            for x in random.chain([0, p - 1, p, 2 * p, p * p, (1 << 114) - 1]) {
                assert_eq!(u128::from(prime.reduce(x)), x % p);
            }
        }
    }
}
