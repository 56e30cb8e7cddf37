//! What garbler and evaluator do alike on a panel: hash a wire's labels, and add wires.

use std::borrow::Cow;

use crate::{Block, Cipher, Path};

/// The most copies of a circuit in a panel. Each panel hashes under an AES key of its own, so
/// this also caps the gates under one key, on which the hash's security depends.
pub const LANES: usize = 256;

/// One wire of a panel: a label for each lane. Inputs stay where their message holds them.
pub type Labels<'a> = Cow<'a, [Block]>;

pub(super) struct Panel {
    pub(super) path: Path,
    pub(super) lanes: usize,
    cipher: Cipher,
    /// The first tweak that no half-gate has used.
    tweak: u64,
}

impl Panel {
    pub(super) fn new(path: Path, lanes: usize, key: Block) -> Self {
        assert!((1..=LANES).contains(&lanes), "a panel of {lanes} lanes");
        Self {
            path,
            lanes,
            cipher: Cipher::new(path, key),
            tweak: 0,
        }
    }

    /// Hashes `labels` plus each of `offsets`, all under the same new tweak for each lane.
    pub(super) fn hash<const N: usize>(
        &mut self,
        labels: &[Block],
        offsets: [Block; N],
        out: &mut [Vec<Block>; N],
    ) {
        for (offset, out) in offsets.into_iter().zip(out) {
            self.cipher.hash(labels, offset, self.tweak, out);
        }
        self.tweak += self.lanes as u64;
    }

    pub(super) fn xor(&self, a: &[Block], b: &[Block]) -> Labels<'static> {
        let mut sum = Vec::with_capacity(a.len());
        self.path.run(
            #[inline(always)]
            || sum.extend(a.iter().zip(b).map(|(&a, &b)| a ^ b)),
        );
        Cow::Owned(sum)
    }
}

/// `when_set` if the lowest bit of `bit` is set, else `when_clear`, without a branch.
#[inline(always)]
pub(super) fn select(bit: u64, when_set: u64, when_clear: u64) -> u64 {
    when_clear ^ ((when_set ^ when_clear) & (bit & 1).wrapping_neg())
}
