//! The vector twin of the portable cipher: four blocks a register, eight registers at a time.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::array;

use bytemuck::cast;
use zeroize::Zeroizing;

use crate::{Block, Path};

const BLOCKS_A_REGISTER: usize = 4;
/// Enough independent registers to cover the latency of the AES units.
const REGISTERS: usize = 8;

/// An expanded key. One exists only on a CPU with AVX-512 and VAES.
pub(super) struct RoundKeys(Zeroizing<[Block; 11]>);

impl RoundKeys {
    pub(super) fn new(path: Path, key: Block) -> Option<Self> {
        // SAFETY: the vector path implies AES-NI.
        path.is_vector().then(|| unsafe { expand(key) })
    }

    pub(super) fn stream(&self, counter: u64, out: &mut [Block]) {
        // SAFETY: `self` exists, so the CPU has the features.
        unsafe { stream(self, counter, out) }
    }

    pub(super) fn hash(&self, labels: &[Block], offset: Block, tweak: u64, out: &mut [Block]) {
        // SAFETY: `self` exists, so the CPU has the features.
        unsafe { hash(self, labels, offset, tweak, out) }
    }
}

#[target_feature(enable = "aes,ssse3")]
fn expand(key: Block) -> RoundKeys {
    let mut keys = Zeroizing::new([key; 11]);
    let mut key: __m128i = cast(key);
    let constants = [1, 2, 4, 8, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36];
    for (slot, constant) in keys[1..].iter_mut().zip(constants) {
        // With the rotated last word in every column, a final round only substitutes its bytes.
        let rotated = _mm_shuffle_epi8(key, _mm_set1_epi32(0x0c0f_0e0d));
        let word = _mm_aesenclast_si128(rotated, _mm_set1_epi32(constant));
        key = _mm_xor_si128(key, _mm_slli_si128::<4>(key));
        key = _mm_xor_si128(key, _mm_slli_si128::<8>(key));
        key = _mm_xor_si128(key, word);
        *slot = cast(key);
    }
    RoundKeys(keys)
}

#[target_feature(enable = "avx512f,vaes")]
fn stream(keys: &RoundKeys, counter: u64, out: &mut [Block]) {
    let keys = keys.0.map(|key| broadcast(key));
    let mut counters = Counters::new(counter);
    let (groups, rest) = out.as_chunks_mut::<{ BLOCKS_A_REGISTER * REGISTERS }>();
    for group in groups {
        let inputs: [__m512i; REGISTERS] = array::from_fn(|_| counters.next());
        *group = cast(encrypt(&keys, inputs));
    }
    for blocks in rest.chunks_mut(BLOCKS_A_REGISTER) {
        store(blocks, encrypt(&keys, [counters.next()])[0]);
    }
}

#[target_feature(enable = "avx512f,vaes")]
fn hash(keys: &RoundKeys, labels: &[Block], offset: Block, tweak: u64, out: &mut [Block]) {
    let keys = keys.0.map(|key| broadcast(key));
    let offset = broadcast(offset);
    let mut tweaks = Counters::new(tweak);
    let mut input = |labels: __m512i| {
        let x = _mm512_xor_si512(labels, offset);
        let swapped = _mm512_shuffle_epi32::<0x4e>(x);
        let mixed = _mm512_mask_xor_epi64(swapped, 0xaa, swapped, x);
        _mm512_xor_si512(mixed, tweaks.next())
    };
    let (groups, rest) = labels.as_chunks::<{ BLOCKS_A_REGISTER * REGISTERS }>();
    let (out_groups, out_rest) = out.as_chunks_mut::<{ BLOCKS_A_REGISTER * REGISTERS }>();
    for (group, out) in groups.iter().zip(out_groups) {
        let mut inputs: [__m512i; REGISTERS] = cast(*group);
        for register in &mut inputs {
            *register = input(*register);
        }
        let mut hashes = encrypt(&keys, inputs);
        for (hash, input) in hashes.iter_mut().zip(inputs) {
            *hash = _mm512_xor_si512(*hash, input);
        }
        *out = cast(hashes);
    }
    let out_rest = out_rest.chunks_mut(BLOCKS_A_REGISTER);
    for (labels, out) in rest.chunks(BLOCKS_A_REGISTER).zip(out_rest) {
        let input = input(load(labels));
        store(out, _mm512_xor_si512(encrypt(&keys, [input])[0], input));
    }
}

#[inline]
#[target_feature(enable = "avx512f,vaes")]
fn encrypt<const N: usize>(keys: &[__m512i; 11], mut state: [__m512i; N]) -> [__m512i; N] {
    for register in &mut state {
        *register = _mm512_xor_si512(*register, keys[0]);
    }
    for &key in &keys[1..10] {
        for register in &mut state {
            *register = _mm512_aesenc_epi128(*register, key);
        }
    }
    for register in &mut state {
        *register = _mm512_aesenclast_epi128(*register, keys[10]);
    }
    state
}

/// Consecutive numbers in the low words of consecutive blocks.
struct Counters(__m512i);

impl Counters {
    #[inline]
    #[target_feature(enable = "avx512f")]
    fn new(first: u64) -> Self {
        let steps = _mm512_setr_epi64(0, 0, 1, 0, 2, 0, 3, 0);
        Self(_mm512_add_epi64(broadcast(Block::new(first, 0)), steps))
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn next(&mut self) -> __m512i {
        let current = self.0;
        self.0 = _mm512_add_epi64(current, broadcast(Block::new(4, 0)));
        current
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn broadcast(block: Block) -> __m512i {
    _mm512_broadcast_i32x4(cast(block))
}

/// One bit for each word of the first blocks of `blocks`, a register's worth at most.
#[inline]
fn word_mask(blocks: &[Block]) -> u8 {
    ((1_u32 << (2 * blocks.len().min(BLOCKS_A_REGISTER))) - 1) as u8
}

#[inline]
#[target_feature(enable = "avx512f")]
fn load(blocks: &[Block]) -> __m512i {
    // SAFETY: the mask covers only words inside `blocks`, and the load needs no alignment.
    unsafe { _mm512_maskz_loadu_epi64(word_mask(blocks), blocks.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store(blocks: &mut [Block], value: __m512i) {
    let mask = word_mask(blocks);
    // SAFETY: the mask covers only words inside `blocks`, and the store needs no alignment.
    unsafe { _mm512_mask_storeu_epi64(blocks.as_mut_ptr().cast(), mask, value) }
}
