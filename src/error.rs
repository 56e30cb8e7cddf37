//! Why a command ended early: a whole message for the user, and the exit status that goes with it.

use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

use crate::terminal::{self, harmless};

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Error {
    /// A query or a server failed. Exit status 1.
    #[error("{0}")]
    Failed(String),
    /// A bad argument, file or configuration. Exit status 2.
    #[error("{0}")]
    Invalid(String),
    /// Whoever reads the results has seen enough, as `head` does. Not a failure.
    #[error("standard output is closed")]
    OutputClosed,
}

impl Error {
    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::Invalid(message.to_string())
    }

    /// Something is wrong with the file at `path`.
    pub(crate) fn file(path: &Path, problem: impl Display) -> Self {
        Self::Invalid(format!("{}: {problem}", harmless(&path.to_string_lossy())))
    }

    /// Something is wrong on one line, counted from 1, of the file at `path`.
    pub(crate) fn line(path: &Path, line: usize, problem: impl Display) -> Self {
        let path = path.to_string_lossy();
        Self::Invalid(format!("{}, line {line}: {problem}", harmless(&path)))
    }

    /// Tells the user, and gives the status to exit with.
    pub(crate) fn report(&self) -> ExitCode {
        let status = match self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Failed(_) => 1,
            Self::Invalid(_) => 2,
        };
        terminal::note(format_args!("error: {self}"));
        ExitCode::from(status)
    }
}

impl From<twinfer_model::Error> for Error {
    fn from(error: twinfer_model::Error) -> Self {
        match error {
            twinfer_model::Error::Random(_) => Self::failed(error),
            _ => Self::invalid(error),
        }
    }
}
