//! The distributions: secrets, errors and uniform residues.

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
    let mut polynomial = vec![0; DEGREE];
    prime.add_small(&mut polynomial, small);
    prime.ntt.forward(&mut polynomial);
    polynomial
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
}
