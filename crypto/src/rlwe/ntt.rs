//! The negacyclic number-theoretic transform. Only this file knows `tfhe-ntt`, which picks its
//! vector code at run time, and whose maker asks for a patent licence for commercial use.

use tfhe_ntt::prime64::Plan;

use super::{DEGREE, SHORTEST_MULTIPLIER};

/// The transform modulo one prime. All values, in and out, are fully reduced.
pub struct Ntt {
    /// For the degree, then for half of it, and so on.
    plans: Vec<Plan>,
}

impl Ntt {
    /// The transform modulo `prime`, which must be 1 modulo twice the degree.
    pub fn new(prime: u64) -> Self {
        let plan = |halvings| {
            Plan::try_new(DEGREE >> halvings, prime).expect("a prime is 1 modulo twice the degree")
        };
        let halvings = 0..=(DEGREE / SHORTEST_MULTIPLIER).ilog2();
        Self {
            plans: halvings.map(plan).collect(),
        }
    }

    /// From coefficients to evaluations.
    ///
    /// A polynomial that is s times shorter than the degree stands for one in X^s. Each of its
    /// evaluations then stands for s equal neighbours.
    pub fn forward(&self, polynomial: &mut [u64]) {
        self.plans[(DEGREE / polynomial.len()).ilog2() as usize].fwd(polynomial);
    }

    /// From evaluations to coefficients, times the degree.
    pub fn backward(&self, polynomial: &mut [u64]) {
        self.plans[0].inv(polynomial);
    }

    /// Divides by the degree. Done once to a factor that is kept, it serves all its products.
    pub fn normalise(&self, polynomial: &mut [u64]) {
        self.plans[0].normalize(polynomial);
    }

    /// Adds the product of `a` and `b` to `sum`, all as evaluations.
    pub fn add_product(&self, sum: &mut [u64], a: &[u64], b: &[u64]) {
        self.plans[0].mul_accumulate(sum, a, b);
    }
}

#[cfg(test)]
mod tests {
    use super::super::prime::{CIPHER_PRIMES, SLOT_PRIMES};
    use super::*;
    use crate::{Generator, Ring};

    /// The crate is silently wrong for some primes, so ours are held to the definition.
    #[test]
    fn products_equal_schoolbook_products_for_every_prime() {
        let mut random = Generator::fresh();
        for prime in CIPHER_PRIMES.iter().chain(&*SLOT_PRIMES) {
            let p = prime.value;
            let mut uniform = || random.words(DEGREE).iter().map(|w| w % p).collect();
            let extreme = vec![p - 1; DEGREE];
            let pairs: [(Vec<u64>, Vec<u64>); 2] =
                [(uniform(), uniform()), (extreme.clone(), extreme)];
            let mut sum = vec![0; DEGREE];
            for (mut a, mut b) in pairs.clone() {
                prime.ntt.forward(&mut a);
                prime.ntt.forward(&mut b);
                prime.ntt.normalise(&mut b);
                prime.ntt.add_product(&mut sum, &a, &b);
                assert!(a.iter().chain(&b).chain(&sum).all(|&x| x < p));
            }
            prime.ntt.backward(&mut sum);
            for k in (0..DEGREE).step_by(61) {
                let terms = pairs.iter().flat_map(|(a, b)| {
                    (0..DEGREE).map(move |i| {
                        let term = i128::from(a[i]) * i128::from(b[(DEGREE + k - i) % DEGREE]);
                        if i <= k { term } else { -term }
                    })
                });
                assert_eq!(i128::from(sum[k]), terms.sum::<i128>().rem_euclid(p.into()));
            }
        }
    }

    #[test]
    fn a_short_transform_is_the_full_one_of_the_spread_polynomial() {
        let mut random = Generator::fresh();
        for prime in CIPHER_PRIMES.iter() {
            for spacing in (0..=(DEGREE / SHORTEST_MULTIPLIER).ilog2()).map(|k| 1 << k) {
                let mut short = random.elements(Ring::new(49), DEGREE / spacing);
                let mut spread = vec![0; DEGREE];
                for (index, &coefficient) in short.iter().enumerate() {
                    spread[index * spacing] = coefficient;
                }
                prime.ntt.forward(&mut short);
                prime.ntt.forward(&mut spread);
                assert!((0..DEGREE).all(|k| spread[k] == short[k / spacing]));
            }
        }
    }

    /// Keys and ciphertexts travel as evaluations, so their points and order are part of the
    /// protocol, on every CPU and in every version of the crate.
    #[test]
    fn evaluations_are_at_the_odd_powers_of_a_fixed_root_in_bit_reversed_order() {
        let roots: [u64; 8] = [
            83853924077526,
            957724214611105,
            106575731533006,
            902316449136516,
            971709613313032,
            115579522100644,
            1038898511755096,
            632588170496512,
        ];
        let mut found = Vec::new();
        for prime in CIPHER_PRIMES.iter().chain(&*SLOT_PRIMES) {
            let mut x = vec![0; DEGREE];
            x[1] = 1;
            prime.ntt.forward(&mut x);
            for (index, &point) in x.iter().enumerate() {
                let power = index.reverse_bits() >> (usize::BITS - DEGREE.ilog2());
                assert_eq!(point, prime.pow(x[0], 2 * power as u64 + 1));
            }
            found.push(x[0]);
        }
        assert_eq!(found, roots);
    }
}
