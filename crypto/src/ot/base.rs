//! Base transfers of random keys, on Ristretto: Chou and Orlandi, "The Simplest Protocol for
//! Oblivious Transfer", 2015.

use curve25519_dalek::Scalar;
use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{Generator, Malformed, Reader, Seed, Writer};

const POINT_BYTES: usize = 32;

/// The side that ends with both keys of every transfer.
pub(super) struct Offer {
    secret: Zeroizing<Scalar>,
    point: RistrettoPoint,
}

impl Offer {
    pub(super) fn new() -> (Self, Vec<u8>) {
        let secret = scalar(&mut Generator::fresh());
        let point = RistrettoPoint::mul_base(&secret);
        let message = point.compress().as_bytes().to_vec();
        (Self { secret, point }, message)
    }

    /// Both keys of each of `count` transfers, given the answer of [`choose`].
    pub(super) fn keys(self, count: usize, answer: &[u8]) -> Result<Vec<[Seed; 2]>, Malformed> {
        let mut reader = Reader::new(answer, count * POINT_BYTES)?;
        let shift = self.point * *self.secret;
        (0..count)
            .map(|index| {
                let theirs = read_point(&mut reader)?;
                let shared = theirs * *self.secret;
                Ok([shared, shared - shift].map(|shared| key(index, [self.point, theirs, shared])))
            })
            .collect()
    }
}

/// The chosen key of each transfer, and the answer to `offer`.
pub(super) fn choose(offer: &[u8], choices: &[u8]) -> Result<(Vec<Seed>, Vec<u8>), Malformed> {
    let offer = read_point(&mut Reader::new(offer, POINT_BYTES)?)?;
    let mut random = Generator::fresh();
    let mut answer = Writer::new(choices.len() * POINT_BYTES);
    let mut keys = Vec::new();
    for (index, &choice) in choices.iter().enumerate() {
        let secret = scalar(&mut random);
        let ours = RistrettoPoint::mul_base(&secret) + offer * Scalar::from(choice);
        answer
            .bytes(POINT_BYTES)
            .copy_from_slice(ours.compress().as_bytes());
        keys.push(key(index, [offer, ours, offer * *secret]));
    }
    Ok((keys, answer.finish()))
}

fn scalar(random: &mut Generator) -> Zeroizing<Scalar> {
    let wide = [(); 4].map(|()| random.block());
    Zeroizing::new(Scalar::from_bytes_mod_order_wide(&bytemuck::cast(wide)))
}

fn read_point(reader: &mut Reader) -> Result<RistrettoPoint, Malformed> {
    CompressedRistretto::from_slice(reader.bytes(POINT_BYTES))
        .ok()
        .and_then(|point| point.decompress())
        .ok_or(Malformed::Invalid("curve point"))
}

fn key(index: usize, transcript: [RistrettoPoint; 3]) -> Seed {
    let mut hash = Sha256::new_with_prefix(b"twinfer base transfer");
    hash.update((index as u64).to_le_bytes());
    for point in transcript {
        hash.update(point.compress().as_bytes());
    }
    Seed::from_key(bytemuck::pod_read_unaligned(&hash.finalize()[..16]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chooser_gets_the_chosen_key_and_not_the_other() {
        let choices = [0, 1, 1, 0];
        let (offer, message) = Offer::new();
        let (chosen, answer) = choose(&message, &choices).unwrap();
        let both = offer.keys(choices.len(), &answer).unwrap();
        for ((key, pair), choice) in chosen.iter().zip(both).zip(choices) {
            assert_eq!(key.key(), pair[choice as usize].key());
            assert_ne!(key.key(), pair[1 - choice as usize].key());
        }
    }

    #[test]
    fn bytes_that_are_no_point_are_refused() {
        let error = choose(&[0xff; POINT_BYTES], &[0]).unwrap_err();
        assert_eq!(error, Malformed::Invalid("curve point"));
    }
}
