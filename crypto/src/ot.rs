//! Correlated oblivious transfer, against a semi-honest peer.
//!
//! The sender has one secret offset for the life of a link. In each transfer the receiver gets a
//! random choice bit r and a label K ^ r * offset, and the sender gets K. The offset's lowest bit
//! is 1 and K's is 0, so that these are free-XOR labels whose colour is the choice bit.

mod base;
mod extension;
mod matrix;
mod setup;

pub use extension::{Receiver, Sender, aes_blocks, choices, request_bytes};
pub use setup::{ReceiverSetup, SenderSetup, in_memory};

/// The bits of the offset that one group of seeds stands for. A transfer costs 128 / 4 bits on
/// the wire and 2^4 / 4 AES blocks on each side.
const GROUP_BITS: usize = 4;
const GROUP_SEEDS: usize = 1 << GROUP_BITS;
const GROUPS: usize = OFFSET_BITS / GROUP_BITS;
const OFFSET_BITS: usize = 128;
