//! Replies are right, and each protection hides something that shows without it.

use super::prime::CIPHER_PRIMES;
use super::reply::Draft;
use super::*;
use crate::{Generator, Path, Ring};

const RING: Ring = Ring::new(32);

fn keys() -> (SecretKey, PublicKey) {
    let (secret, public) = SecretKey::generate();
    (secret, PublicKey::read(&public).unwrap())
}

fn product(parameters: Parameters, ciphertext: &[u8], multiplier: &[u64]) -> Sum {
    let mut theirs = Ciphertexts::new(parameters, 1);
    theirs.read(0, ciphertext).unwrap();
    let ours = Multipliers::new(
        parameters,
        multiplier.len(),
        [multiplier.to_vec()].into_iter(),
    );
    Sum::of(Path::fastest(), &theirs, &[ours]).remove(0)
}

/// c0 + c1 * s, modulo the first prime.
fn phases(secret: &SecretKey, c0: &[u64], c1: &[u64]) -> Vec<u64> {
    let terms = secret.times_secret(c1.to_vec()).into_iter().zip(c0);
    terms.map(|(x, y)| CIPHER_PRIMES[0].settle(x + y)).collect()
}

/// The largest gap between two samples' distribution functions (Kolmogorov and Smirnov).
fn distance(mut a: Vec<f64>, mut b: Vec<f64>) -> f64 {
    a.sort_by(f64::total_cmp);
    b.sort_by(f64::total_cmp);
    let below = |sample: &[f64], x: f64| sample.partition_point(|&y| y <= x) as f64 / 8192.0;
    let gaps = a.iter().chain(&b).map(|&x| below(&a, x) - below(&b, x));
    gaps.map(f64::abs).fold(0.0, f64::max)
}

/// Two samples of 8192 from one distribution are further apart once in 10^12 runs.
const SAME: f64 = 0.06;

#[test]
fn a_reply_decrypts_to_the_masked_schoolbook_product_at_every_width() {
    let (secret, public) = keys();
    let mut random = Generator::fresh();
    let positions: Vec<usize> = (0..DEGREE).step_by(97).collect();
    for ring in (1..=64).map(Ring::new) {
        let parameters = Parameters::for_ring(ring, DEGREE).unwrap();
        let extreme = vec![1 << (ring.bits() - 1); DEGREE];
        for w in [random.words(DEGREE), extreme] {
            let (a, masks) = (random.words(DEGREE), random.words(positions.len()));
            let ciphertext = secret.encrypt(parameters, &a);
            let reply =
                product(parameters, &ciphertext, &w).into_reply(&public, &positions, &masks);
            let opened = secret.decrypt(parameters, &positions, &reply).unwrap();
            for ((&k, mask), opened) in positions.iter().zip(masks).zip(opened) {
                let expected = (0..DEGREE).fold(mask, |sum, i| {
                    let term = a[i].wrapping_mul(w[(DEGREE + k - i) % DEGREE]);
                    sum.wrapping_add(if i <= k { term } else { term.wrapping_neg() })
                });
                assert_eq!(opened, ring.reduce(expected), "{ring:?}");
            }
        }
    }
}

#[test]
fn plaintext_noise_and_c1_of_a_reply_are_distributed_alike_for_zero_and_extreme_multipliers() {
    let (secret, public) = keys();
    let parameters = Parameters::for_ring(RING, DEGREE).unwrap();
    let everywhere: Vec<usize> = (0..DEGREE).collect();
    let ciphertext = secret.encrypt(parameters, &Generator::fresh().words(DEGREE));
    let [zero, extreme] = [0, (1 << 31) - 1].map(|w| {
        let masks = Generator::fresh().words(DEGREE);
        let sum = product(parameters, &ciphertext, &[w; DEGREE]);
        let reply = sum.into_reply(&public, &everywhere, &masks);
        let opened = secret.decrypt(parameters, &everywhere, &reply).unwrap();
        let top_of_c1 = &reply[reply.len() - DEGREE..];
        [
            opened.into_iter().map(|x| x as f64).collect(),
            secret.noise(parameters, &everywhere, &reply).unwrap(),
            top_of_c1.iter().map(|&x| f64::from(x)).collect(),
        ]
    });
    let flood = (0..DEGREE).map(|i| (i as f64 / DEGREE as f64 - 0.5) / 2.0);
    assert!(distance(zero[1].clone(), flood.collect()) < SAME);
    for (zero, extreme) in zero.into_iter().zip(extreme) {
        assert!(distance(zero, extreme) < SAME);
    }
}

/// Switching rounds small noise away, but nothing may rest on that, so this looks before it.
#[test]
fn noise_tells_multipliers_apart_before_the_flood_and_not_after() {
    let (secret, public) = keys();
    let parameters = Parameters::for_ring(RING, DEGREE).unwrap();
    let everywhere: Vec<usize> = (0..DEGREE).collect();
    let ciphertext = secret.encrypt(parameters, &[0; DEGREE]);
    let noise = |draft: &Draft| -> Vec<f64> {
        let noise = phases(&secret, &draft.c0[0], &draft.c1[0]);
        let size = |x| CIPHER_PRIMES[0].centre(x).abs() as f64;
        noise.into_iter().map(size).collect()
    };
    let mut random = Generator::fresh();
    let mut drafts = [0, (1 << 31) - 1].map(|w| {
        product(parameters, &ciphertext, &[w; DEGREE]).rerandomise(
            &public,
            &everywhere,
            &mut random,
        )
    });
    assert!(distance(noise(&drafts[0]), noise(&drafts[1])) > 0.9);
    drafts.iter_mut().for_each(|draft| draft.flood(&mut random));
    assert!(distance(noise(&drafts[0]), noise(&drafts[1])) < SAME);
}

/// Without errors in c1, the owner would divide by the public key and find the ternary factor.
#[test]
fn the_encryption_of_zero_is_fresh_and_c1_is_no_small_multiple_of_the_public_key() {
    let (secret, public) = keys();
    let (parameters, prime) = (Parameters::for_ring(RING, 1).unwrap(), &CIPHER_PRIMES[0]);
    let [first, second] = [(); 2].map(|()| {
        let zero = product(
            parameters,
            &secret.encrypt(parameters, &[0; DEGREE]),
            &[0; DEGREE],
        );
        let mut draft = zero.rerandomise(&public, &[0], &mut Generator::fresh());
        draft.c1.swap_remove(0)
    });
    let near = |(a, b): (&u64, &u64)| a.abs_diff(*b) < 1000;
    assert!(first.iter().zip(&second).filter(|&pair| near(pair)).count() < 2);
    let mut quotient = first;
    prime.ntt.forward(&mut quotient);
    for (x, &a) in quotient.iter_mut().zip(&public.0[0][1]) {
        *x = prime.mul(*x, prime.inverse(a));
    }
    prime.ntt.backward(&mut quotient);
    assert!(quotient.iter().any(|&x| prime.centre(x).abs() > 1 << 40));
}

#[test]
fn a_fresh_ciphertext_has_its_own_seed_and_an_error() {
    let (secret, _) = keys();
    let (parameters, prime) = (Parameters::for_ring(RING, 1).unwrap(), &CIPHER_PRIMES[0]);
    let [first, second] = [(); 2].map(|()| secret.encrypt(parameters, &[0; DEGREE]));
    assert_ne!(first[..16], second[..16]);
    let mut read = factors::read_seeded(parameters.primes(), &first)
        .unwrap()
        .remove(0);
    for half in &mut read {
        prime.ntt.backward(half);
        prime.ntt.normalise(half);
    }
    let errors = phases(&secret, &read[0], &read[1]);
    let power: i64 = errors.iter().map(|&e| prime.centre(e).pow(2)).sum();
    assert!((3.0..3.5).contains(&(power as f64 / DEGREE as f64).sqrt()));
}

#[test]
fn a_residue_past_its_prime_is_refused() {
    let parameters = Parameters::for_ring(RING, 1).unwrap();
    let message = vec![0xff; parameters.ciphertext_bytes()];
    let error = Ciphertexts::new(parameters, 1)
        .read(0, &message)
        .unwrap_err();
    assert_eq!(error, crate::Malformed::Invalid("residue"));
}
