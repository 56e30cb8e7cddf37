//! Private CNN prediction on two servers, neither of which sees the model, the query or the answer.
//!
//! This library is the client. The `twinfer` command does the rest: it splits a model, and sets up
//! and runs the servers. A [`Client`] needs only the `client.toml` that `twinfer init` writes.
//!
//! ```no_run
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), twinfer::Error> {
//! let client = twinfer::Client::connect("model/client.toml").await?;
//! let digit = [0.0; 28 * 28];
//! println!("{}", client.predict(&digit).await?.label);
//! # Ok(())
//! # }
//! ```
//!
//! [`Client`], [`Prediction`], [`Error`] and [`ErrorKind`] are the whole supported API. The crates
//! that this one is built from are internal.

mod atomic;
mod cli;
mod client;
mod commands;
mod config;
mod credentials;
mod error;
mod formats;
mod gateway;
mod inputs;
mod labels;
mod local;
mod logging;
mod protocol;
mod replay;
mod server;
mod signals;
mod statistics;
mod table;
mod target;
mod terminal;
mod text;
mod top;
mod trust;
mod units;

#[doc(hidden)]
pub use cli::run_command_line;
pub use client::{Client, Error, ErrorKind};
#[doc(inline)]
pub use twinfer_model::Prediction;
