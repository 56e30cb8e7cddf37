//! Private CNN prediction on two servers that do not collude.

#![allow(dead_code)]

mod atomic;
mod cli;
mod commands;
mod error;
mod table;
mod terminal;
mod text;

#[doc(hidden)]
pub use cli::run_command_line;
