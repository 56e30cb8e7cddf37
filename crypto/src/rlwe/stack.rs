//! Sums of many products of polynomials, where the time goes on fetching the factors.
//!
//! So factors are stored interleaved, in the order in which they are read, and a sum is reduced
//! once, at its end, and not after each product.

#[cfg(target_arch = "x86_64")]
mod ifma;

use std::array;

use bytemuck::{Pod, Zeroable};

use super::DEGREE;
use super::prime::Prime;
use crate::Path;

/// The most products in one sum. Their unreduced total must fit the kernels' words.
pub const LONGEST_SUM: usize = 128;

/// As many evaluations as the vector kernel has registers to sum at once.
const STRIP: usize = 32;

/// Neighbouring evaluations of one polynomial.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Strip([u64; STRIP]);

/// Polynomials modulo one prime: the first strip of each, then the second of each, and so on.
pub(super) struct Stack {
    height: usize,
    strips: Vec<Strip>,
}

impl Stack {
    /// `height` polynomials, all zero.
    pub(super) fn new(height: usize) -> Self {
        let strips = bytemuck::zeroed_vec(height * DEGREE / STRIP);
        Self { height, strips }
    }

    pub(super) fn set(&mut self, index: usize, polynomial: &[u64]) {
        let layers = self.strips.chunks_exact_mut(self.height);
        for (layer, &strip) in layers.zip(polynomial.as_chunks().0) {
            layer[index] = Strip(strip);
        }
    }

    fn layer(&self, strip: usize) -> &[Strip] {
        &self.strips[strip * self.height..][..self.height]
    }

    /// Takes this stack as pairs (c0, c1). For each of `rows`, the two sums over k of the k-th
    /// pair times the row's k-th polynomial. All rows share one pass over the pairs.
    pub(super) fn times(&self, path: Path, prime: &Prime, rows: &[&Self]) -> Vec<[Vec<u64>; 2]> {
        let fits = |row: &&Self| 2 * row.height == self.height && row.height <= LONGEST_SUM;
        assert!(rows.iter().all(fits));
        let empty = |_| [(); 2].map(|()| Vec::with_capacity(DEGREE));
        let mut sums: Vec<[Vec<u64>; 2]> = rows.iter().map(empty).collect();
        for strip in 0..DEGREE / STRIP {
            let pairs = self.layer(strip).as_chunks().0;
            for (row, halves) in rows.iter().zip(&mut sums) {
                for (half, sum) in halves
                    .iter_mut()
                    .zip(dot(path, prime, pairs, row.layer(strip)))
                {
                    half.extend_from_slice(&sum.0);
                }
            }
        }
        sums
    }
}

fn dot(path: Path, prime: &Prime, pairs: &[[Strip; 2]], factors: &[Strip]) -> [Strip; 2] {
    #[cfg(target_arch = "x86_64")]
    if let Some(sums) = ifma::dot(path, prime, pairs, factors) {
        return sums;
    }
    let _ = path;
    array::from_fn(|half| {
        Strip(array::from_fn(|k| {
            let terms = pairs.iter().zip(factors);
            let products = terms.map(|(pair, w)| u128::from(pair[half].0[k]) * u128::from(w.0[k]));
            prime.reduce(products.sum())
        }))
    })
}

#[cfg(test)]
mod tests {
    use super::super::prime::CIPHER_PRIMES;
    use super::super::sample;
    use super::*;
    use crate::Generator;

    #[test]
    fn both_paths_agree_up_to_the_longest_sum_of_the_largest_residues() {
        let mut random = Generator::fresh();
        for (prime, height) in CIPHER_PRIMES.iter().zip([1, 7, LONGEST_SUM, LONGEST_SUM]) {
            let [pairs, row] = [2 * height, height].map(|height| {
                let mut stack = Stack::new(height);
                for index in 0..height {
                    let mut polynomial = sample::uniform(&mut random, prime);
                    polynomial[..40].fill(prime.value - 1);
                    stack.set(index, &polynomial);
                }
                stack
            });
            let [portable, vector] =
                [Path::PORTABLE, Path::fastest()].map(|path| pairs.times(path, prime, &[&row]));
            assert!(portable == vector);
            assert_eq!(portable[0][1][0], height as u64);
        }
    }
}
