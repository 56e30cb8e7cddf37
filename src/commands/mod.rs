//! The commands. Each file holds one command's arguments, its help and its `run`.

pub(crate) mod completions;
