//! Keys, encryption and decryption.

use zeroize::Zeroizing;

use super::factors::{Pair, read_seeded};
use super::parameters::{RESIDUE, seeded_bytes};
use super::prime::CIPHER_PRIMES;
use super::switch::{Fraction, limbs};
use super::{DEGREE, Parameters, sample};
use crate::{Generator, Malformed, Reader, Seed, Writer};

/// A ternary secret s.
pub struct SecretKey {
    /// The evaluations of -s modulo each prime.
    negated: Zeroizing<Vec<Vec<u64>>>,
    /// The normalised evaluations of s modulo the first prime, for products over the integers.
    normalised: Zeroizing<Vec<u64>>,
}

/// The peer's encryption of zero, normalised, from which we make others.
pub struct PublicKey(pub(super) Vec<Pair>);

crate::hidden!(SecretKey, PublicKey);

impl SecretKey {
    /// A new key, and the message that holds its public key.
    pub fn generate() -> (Self, Vec<u8>) {
        let secret = Zeroizing::new(sample::ternary(&mut Generator::fresh()));
        let negated = Zeroizing::new(secret.iter().map(|s| -s).collect::<Vec<i64>>());
        let evaluate = |prime| sample::evaluations(&negated, prime);
        let mut normalised = Zeroizing::new(sample::evaluations(&secret, &CIPHER_PRIMES[0]));
        CIPHER_PRIMES[0].ntt.normalise(&mut normalised);
        let key = Self {
            negated: Zeroizing::new(CIPHER_PRIMES.iter().map(evaluate).collect()),
            normalised,
        };
        let public = key.seal(vec![vec![0; DEGREE]; CIPHER_PRIMES.len()]);
        (key, public)
    }

    /// Encrypts the polynomial with these coefficients.
    pub fn encrypt(&self, parameters: Parameters, coefficients: &[u64]) -> Vec<u8> {
        let mut encoded = vec![vec![0; DEGREE]; parameters.prime_count()];
        parameters.add_encoded(&mut encoded, coefficients);
        self.seal(encoded)
    }

    /// Writes c0 = error + `encoded` - c1 * s, and the seed of the uniform c1, new each time.
    fn seal(&self, encoded: Vec<Vec<u64>>) -> Vec<u8> {
        let errors = sample::errors(&mut Generator::fresh(), DEGREE);
        let seed = Seed::from_key(Seed::fresh().key());
        let mut public = Generator::from_seed(&seed);
        let mut message = Writer::new(seeded_bytes(encoded.len()));
        message.block(seed.key());
        for ((prime, negated), mut c0) in CIPHER_PRIMES.iter().zip(&*self.negated).zip(encoded) {
            prime.add_small(&mut c0, &errors);
            prime.ntt.forward(&mut c0);
            let c1 = sample::uniform(&mut public, prime);
            prime.ntt.add_product(&mut c0, &c1, negated);
            message.elements(RESIDUE, &c0);
        }
        message.finish()
    }

    /// The plaintext coefficients at `positions`, which are those that `reply` carries.
    pub fn decrypt(
        &self,
        parameters: Parameters,
        positions: &[usize],
        reply: &[u8],
    ) -> Result<Vec<u64>, Malformed> {
        let phases = self.phases(parameters, positions, reply)?.into_iter();
        let modulus = parameters.plain.modulus();
        Ok(phases.map(|phase| phase.nearest_step(modulus)).collect())
    }

    /// The rest of what the key's owner can see in `reply`: each coefficient's noise, in steps of
    /// the plaintext, so between -1/2 and 1/2. For audits of privacy.
    pub fn noise(
        &self,
        parameters: Parameters,
        positions: &[usize],
        reply: &[u8],
    ) -> Result<Vec<f64>, Malformed> {
        let phases = self.phases(parameters, positions, reply)?.into_iter();
        let modulus = parameters.plain.modulus();
        Ok(phases.map(|phase| phase.off_step(modulus)).collect())
    }

    /// c0 + c1 * s at `positions`. The reply's modulus is a power of two, so c1 is multiplied over
    /// the integers, in limbs that are narrow enough for one prime to hold their products.
    fn phases(
        &self,
        parameters: Parameters,
        positions: &[usize],
        reply: &[u8],
    ) -> Result<Vec<Fraction>, Malformed> {
        let mut reader = Reader::new(reply, parameters.reply_bytes(positions.len()))?;
        let prime = &CIPHER_PRIMES[0];
        let mut phases = vec![Fraction::default(); positions.len()];
        for (ring, place) in limbs(parameters) {
            let c0 = reader.elements(ring, positions.len());
            let product = self.times_secret(reader.elements(ring, DEGREE));
            for ((phase, &position), c0) in phases.iter_mut().zip(positions).zip(c0) {
                phase.add(c0 as i64 + prime.centre(product[position]), place);
            }
        }
        Ok(phases)
    }

    /// The product with s, modulo the first prime.
    pub(super) fn times_secret(&self, mut polynomial: Vec<u64>) -> Vec<u64> {
        let (ntt, mut product) = (&CIPHER_PRIMES[0].ntt, vec![0; DEGREE]);
        ntt.forward(&mut polynomial);
        ntt.add_product(&mut product, &polynomial, &self.normalised);
        ntt.backward(&mut product);
        product
    }
}

impl PublicKey {
    /// Reads the message of [`SecretKey::generate`].
    pub fn read(message: &[u8]) -> Result<Self, Malformed> {
        let mut zero = read_seeded(&*CIPHER_PRIMES, message)?;
        for (prime, pair) in CIPHER_PRIMES.iter().zip(&mut zero) {
            pair.iter_mut().for_each(|half| prime.ntt.normalise(half));
        }
        Ok(Self(zero))
    }
}
