//! Randomness: seeds from the operating system, expanded with AES in counter mode.

use zeroize::Zeroizing;

use crate::{Block, Cipher, Path, Ring};

/// Where a [`Generator`] starts: a key, and a first counter.
///
/// The counter is secret too. A peer sees the streams of millions of seeds, and if all started at
/// zero, one trial encryption would test a guessed key against every one of them.
pub struct Seed(Zeroizing<[Block; 2]>);

/// A stream of pseudorandom bits. It cannot be cloned, and never gives the same bits twice.
pub struct Generator {
    cipher: Cipher,
    counter: u64,
}

crate::hidden!(Seed, Generator);

impl Seed {
    /// A new secret from the operating system.
    pub fn fresh() -> Self {
        let mut blocks = Zeroizing::new([Block::default(); 2]);
        getrandom::fill(bytemuck::bytes_of_mut(&mut *blocks))
            .expect("the operating system gives no random numbers");
        Self(blocks)
    }

    /// The seed for a key that is public, or that serves a whole link. It starts at zero.
    pub fn from_key(key: Block) -> Self {
        Self(Zeroizing::new([key, Block::default()]))
    }

    /// The key alone.
    pub fn key(&self) -> Block {
        self.0[0]
    }

    /// The seed numbered `index` among the independent seeds that this one stands for.
    pub fn child(&self, index: u64) -> Self {
        let mut child = Zeroizing::new([Block::default(); 2]);
        let mut stream = Generator::from_seed(self);
        stream.counter = stream.counter.wrapping_add(2 * index);
        stream.fill(&mut *child);
        Self(child)
    }
}

impl Generator {
    /// A generator under a new secret from the operating system.
    pub fn fresh() -> Self {
        Self::from_seed(&Seed::fresh())
    }

    /// The stream that `seed` stands for, from its start.
    pub fn from_seed(seed: &Seed) -> Self {
        Self {
            cipher: Cipher::new(Path::fastest(), seed.key()),
            counter: seed.0[1].low,
        }
    }

    /// Overwrites `out` with the next blocks.
    pub fn fill(&mut self, out: &mut [Block]) {
        self.cipher.stream(self.counter, out);
        self.counter = self.counter.wrapping_add(out.len() as u64);
    }

    /// The next block.
    pub fn block(&mut self) -> Block {
        let mut block = [Block::default()];
        self.fill(&mut block);
        block[0]
    }

    /// The next `count` blocks.
    pub fn blocks(&mut self, count: usize) -> Vec<Block> {
        let mut blocks = Block::zeros(count);
        self.fill(&mut blocks);
        blocks
    }

    /// `count` uniform 64-bit words.
    pub fn words(&mut self, count: usize) -> Vec<u64> {
        let mut words = vec![0; count.next_multiple_of(2)];
        self.fill(bytemuck::cast_slice_mut(&mut words));
        words.truncate(count);
        words
    }

    /// `count` uniform elements of `ring`.
    pub fn elements(&mut self, ring: Ring, count: usize) -> Vec<u64> {
        let mut words = self.words(count);
        words.iter_mut().for_each(|word| *word = ring.reduce(*word));
        words
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_word_repeats_within_or_between_generators() {
        let seed = Seed::fresh();
        let mut generators = [
            Generator::fresh(),
            Generator::fresh(),
            Generator::from_seed(&seed.child(0)),
            Generator::from_seed(&seed.child(1)),
        ];
        let mut seen = HashSet::new();
        for generator in &mut generators {
            for count in [1, 7, 64, 3] {
                assert!(generator.words(count).into_iter().all(|w| seen.insert(w)));
            }
        }
    }

    #[test]
    fn a_secret_stream_does_not_follow_from_its_key_alone() {
        for seed in [Seed::fresh(), Seed::fresh().child(0)] {
            let guess = Seed::from_key(seed.key());
            let [ours, guessed] = [seed, guess].map(|s| Generator::from_seed(&s).block());
            assert_ne!(ours, guessed);
        }
    }

    #[test]
    fn secrets_print_as_hidden() {
        let printed = format!("{:?} {:?}", Seed::fresh(), Generator::fresh().block());
        assert_eq!(printed, "<hidden> <hidden>");
    }
}
