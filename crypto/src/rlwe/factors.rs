//! The two sides of a sum of products: the peer's fresh ciphertexts, and our plain polynomials.

use super::parameters::{RESIDUE, seeded_bytes};
use super::prime::Prime;
use super::stack::{Pairs, Row};
use super::{DEGREE, Parameters, sample};
use crate::{Generator, Malformed, Path, Reader, Seed};

/// A pair (c0, c1) modulo one prime, with c0 + c1 * s close to the encoded plaintext.
pub(super) type Pair = [Vec<u64>; 2];

/// Ciphertexts, as evaluations modulo each prime.
pub struct Ciphertexts {
    pub(super) parameters: Parameters,
    pub(super) stacks: Vec<Pairs>,
}

/// One plain polynomial for each ciphertext of a sum, with centred coefficients, as normalised
/// evaluations modulo each prime.
pub struct Multipliers(pub(super) Vec<Row>);

crate::hidden!(Ciphertexts, Multipliers);

impl Ciphertexts {
    /// Room for `count` ciphertexts.
    pub fn new(parameters: Parameters, count: usize) -> Self {
        let stacks = parameters.primes().iter().map(|_| Pairs::new(count));
        Self {
            parameters,
            stacks: stacks.collect(),
        }
    }

    /// Fills one place with what [`SecretKey::encrypt`](super::SecretKey::encrypt) wrote.
    pub fn read(&mut self, index: usize, message: &[u8]) -> Result<(), Malformed> {
        let pairs = read_seeded(self.parameters.primes(), message)?;
        for (stack, pair) in self.stacks.iter_mut().zip(&pairs) {
            stack.set(index, pair);
        }
        Ok(())
    }
}

/// The evaluations of a fresh ciphertext, whose c1 grows from a seed.
pub(super) fn read_seeded(primes: &[Prime], message: &[u8]) -> Result<Vec<Pair>, Malformed> {
    let mut reader = Reader::new(message, seeded_bytes(primes.len()))?;
    let mut public = Generator::from_seed(&Seed::from_key(reader.block()));
    let read = |prime: &Prime| {
        let c0 = reader.elements(RESIDUE, DEGREE);
        let largest = Path::fastest().run(
            #[inline(always)]
            || c0.iter().fold(0, |largest, &x| largest.max(x)),
        );
        match largest < prime.value {
            true => Ok([c0, sample::uniform(&mut public, prime)]),
            false => Err(Malformed::Invalid("residue")),
        }
    };
    primes.iter().map(read).collect()
}

impl Multipliers {
    /// The polynomials in X^(DEGREE / `len`) with these `len` coefficients each. `len` is a power
    /// of two. Together they must keep to the terms that the parameters were chosen for.
    pub fn new(
        parameters: Parameters,
        len: usize,
        polynomials: impl ExactSizeIterator<Item = Vec<u64>>,
    ) -> Self {
        let primes = parameters.primes();
        let empty = |_| Row::new(polynomials.len(), len);
        let mut rows: Vec<Row> = primes.iter().map(empty).collect();
        let normalisers: Vec<u64> = primes.iter().map(|p| p.inverse(DEGREE as u64)).collect();
        for (index, coefficients) in polynomials.enumerate() {
            let centred = parameters.plain.centred_products(&coefficients, 1);
            for ((prime, &normaliser), row) in primes.iter().zip(&normalisers).zip(&mut rows) {
                let mut polynomial = vec![0; len];
                centred.add_centred(prime, normaliser, &mut polynomial);
                prime.ntt.forward(&mut polynomial);
                row.set(index, &polynomial);
            }
        }
        Self(rows)
    }

    /// The memory of one polynomial of `len` coefficients.
    pub fn bytes_each(parameters: Parameters, len: usize) -> usize {
        parameters.prime_count() * Row::words(len) * size_of::<u64>()
    }
}
