//! Internal to twinfer, with no stable interface: the generator, RLWE, oblivious transfer and
//! garbling.
//!
//! Nothing here does I/O or knows about models. Functions take and return messages as bytes.

#[cfg(target_endian = "big")]
compile_error!("labels travel as raw little-endian words");

mod block;
mod cipher;
mod cpu;
pub mod garble;
mod generator;
pub mod ot;
pub mod rlwe;
mod wire;

pub use block::Block;
pub use cipher::Cipher;
pub use cpu::Path;
pub use generator::{Generator, Seed};
pub use wire::{Malformed, Reader, Ring, Writer};

/// Implements `Debug` for types that hold secrets, as `<hidden>`.
#[macro_export]
macro_rules! hidden {
    ($($secret:ty),+) => {$(
        impl std::fmt::Debug for $secret {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("<hidden>")
            }
        }
    )+};
}
