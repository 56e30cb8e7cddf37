//! Spans: which actor did what, for which batch or lot, and when.

use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// A stretch of one actor's work. Those of one actor may overlap.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Span {
    /// Such as `relu1/compute`.
    pub actor: String,
    /// What it did.
    pub phase: Phase,
    /// The batch, or in the offline phase the lot. Both servers use the same numbers.
    pub number: u64,
    /// The stage that the work was for.
    pub stage: String,
    /// Microseconds since the Unix epoch, so that two processes' spans line up.
    pub start_us: u64,
    /// Likewise.
    pub end_us: u64,
}

/// The kinds of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Phase {
    /// A stage's work until it first needs the peer.
    PreTransmission,
    /// From handing a frame over until it is written.
    Transmission,
    /// A parked batch's wait for the peer's part.
    Arrival,
    /// A stage's work on what the peer sent.
    PostTransmission,
    /// The work of a stage that does not talk.
    Local,
    /// A slice of a lot.
    Offline,
}

impl Phase {
    /// The name shown in traces.
    pub fn name(&self) -> &'static str {
        match self {
            Self::PreTransmission => "pre-transmission",
            Self::Transmission => "transmission",
            Self::Arrival => "arrival",
            Self::PostTransmission => "post-transmission",
            Self::Local => "local",
            Self::Offline => "offline",
        }
    }
}

/// Keeps the first spans after each taking, up to a limit.
pub(super) struct Trace {
    limit: usize,
    spans: Mutex<Vec<Span>>,
    /// One moment on both clocks: the wall clock may jump, so it is read only once.
    origin: (Instant, Duration),
}

impl Trace {
    pub fn new(limit: usize) -> Self {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            limit,
            spans: Mutex::default(),
            origin: (Instant::now(), wall),
        }
    }

    /// Records a span that ends now.
    pub fn record(&self, actor: &str, phase: Phase, stage: &str, number: u64, start: Instant) {
        if self.limit == 0 {
            return;
        }
        let micros = |time: Instant| (self.origin.1 + (time - self.origin.0)).as_micros() as u64;
        let (start_us, end_us) = (micros(start), micros(Instant::now()));
        let mut spans = self.spans.lock();
        if spans.len() < self.limit {
            spans.push(Span {
                actor: actor.to_owned(),
                phase,
                number,
                stage: stage.to_owned(),
                start_us,
                end_us,
            });
        }
    }

    pub fn take(&self) -> Vec<Span> {
        std::mem::take(&mut self.spans.lock())
    }
}
