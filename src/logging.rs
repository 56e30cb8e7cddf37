//! The log of a long-running command: `tracing` events on standard error, as text or JSON.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::error::Error;

/// The environment variable that chooses what is logged, such as `debug`.
pub(crate) const FILTER_VARIABLE: &str = "TWINFER_LOG";

#[derive(clap::Args)]
pub(crate) struct Logging {
    /// The log's format. TWINFER_LOG=debug adds a line for each request
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = Format::Text)]
    log: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    pub fn install(&self) -> Result<(), Error> {
        let filter = EnvFilter::builder()
            .with_default_directive(LevelFilter::INFO.into())
            .with_env_var(FILTER_VARIABLE)
            .from_env()
            .map_err(|error| Error::invalid(format!("{FILTER_VARIABLE}: {error}")))?;
        // Below warnings, libraries quote requests, and a request holds a token and a share. This
        // is a filter of its own, so that no directive in the variable can outrank it.
        let ceiling = Targets::new()
            .with_default(LevelFilter::WARN)
            .with_target("twinfer", LevelFilter::TRACE);
        let logger = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .with_target(false)
            // A closed standard error is no reason to stop serving.
            .log_internal_errors(false);
        match self.log {
            Format::Text => logger
                .with_ansi(io::stderr().is_terminal())
                .finish()
                .with(ceiling)
                .init(),
            Format::Json => logger
                .json()
                .flatten_event(true)
                .finish()
                .with(ceiling)
                .init(),
        }
        // The default hook would put lines that are not JSON into the log.
        std::panic::set_hook(Box::new(|panic| {
            let place = panic.location().map(ToString::to_string);
            tracing::error!(place, cause = panic.payload_as_str(), "a thread panicked");
        }));
        Ok(())
    }
}
