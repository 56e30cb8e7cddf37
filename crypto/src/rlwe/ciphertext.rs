//! The two factors of a product: the peer's fresh ciphertext, and our own plain polynomial.

use super::parameters::{RESIDUE, seeded_bytes};
use super::prime::Prime;
use super::{DEGREE, Parameters, sample};
use crate::{Generator, Malformed, Path, Reader, Seed};

/// A pair with c0 + c1 * s close to the encoded plaintext, as evaluations modulo each prime.
pub struct Ciphertext {
    pub(super) c0: Vec<Vec<u64>>,
    pub(super) c1: Vec<Vec<u64>>,
}

/// A plain polynomial with centred coefficients, as normalised evaluations modulo each prime.
pub struct Multiplier(pub(super) Vec<Vec<u64>>);

crate::hidden!(Ciphertext, Multiplier);

impl Ciphertext {
    /// Reads what [`SecretKey::encrypt`](super::SecretKey::encrypt) wrote.
    pub fn read(parameters: Parameters, message: &[u8]) -> Result<Self, Malformed> {
        Self::read_seeded(parameters.primes(), message)
    }

    pub(super) fn read_seeded(primes: &[Prime], message: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(message, seeded_bytes(primes.len()))?;
        let mut public = Generator::from_seed(&Seed::from_key(reader.block()));
        let (mut c0, mut c1) = (Vec::new(), Vec::new());
        for prime in primes {
            let residues = reader.elements(RESIDUE, DEGREE);
            let largest = Path::fastest().run(
                #[inline(always)]
                || residues.iter().fold(0, |largest, &x| largest.max(x)),
            );
            if largest >= prime.value {
                return Err(Malformed::Invalid("residue"));
            }
            c0.push(residues);
            c1.push(sample::uniform(&mut public, prime));
        }
        Ok(Self { c0, c1 })
    }
}

impl Multiplier {
    /// The polynomial with these coefficients.
    pub fn new(parameters: Parameters, coefficients: &[u64]) -> Self {
        let centred = parameters.plain.centred_products(coefficients, 1);
        let evaluate = |prime: &Prime| {
            let mut polynomial = vec![0; DEGREE];
            centred.add_centred(prime, 1, &mut polynomial);
            prime.ntt.forward(&mut polynomial);
            prime.ntt.normalise(&mut polynomial);
            polynomial
        };
        Self(parameters.primes().iter().map(evaluate).collect())
    }
}
