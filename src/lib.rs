//! Private CNN prediction on two servers, neither of which sees the model, the query or the answer.
//!
//! This library is the client. The `twinfer` command does the rest: it splits a model, and sets up
//! and runs the servers. A [`Client`] needs only the `client.toml` that `twinfer init` writes.
//!
//! ```standalone_crate
//! # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/service/for_docs.rs"));
//! # fn main() -> Result<(), twinfer::Error> {
//! # let _servers = serve_example();
//! # tokio::runtime::Runtime::new().unwrap().block_on(async {
//! let client = twinfer::Client::connect("client.toml").await?;
//! let input = vec![0.0; client.input_shape().iter().product()];
//! println!("{}", client.predict(&input).await?.label);
//! # Ok(())
//! # })}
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
pub use client::{Client, Error, ErrorKind, Prediction};
