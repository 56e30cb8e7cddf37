//! Randomness: seeds from the operating system, expanded with AES in counter mode.

use zeroize::Zeroizing;

use crate::{Block, Cipher, Path, Ring};

/// The key of a [`Generator`].
pub struct Seed(Zeroizing<Block>);

/// A stream of pseudorandom bits. It cannot be cloned, and never gives the same bits twice.
pub struct Generator {
    cipher: Cipher,
    counter: u64,
}

crate::hidden!(Seed, Generator);

impl Seed {
    /// A new secret from the operating system.
    pub fn fresh() -> Self {
        let mut block = Zeroizing::new(Block::default());
        getrandom::fill(bytemuck::bytes_of_mut(&mut *block))
            .expect("the operating system gives no random numbers");
        Self(block)
    }

    /// The seed that a peer sent, or that two peers agreed on.
    pub fn from_block(block: Block) -> Self {
        Self(Zeroizing::new(block))
    }

    /// The seed's bits, for a seed that is meant to be sent.
    pub fn expose(&self) -> Block {
        *self.0
    }

    /// The seed numbered `index` among the independent seeds that this one stands for.
    pub fn child(&self, index: u64) -> Self {
        let mut child = Zeroizing::new(Block::default());
        Cipher::new(Path::fastest(), *self.0).stream(index, std::slice::from_mut(&mut *child));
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
            cipher: Cipher::new(Path::fastest(), seed.expose()),
            counter: 0,
        }
    }

    /// Overwrites `out` with the next blocks.
    pub fn fill(&mut self, out: &mut [Block]) {
        self.cipher.stream(self.counter, out);
        self.counter += out.len() as u64;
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
    fn secrets_print_as_hidden() {
        let printed = format!("{:?} {:?}", Seed::fresh(), Generator::fresh().block());
        assert_eq!(printed, "<hidden> <hidden>");
    }
}
