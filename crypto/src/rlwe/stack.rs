//! Sums of many products of polynomials, where the time goes on fetching the factors.
//!
//! So factors are stored interleaved, in the order in which they are read, equal neighbours are
//! stored once, and a sum is reduced once, at its end, and not after each product.

#[cfg(target_arch = "x86_64")]
mod ifma;

use std::array;
use std::iter::repeat_n;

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

/// The stored form of a strip of a multiplier.
trait Factor: Pod {
    fn strip(&self) -> Strip;
}

impl Factor for Strip {
    #[inline(always)]
    fn strip(&self) -> Strip {
        *self
    }
}

impl Factor for u64 {
    #[inline(always)]
    fn strip(&self) -> Strip {
        Strip([*self; STRIP])
    }
}

/// Polynomials modulo one prime: the first piece of each, then the second of each, and so on.
struct Stack<T> {
    height: usize,
    /// The neighbouring strips that one piece stands for.
    span: usize,
    pieces: Vec<T>,
}

impl<T: Pod> Stack<T> {
    /// `height` polynomials of `layers` pieces, all zero.
    fn new(height: usize, layers: usize) -> Self {
        Self {
            height,
            span: DEGREE / STRIP / layers,
            pieces: bytemuck::zeroed_vec(height * layers),
        }
    }

    fn set(&mut self, index: usize, pieces: impl Iterator<Item = T>) {
        for (layer, piece) in self.pieces.chunks_exact_mut(self.height).zip(pieces) {
            layer[index] = piece;
        }
    }

    fn layer(&self, strip: usize) -> &[T] {
        &self.pieces[strip / self.span * self.height..][..self.height]
    }
}

fn strips(evaluations: &[u64]) -> impl Iterator<Item = Strip> {
    evaluations.as_chunks().0.iter().copied().map(Strip)
}

/// The multipliers of one sum, modulo one prime.
pub(super) struct Row(Form);

enum Form {
    Full(Stack<Strip>),
    /// So short that the evaluations within each strip are equal.
    Short(Stack<u64>),
}

impl Row {
    /// Room for `height` polynomials with `len` different evaluations.
    pub(super) fn new(height: usize, len: usize) -> Self {
        Self(match Self::words(len) {
            DEGREE => Form::Full(Stack::new(height, DEGREE / STRIP)),
            words => Form::Short(Stack::new(height, words)),
        })
    }

    /// The words that one such polynomial takes.
    pub(super) fn words(len: usize) -> usize {
        if len * STRIP <= DEGREE { len } else { DEGREE }
    }

    pub(super) fn set(&mut self, index: usize, evaluations: &[u64]) {
        match &mut self.0 {
            Form::Short(stack) => stack.set(index, evaluations.iter().copied()),
            Form::Full(stack) if evaluations.len() == DEGREE => {
                stack.set(index, strips(evaluations));
            }
            Form::Full(stack) => {
                let neighbours = |&x| repeat_n(x, DEGREE / evaluations.len());
                let all: Vec<u64> = evaluations.iter().flat_map(neighbours).collect();
                stack.set(index, strips(&all));
            }
        }
    }
}

/// Ciphertexts (c0, c1) modulo one prime.
pub(super) struct Pairs(Stack<Strip>);

impl Pairs {
    pub(super) fn new(count: usize) -> Self {
        Self(Stack::new(2 * count, DEGREE / STRIP))
    }

    pub(super) fn set(&mut self, index: usize, [c0, c1]: &[Vec<u64>; 2]) {
        self.0.set(2 * index, strips(c0));
        self.0.set(2 * index + 1, strips(c1));
    }

    /// For each of `rows`, the two sums over k of the k-th pair times the row's k-th polynomial.
    /// All rows share one pass over the pairs.
    pub(super) fn times(&self, path: Path, prime: &Prime, rows: &[&Row]) -> Vec<[Vec<u64>; 2]> {
        let empty = |_| [(); 2].map(|()| Vec::with_capacity(DEGREE));
        let mut sums: Vec<[Vec<u64>; 2]> = rows.iter().map(empty).collect();
        for strip in 0..DEGREE / STRIP {
            let pairs = self.0.layer(strip).as_chunks().0;
            for (turn, (row, halves)) in rows.iter().zip(&mut sums).enumerate() {
                let sums = match &row.0 {
                    Form::Full(stack) => dot(path, prime, pairs, stack.layer(strip), turn),
                    Form::Short(stack) => dot(path, prime, pairs, stack.layer(strip), turn),
                };
                for (half, sum) in halves.iter_mut().zip(&sums) {
                    half.extend_from_slice(&sum.0);
                }
            }
        }
        sums
    }
}

/// `turn` counts the rows that have read these pairs already.
fn dot<F: Factor>(
    path: Path,
    prime: &Prime,
    pairs: &[[Strip; 2]],
    factors: &[F],
    turn: usize,
) -> [Strip; 2] {
    assert!(pairs.len() == factors.len() && pairs.len() <= LONGEST_SUM);
    #[cfg(target_arch = "x86_64")]
    if let Some(sums) = ifma::dot(path, prime, pairs, factors, turn) {
        return sums;
    }
    let _ = (path, turn);
    let mut totals = [[0_u128; STRIP]; 2];
    for (pair, factor) in pairs.iter().zip(factors) {
        for (totals, half) in totals.iter_mut().zip(pair) {
            for ((total, x), w) in totals.iter_mut().zip(half.0).zip(factor.strip().0) {
                *total += u128::from(x) * u128::from(w);
            }
        }
    }
    totals.map(|totals| Strip(array::from_fn(|k| prime.reduce(totals[k]))))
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
            let mut polynomial = || {
                let mut polynomial = sample::uniform(&mut random, prime);
                polynomial[..4].fill(prime.value - 1);
                polynomial
            };
            let lens = [16, 256, 512, DEGREE];
            let (mut pairs, mut rows) = (Pairs::new(height), lens.map(|n| Row::new(height, n)));
            for index in 0..height {
                pairs.set(index, &[polynomial(), polynomial()]);
                for (row, len) in rows.iter_mut().zip(lens) {
                    row.set(index, &polynomial()[..len]);
                }
            }
            let [portable, vector] = [Path::PORTABLE, Path::fastest()]
                .map(|path| pairs.times(path, prime, &rows.each_ref()));
            assert!(portable == vector);
            assert!(portable.iter().all(|sums| sums[1][0] == height as u64));
        }
    }
}
