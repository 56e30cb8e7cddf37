//! The distributions: secrets, errors, uniform residues and uniform wide integers.

use super::DEGREE;
use super::prime::{PRIME_BITS, Prime};
use crate::{Generator, Path, Ring};

/// Errors are the difference of two counts of this many coins: never larger than this, and of
/// deviation 3.24, just above the 3.19 of the Homomorphic Encryption Standard.
pub(super) const ERROR_BOUND: u32 = 21;

/// A polynomial with coefficients uniform in {-1, 0, 1}.
pub(super) fn ternary(random: &mut Generator) -> Vec<i64> {
    let third = |word: u64| ((u128::from(word) * 3) >> 64) as i64 - 1;
    random.words(DEGREE).into_iter().map(third).collect()
}

/// `count` errors.
pub(super) fn errors(random: &mut Generator, count: usize) -> Vec<i64> {
    let mut words: Vec<i64> = bytemuck::cast_vec(random.words(count));
    let coins = (1 << ERROR_BOUND) - 1;
    let out = &mut words[..];
    Path::fastest().run(
        #[inline(always)]
        move || {
            for word in out {
                let heads = (*word & coins).count_ones();
                *word = i64::from(heads) - i64::from((*word >> 32 & coins).count_ones());
            }
        },
    );
    words
}

/// A polynomial with uniform residues. About one draw in 50,000 has a value past the prime.
pub(super) fn uniform(random: &mut Generator, prime: &Prime) -> Vec<u64> {
    loop {
        let mut words = random.words(DEGREE);
        let out = &mut words[..];
        let largest = Path::fastest().run(
            #[inline(always)]
            move || {
                let mut largest = 0;
                for word in out {
                    *word = Ring::new(PRIME_BITS).reduce(*word);
                    largest = largest.max(*word);
                }
                largest
            },
        );
        if largest < prime.value {
            return words;
        }
    }
}

/// The evaluations of a polynomial with small coefficients.
pub(super) fn evaluations(small: &[i64], prime: &Prime) -> Vec<u64> {
    let mut polynomial = lifted(small, prime);
    prime.ntt.forward(&mut polynomial);
    polynomial
}

/// The residues of small integers.
pub(super) fn lifted(small: &[i64], prime: &Prime) -> Vec<u64> {
    let mut residues = vec![0; small.len()];
    let out = &mut residues[..];
    Path::fastest().run(
        #[inline(always)]
        move || {
            for (out, &x) in out.iter_mut().zip(small) {
                *out = prime.lift(x);
            }
        },
    );
    residues
}

/// Uniform integers that are wider than a word.
pub(super) struct Wide(Vec<[u64; LIMBS]>);

const LIMBS: usize = 4;
const LIMB_BITS: u32 = 56;

impl Wide {
    /// `count` integers, each uniform in [0, 2^bits).
    pub(super) fn draw(random: &mut Generator, bits: u32, count: usize) -> Self {
        assert!(bits <= LIMBS as u32 * LIMB_BITS);
        let masks: [u64; LIMBS] = std::array::from_fn(|limb| {
            (1 << bits.saturating_sub(limb as u32 * LIMB_BITS).min(LIMB_BITS)) - 1
        });
        let mut integers = vec![[0; LIMBS]; count];
        random.fill(bytemuck::cast_slice_mut(&mut integers));
        for limbs in &mut integers {
            *limbs = std::array::from_fn(|limb| limbs[limb] & masks[limb]);
        }
        Self(integers)
    }

    /// Each integer modulo `prime`.
    pub(super) fn residues<'a>(&'a self, prime: &'a Prime) -> impl Iterator<Item = u64> + 'a {
        let weights: [u64; LIMBS] =
            std::array::from_fn(|limb| prime.pow(2, limb as u64 * u64::from(LIMB_BITS)));
        self.0.iter().map(move |limbs| {
            let terms = limbs.iter().zip(weights);
            prime.reduce(terms.map(|(&l, w)| u128::from(l) * u128::from(w)).sum())
        })
    }

    /// Each integer modulo 2^64.
    pub(super) fn low_words(&self) -> impl Iterator<Item = u64> + '_ {
        self.0.iter().map(|limbs| limbs[0] | limbs[1] << LIMB_BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_and_errors_have_the_distributions_of_the_security_table() {
        let mut random = Generator::fresh();
        let secret = ternary(&mut random);
        for value in [-1, 0, 1] {
            let count = secret.iter().filter(|&&s| s == value).count();
            assert!(count.abs_diff(DEGREE / 3) < 300, "{count} times {value}");
        }
        let errors = errors(&mut random, 1 << 20);
        let mean = |power| errors.iter().map(|e| e.pow(power)).sum::<i64>() as f64 / 1048576.0;
        assert!(mean(1).abs() < 0.03);
        assert!((3.2..3.28).contains(&mean(2).sqrt()));
        assert!(errors.iter().all(|e| e.abs() <= ERROR_BOUND.into()));
    }

    #[test]
    fn every_bit_of_a_wide_integer_is_random_and_none_above_it() {
        for bits in [1, 56, 57, 110, 169, 199] {
            let wide = Wide::draw(&mut Generator::fresh(), bits, 2000);
            for place in 0..LIMBS as u32 * LIMB_BITS {
                let bit = |x: &[u64; 4]| x[(place / LIMB_BITS) as usize] >> (place % LIMB_BITS) & 1;
                let ones: u64 = wide.0.iter().map(bit).sum();
                let expected = if place < bits { 830..1170 } else { 0..1 };
                assert!(expected.contains(&ones), "bit {place} of {bits}: {ones}");
            }
        }
    }
}
