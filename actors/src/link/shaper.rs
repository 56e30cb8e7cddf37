//! Imitates a slower network, by timestamps: a frame is held for half the round trip, and then
//! written in bursts, each when the imagined wire would have carried it.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::socket::BURST_BYTES;
use crate::driver::SLICE_BYTES;
use crate::settings::Shaping;

/// How long one connection may have the wire before the other gets a turn.
const TURN: Duration = Duration::from_millis(2);

/// Tokio's timer is a millisecond or two late, which would swamp a delay shorter than this.
const COARSE_DELAY: Duration = Duration::from_millis(10);

/// The offline bytes a second that the window allows for, when only the delay is shaped.
const FAST_LINK: f64 = 1.5e9;

/// One direction of the imagined wire. Both connections share it.
pub(super) struct Shaper {
    delay: Duration,
    bytes_per_second: Option<f64>,
    free_from: Mutex<Instant>,
}

impl Shaper {
    pub fn new(shaping: Shaping) -> Self {
        Self {
            delay: shaping.rtt / 2,
            bytes_per_second: shaping.bits_per_second.map(|bits| bits as f64 / 8.0),
            free_from: Mutex::new(Instant::now()),
        }
    }

    /// When a frame that was handed over at `time` may begin to leave.
    pub fn due(&self, time: Instant) -> Instant {
        time + self.delay
    }

    /// The most bytes to write at once.
    pub fn burst(&self) -> usize {
        self.bytes_per_second.map_or(BURST_BYTES, |rate| {
            ((rate * TURN.as_secs_f64()) as usize).clamp(256, BURST_BYTES)
        })
    }

    /// Waits until the wire would have carried these bytes, which were ready from `due`.
    pub async fn carry(&self, bytes: usize, due: Instant) {
        if let Some(rate) = self.bytes_per_second {
            let carried = {
                let mut free_from = self.free_from.lock();
                *free_from = due.max(*free_from) + Duration::from_secs_f64(bytes as f64 / rate);
                *free_from
            };
            self.sleep_until(carried).await;
        }
    }

    pub async fn sleep_until(&self, time: Instant) {
        if time <= Instant::now() {
            return;
        }
        if self.delay >= COARSE_DELAY {
            return tokio::time::sleep_until(time.into()).await;
        }
        let sleep = move || std::thread::sleep(time.saturating_duration_since(Instant::now()));
        _ = tokio::task::spawn_blocking(sleep).await;
    }
}

/// How many offline bytes may be unsent before the factories pause: a few slices, and what the
/// imagined wire holds.
pub(crate) fn window(shaping: Shaping) -> u64 {
    let shaper = Shaper::new(shaping);
    let rate = shaper.bytes_per_second.unwrap_or(FAST_LINK).min(FAST_LINK);
    3 * SLICE_BYTES as u64 + (rate * shaper.delay.as_secs_f64()) as u64
}
