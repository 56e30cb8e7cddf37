//! Switching a finished reply from the modulus q to a small power of two.
//!
//! A coefficient x is taken as the fraction x / q of a whole turn, and only its leading bytes are
//! sent. By the Chinese remainder theorem that fraction is the sum, over the primes, of each
//! residue times a fixed fraction, so no wide integer is ever rebuilt.

use super::Parameters;
use super::prime::Prime;
use crate::{Path, Ring, Writer};

const LIMB_BITS: u32 = 32;

/// A number modulo 1, to 128 binary places.
#[derive(Clone, Copy, Default)]
pub(super) struct Fraction(u128);

impl Fraction {
    /// Adds `value` at the place of a limb.
    #[inline(always)]
    pub(super) fn add(&mut self, value: i64, place: u32) {
        self.0 = self.0.wrapping_add((value as u128) << place);
    }

    /// The m for which m / t is nearest.
    #[inline(always)]
    pub(super) fn nearest_step(self, t: u128) -> u64 {
        let scaled = (self.0 >> 64) * t + ((u128::from(self.0 as u64) * t) >> 64);
        let step = (scaled >> 64) + (scaled >> 63 & 1);
        if step == t { 0 } else { step as u64 }
    }

    /// The distance from that m / t, in steps of 1 / t.
    pub(super) fn off_step(self, t: u128) -> f64 {
        self.0.wrapping_mul(t) as i128 as f64 / 2f64.powi(128)
    }
}

/// The pieces in which a switched coefficient travels: each one's ring and place in a fraction.
pub(super) fn limbs(parameters: Parameters) -> impl Iterator<Item = (Ring, u32)> {
    let places = (lowest_place(parameters)..u128::BITS).step_by(LIMB_BITS as usize);
    places.map(|place| (Ring::new(LIMB_BITS.min(u128::BITS - place)), place))
}

fn lowest_place(parameters: Parameters) -> u32 {
    u128::BITS - 8 * parameters.reply_modulus_bytes() as u32
}

/// The reply with these two halves, each given by its residues modulo each prime.
pub(super) fn write(parameters: Parameters, c0: &[Vec<u64>], c1: &[Vec<u64>]) -> Vec<u8> {
    let halves = [c0, c1].map(|residues| fractions(parameters, residues));
    let mut reply = Writer::new(parameters.reply_bytes(halves[0].len()));
    for (ring, place) in limbs(parameters) {
        for half in &halves {
            let limb: Vec<u64> = half.iter().map(|x| (x.0 >> place) as u64).collect();
            reply.elements(ring, &limb);
        }
    }
    reply.finish()
}

/// Each x / q, plus half of the last place that is sent, so that cutting it off rounds.
fn fractions(parameters: Parameters, residues: &[Vec<u64>]) -> Vec<Fraction> {
    let half: u128 = 1 << (lowest_place(parameters) - 1);
    let weights = parameters
        .primes()
        .iter()
        .map(|prime| weight(parameters, prime));
    let columns: Vec<_> = weights.zip(residues).collect();
    let mut fractions = vec![Fraction::default(); residues[0].len()];
    Path::fastest().run(
        #[inline(always)]
        || {
            for (index, fraction) in fractions.iter_mut().enumerate() {
                fraction.0 = columns.iter().fold(half, |sum, &((high, low), residues)| {
                    let residue = u128::from(residues[index]);
                    let carried = (u128::from(low) * residue) >> 64;
                    sum.wrapping_add(high.wrapping_mul(residue))
                        .wrapping_add(carried)
                });
            }
        },
    );
    fractions
}

/// (q / p)^-1 modulo p, over p: its first 128 binary places and its next 64.
fn weight(parameters: Parameters, prime: &Prime) -> (u128, u64) {
    let others = parameters.primes().iter().map(|other| other.value);
    let others = others.filter(|&other| other != prime.value);
    let mut remainder = u128::from(prime.inverse(others.fold(1, |q, other| prime.mul(other, q))));
    let [first, second, third] = [(); 3].map(|()| {
        let word = (remainder << 64) / u128::from(prime.value);
        remainder = (remainder << 64) % u128::from(prime.value);
        word
    });
    (first << 64 | second, third as u64)
}
