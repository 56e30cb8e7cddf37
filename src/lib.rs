//! Private CNN prediction on two servers that do not collude.

#![allow(dead_code, unused_imports)]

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
