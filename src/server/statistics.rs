//! What a server says about itself: statistics for `top` and `replay`, and Prometheus's text.

use std::fmt::Write;

use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use twinfer_actors::{Engine, Snapshot};

use crate::error::Error;

const SECONDS: [f64; 13] = [
    1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0,
];
const COUNTS: [f64; 9] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0];

/// The answer to `GET /twinfer/statistics`. Counters run from the start of the process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Statistics {
    pub model: String,
    pub engine: Snapshot,
    pub cpu_seconds: f64,
    /// Zero, like `peak_bytes`, on a system without `/proc`.
    pub resident_bytes: u64,
    pub peak_bytes: u64,
}

impl Statistics {
    pub(super) fn gather(model: &str, engine: &Engine) -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let bytes = |field| {
            let line = status.lines().find_map(|line| line.strip_prefix(field))?;
            line.split_whitespace()
                .next()?
                .parse()
                .ok()
                .map(|kib: u64| kib << 10)
        };
        Self {
            model: model.to_owned(),
            engine: engine.snapshot(),
            cpu_seconds: cpu_seconds(),
            resident_bytes: bytes("VmRSS:").unwrap_or(0),
            peak_bytes: bytes("VmHWM:").unwrap_or(0),
        }
    }
}

/// The CPU time that this process has used, in user and system mode, over all its threads.
pub(crate) fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

/// The process's recorder of metrics.
pub(crate) struct Metrics(PrometheusHandle);

impl Metrics {
    /// Must come before the engine starts, since the actors register their metrics then.
    pub fn install() -> Result<Self, Error> {
        let handle = PrometheusBuilder::new()
            .set_buckets(&COUNTS)
            .and_then(|builder| {
                builder.set_buckets_for_metric(Matcher::Suffix("_seconds".into()), &SECONDS)
            })
            .and_then(PrometheusBuilder::install_recorder)
            .map_err(Error::failed)?;
        Ok(Self(handle))
    }

    /// The recorder keeps every sample until this folds it into a histogram, scraped or not.
    pub fn upkeep(&self) {
        self.0.run_upkeep();
    }

    pub fn render(&self, statistics: &Statistics) -> String {
        let mut text = self.0.render();
        // Written here because the recorder's counters are whole numbers, and CPU time is not.
        for (name, kind, help, value) in [
            (
                "process_cpu_seconds_total",
                "counter",
                "CPU time used.",
                statistics.cpu_seconds,
            ),
            (
                "process_resident_memory_bytes",
                "gauge",
                "Memory in use.",
                statistics.resident_bytes as f64,
            ),
        ] {
            let _ = writeln!(
                text,
                "# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}"
            );
        }
        text
    }
}
