//! Private CNN prediction on two servers that do not collude.

#![allow(dead_code, unused_imports)]

mod atomic;
mod cli;
mod commands;
mod error;
mod formats;
mod inputs;
mod labels;
mod table;
mod terminal;
mod text;

#[doc(hidden)]
pub use cli::run_command_line;
