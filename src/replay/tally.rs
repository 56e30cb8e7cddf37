//! What the client saw of a run: answers, failures, latencies and their course over time.
//! Its size does not grow with the length of the run.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

const MOST_INTERVALS: usize = 120;
const MOST_REASONS: usize = 8;

#[derive(Clone, Copy)]
pub(super) enum Failure {
    /// The servers were full (HTTP 429).
    Refused,
    Overflow,
    Other,
}

/// Failed queries, by kind.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Failures {
    pub refused: u64,
    pub overflow: u64,
    pub other: u64,
}

/// The queries that ended in one stretch of time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct Interval {
    pub answered: u64,
    pub failed: u64,
}

/// The run cut into equal intervals, which double in length as it goes on.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Course {
    pub interval_seconds: f64,
    pub intervals: Vec<Interval>,
}

pub(super) struct Tally {
    /// In microseconds, one record for each answered query.
    pub latency: Histogram<u64>,
    pub failures: Failures,
    /// Queries by error message, for the first few distinct messages.
    pub reasons: BTreeMap<String, u64>,
    pub course: Course,
    labelled: u64,
    correct: u64,
}

impl Default for Tally {
    fn default() -> Tally {
        Tally {
            latency: Histogram::new(3).expect("three digits are a valid precision"),
            failures: Failures::default(),
            reasons: BTreeMap::new(),
            course: Course {
                interval_seconds: 0.125,
                intervals: Vec::new(),
            },
            labelled: 0,
            correct: 0,
        }
    }
}

impl Tally {
    /// Counts one answer, which came `at` after the start of the run.
    pub fn answer(&mut self, at: Duration, latency: Duration, correct: Option<bool>) {
        self.latency += latency.as_micros() as u64;
        self.course.interval(at).answered += 1;
        self.labelled += u64::from(correct.is_some());
        self.correct += u64::from(correct == Some(true));
    }

    pub fn fail(&mut self, at: Duration, kind: Failure, queries: u64, reason: &dyn Display) {
        *match kind {
            Failure::Refused => &mut self.failures.refused,
            Failure::Overflow => &mut self.failures.overflow,
            Failure::Other => &mut self.failures.other,
        } += queries;
        self.course.interval(at).failed += queries;
        let reason = reason.to_string();
        if self.reasons.len() < MOST_REASONS || self.reasons.contains_key(&reason) {
            *self.reasons.entry(reason).or_default() += queries;
        }
    }

    pub fn answered(&self) -> u64 {
        self.latency.len()
    }

    pub fn failed(&self) -> u64 {
        self.failures.refused + self.failures.overflow + self.failures.other
    }

    /// The share of the answered queries with a known label that got it.
    pub fn accuracy(&self) -> Option<f64> {
        (self.labelled > 0).then(|| self.correct as f64 / self.labelled as f64)
    }
}

impl Course {
    fn interval(&mut self, at: Duration) -> &mut Interval {
        while at.as_secs_f64() >= self.interval_seconds * MOST_INTERVALS as f64 {
            let merge = |two: &[Interval]| Interval {
                answered: two.iter().map(|interval| interval.answered).sum(),
                failed: two.iter().map(|interval| interval.failed).sum(),
            };
            self.intervals = self.intervals.chunks(2).map(merge).collect();
            self.interval_seconds *= 2.0;
        }
        let index = (at.as_secs_f64() / self.interval_seconds) as usize;
        if self.intervals.len() <= index {
            self.intervals.resize(index + 1, Interval::default());
        }
        &mut self.intervals[index]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_every_count_in_bounded_space() {
        let mut tally = Tally::default();
        for second in 0..10_000 {
            let at = Duration::from_secs(second);
            tally.answer(at, Duration::from_millis(7), Some(second % 4 > 0));
            tally.fail(at, Failure::Refused, 2, &format!("busy at {second}"));
        }
        let Course {
            interval_seconds,
            intervals,
        } = &tally.course;
        assert!(intervals.len() <= MOST_INTERVALS);
        assert_eq!(intervals[0].answered as f64, *interval_seconds);
        assert_eq!(intervals.iter().map(|i| i.answered).sum::<u64>(), 10_000);
        assert_eq!(intervals.iter().map(|i| i.failed).sum::<u64>(), 20_000);
        assert_eq!(tally.reasons.len(), MOST_REASONS);
        assert_eq!(tally.accuracy(), Some(0.75));
    }
}
