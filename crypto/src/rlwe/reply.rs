//! A sum of products, and the steps that make it safe to hand to the key's owner.
//!
//! Unprotected, a sum gives its multipliers away three times over: in its plaintext, in c1, which
//! is a known polynomial times them, and in its noise. [`Sum::into_reply`] is the only way out.

use super::factors::Pair;
use super::wide::Wide;
use super::{Ciphertexts, Multipliers, Parameters, PublicKey, sample, switch};
use crate::{Generator, Path};

/// Products of the peer's ciphertexts and our multipliers, added up.
pub struct Sum {
    parameters: Parameters,
    /// Its evaluations modulo each prime.
    total: Vec<Pair>,
}

crate::hidden!(Sum);

/// The coefficients that will be sent, as residues modulo each prime: all of c1, and some of c0.
pub(super) struct Draft {
    parameters: Parameters,
    pub(super) c0: Vec<Vec<u64>>,
    pub(super) c1: Vec<Vec<u64>>,
}

impl Sum {
    /// One sum for each of `rows`: that of the k-th ciphertext times the row's k-th multiplier.
    pub fn of(path: Path, ciphertexts: &Ciphertexts, rows: &[Multipliers]) -> Vec<Self> {
        let parameters = ciphertexts.parameters;
        let empty = |_| Self {
            parameters,
            total: Vec::new(),
        };
        let mut sums: Vec<Self> = rows.iter().map(empty).collect();
        for (k, (prime, stack)) in parameters
            .primes()
            .iter()
            .zip(&ciphertexts.stacks)
            .enumerate()
        {
            let rows: Vec<_> = rows.iter().map(|row| &row.0[k]).collect();
            for (sum, pair) in sums.iter_mut().zip(stack.times(path, prime, &rows)) {
                sum.total.push(pair);
            }
        }
        sums
    }

    /// The reply from which the owner of `key` learns the coefficients at `positions` plus
    /// `masks`, and nothing else. The masks must be fresh.
    pub fn into_reply(self, key: &PublicKey, positions: &[usize], masks: &[u64]) -> Vec<u8> {
        let mut random = Generator::fresh();
        let mut draft = self.rerandomise(key, positions, &mut random);
        draft.mask(masks);
        draft.flood(&mut random);
        switch::write(draft.parameters, &draft.c0, &draft.c1)
    }

    /// Adds a fresh encryption of zero: the public key times a ternary polynomial, with errors in
    /// both halves.
    pub(super) fn rerandomise(
        mut self,
        key: &PublicKey,
        positions: &[usize],
        random: &mut Generator,
    ) -> Draft {
        let (ternary, primes) = (sample::ternary(random), self.parameters.primes());
        for ((prime, total), key) in primes.iter().zip(&mut self.total).zip(&key.0) {
            let factor = sample::evaluations(&ternary, prime);
            for (sum, half) in total.iter_mut().zip(key) {
                prime.ntt.add_product(sum, half, &factor);
            }
        }
        let mut draft = self.keep(positions);
        for half in [&mut draft.c0, &mut draft.c1] {
            let errors = sample::errors(random, half[0].len());
            for (prime, residues) in primes.iter().zip(half) {
                prime.add_small(residues, &errors);
            }
        }
        draft
    }

    /// Drops c0 outside `positions`. It holds partial products there, which no flood would hide.
    fn keep(self, positions: &[usize]) -> Draft {
        let parameters = self.parameters;
        let pairs = parameters.primes().iter().zip(self.total);
        let (c0, c1) = pairs
            .map(|(prime, [mut c0, mut c1])| {
                prime.ntt.backward(&mut c0);
                prime.ntt.backward(&mut c1);
                (positions.iter().map(|&position| c0[position]).collect(), c1)
            })
            .unzip();
        Draft { parameters, c0, c1 }
    }
}

impl Draft {
    fn mask(&mut self, masks: &[u64]) {
        self.parameters.add_encoded(&mut self.c0, masks);
    }

    /// Drowns each coefficient's noise in one uniform wide integer.
    pub(super) fn flood(&mut self, random: &mut Generator) {
        let bits = self.parameters.flood_bits();
        let floods = Wide::draw(random, bits + 1, self.c0[0].len());
        for (prime, c0) in self.parameters.primes().iter().zip(&mut self.c0) {
            floods.add_centred(prime, 1, c0);
        }
    }
}
