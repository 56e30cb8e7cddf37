//! What can go wrong for a client.

use std::fmt::Display;
use std::time::Duration;

use twinfer_model::{AnswerError, InputError};

use crate::error;

/// Why a prediction, or a connection, failed. It prints as a sentence that names the cause.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use twinfer::{Client, ErrorKind};
///
/// let error = Client::connect("nowhere/client.toml").await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Configuration);
/// assert!(error.to_string().contains("nowhere/client.toml"));
/// # }
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    retry_after: Option<Duration>,
}

/// The kinds of [`Error`], by what the caller can do about them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The configuration file is missing or wrong.
    Configuration,
    /// The input has the wrong length, or a value outside the model's range. It was not sent.
    Input,
    /// A value outgrew the model's fixed-point range on this input, so there is no exact answer.
    Overflow,
    /// The servers are full. Try again later.
    Busy,
    /// No pair of servers could be reached, or none was ready. Try again later.
    Unavailable,
    /// A token or a certificate is wrong, or the servers disagree about the model.
    Refused,
}

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// How long a busy server asked to be left alone.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    pub(super) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
            retry_after: None,
        }
    }

    pub(super) fn with_retry_after(self, wait: Duration) -> Self {
        Self {
            retry_after: Some(wait),
            ..self
        }
    }

    pub(super) fn configuration(error: error::Error) -> Self {
        Self::new(ErrorKind::Configuration, error)
    }

    pub(super) fn input(error: InputError) -> Self {
        Self::new(ErrorKind::Input, error)
    }

    pub(crate) fn answer(error: AnswerError) -> Self {
        match error {
            AnswerError::Overflow { .. } => Self::new(ErrorKind::Overflow, error),
            AnswerError::Malformed => Self::new(ErrorKind::Refused, error),
        }
    }
}

impl From<Error> for error::Error {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Configuration | ErrorKind::Input => Self::invalid(error),
            _ => Self::failed(error),
        }
    }
}
