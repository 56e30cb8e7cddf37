//! Why a protocol stopped, and whose fault that is.

use twinfer_crypto::Malformed;

/// The end of a protocol run. No error holds a secret.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum Error {
    /// The peer sent what the protocol does not allow.
    #[error("the other server sent {0}; check that both servers run the same version of twinfer")]
    Peer(#[from] Malformed),
    /// A query's share does not have the model's size.
    #[error("a query's share has {found} values, but the model takes {expected}")]
    Input {
        /// The values that came.
        found: usize,
        /// The values that the model takes.
        expected: usize,
    },
    /// The model share belongs to another plan.
    #[error("the model share does not fit the manifest; take both from one run of `twinfer share`")]
    Share,
    /// A caller broke a rule of this crate.
    #[error("a bug in twinfer: {0}")]
    Bug(&'static str),
}
