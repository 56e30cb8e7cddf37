//! A sum of products, and the steps that make it safe to hand to the key's owner.
//!
//! Unprotected, a sum gives its multipliers away three times over: in its plaintext, in c1, which
//! is a known polynomial times them, and in its noise. [`Sum::into_reply`] is the only way out.

use std::slice;

use super::prime::Prime;
use super::wide::Wide;
use super::{Ciphertext, DEGREE, Multiplier, Parameters, PublicKey, sample, switch};
use crate::Generator;

/// Products of the peer's ciphertexts and our multipliers, added up.
pub struct Sum {
    parameters: Parameters,
    total: Ciphertext,
}

crate::hidden!(Sum);

/// The coefficients that will be sent, as residues modulo each prime: all of c1, and some of c0.
pub(super) struct Draft {
    parameters: Parameters,
    pub(super) c0: Vec<Vec<u64>>,
    pub(super) c1: Vec<Vec<u64>>,
}

impl Sum {
    /// The empty sum.
    pub fn new(parameters: Parameters) -> Self {
        let [c0, c1] = [(); 2].map(|()| vec![vec![0; DEGREE]; parameters.prime_count()]);
        let total = Ciphertext { c0, c1 };
        Self { parameters, total }
    }

    /// Adds one product. All multipliers together must keep to the terms of the parameters.
    pub fn add_product(&mut self, ciphertext: &Ciphertext, multiplier: &Multiplier) {
        let rows = &mut [(self, slice::from_ref(multiplier))];
        Self::add_products(rows, slice::from_ref(ciphertext));
    }

    /// Adds to each sum the products of `ciphertexts` and its own row of multipliers.
    ///
    /// The time goes on fetching them, so this works a tile at a time: the sums' tiles stay in
    /// cache, and each ciphertext is fetched once for all the rows.
    pub fn add_products(rows: &mut [(&mut Self, &[Multiplier])], ciphertexts: &[Ciphertext]) {
        const TILE: usize = 2048;
        let primes = rows
            .first()
            .map_or(&[][..], |(sum, _)| sum.parameters.primes());
        for (k, Prime { ntt, .. }) in primes.iter().enumerate() {
            for tile in (0..DEGREE).step_by(TILE).map(|first| first..first + TILE) {
                for (column, Ciphertext { c0, c1 }) in ciphertexts.iter().enumerate() {
                    for (Self { total, .. }, multipliers) in rows.iter_mut() {
                        let factor = &multipliers[column].0[k][tile.clone()];
                        for (sum, half) in [(&mut total.c0, c0), (&mut total.c1, c1)] {
                            ntt.add_product(
                                &mut sum[k][tile.clone()],
                                &half[k][tile.clone()],
                                factor,
                            );
                        }
                    }
                }
            }
        }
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
        let evaluations = primes.iter().map(|p| sample::evaluations(&ternary, p));
        self.add_product(&key.0, &Multiplier(evaluations.collect()));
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
        let (parameters, Ciphertext { mut c0, mut c1 }) = (self.parameters, self.total);
        for ((prime, c0), c1) in parameters.primes().iter().zip(&mut c0).zip(&mut c1) {
            prime.ntt.backward(c0);
            prime.ntt.backward(c1);
            *c0 = positions.iter().map(|&position| c0[position]).collect();
        }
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
