//! Which requests a replay sends, and when: a closed loop, Poisson arrivals or a workload's times.

use std::time::Duration;

use serde::Serialize;

/// One request to send.
#[derive(Debug, PartialEq)]
pub(crate) struct Request {
    /// When it is due, from the start of the run. `None`: as soon as there is room in the loop.
    pub due: Option<Duration>,
    /// Its queries, as indices of samples.
    pub samples: Vec<usize>,
}

/// What decides when a request leaves.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Pace {
    /// An answer releases the next request.
    Closed { concurrency: usize, batch: usize },
    /// Requests arrive at random, whatever the servers do. The rate counts queries a second.
    Poisson { rate: f64, batch: usize },
    /// A file gives the times.
    Workload,
}

/// The requests of a run, made as they are needed so that a long run takes no more memory.
pub(crate) struct Schedule {
    pub pace: Pace,
    pub queries: u64,
    /// After this long no further request leaves, and those not sent do not count.
    pub limit: Option<Duration>,
    pub requests: Box<dyn Iterator<Item = Request> + Send>,
}

/// `queries` queries in requests of `batch`, going round `samples` samples.
#[derive(Clone, Copy)]
pub(crate) struct Cycle {
    pub samples: usize,
    pub queries: usize,
    pub batch: usize,
}

impl Cycle {
    fn batches(self) -> impl Iterator<Item = Vec<usize>> {
        (0..self.queries).step_by(self.batch).map(move |first| {
            let end = self.queries.min(first + self.batch);
            (first..end).map(|query| query % self.samples).collect()
        })
    }
}

impl Schedule {
    pub fn closed(cycle: Cycle, concurrency: usize) -> Schedule {
        let batch = cycle.batch;
        let requests = cycle
            .batches()
            .map(|samples| Request { due: None, samples });
        Schedule {
            pace: Pace::Closed { concurrency, batch },
            queries: cycle.queries as u64,
            limit: None,
            requests: Box::new(requests),
        }
    }

    pub fn poisson(cycle: Cycle, rate: f64, mut random: fastrand::Rng) -> Schedule {
        let batch = cycle.batch;
        let mut clock = Duration::ZERO;
        let requests = cycle.batches().map(move |samples| {
            let due = Some(clock);
            let exponential = -(1.0 - random.f64()).ln();
            clock += Duration::from_secs_f64(exponential.abs() * batch as f64 / rate);
            Request { due, samples }
        });
        Schedule {
            pace: Pace::Poisson { rate, batch },
            queries: cycle.queries as u64,
            limit: None,
            requests: Box::new(requests),
        }
    }

    pub fn workload(mut requests: Vec<Request>) -> Schedule {
        requests.sort_by_key(|request| request.due);
        Schedule {
            pace: Pace::Workload,
            queries: requests.iter().map(|r| r.samples.len() as u64).sum(),
            limit: None,
            requests: Box::new(requests.into_iter()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inputs_repeat_and_the_last_request_is_short() {
        let cycle = Cycle {
            samples: 3,
            queries: 5,
            batch: 2,
        };
        let batches: Vec<_> = cycle.batches().collect();
        assert_eq!(batches, [vec![0, 1], vec![2, 0], vec![1]]);
    }

    #[test]
    fn poisson_gaps_are_exponential_at_the_rate_of_queries() {
        let cycle = Cycle {
            samples: 1,
            queries: 80_000,
            batch: 4,
        };
        let schedule = Schedule::poisson(cycle, 200.0, fastrand::Rng::with_seed(1));
        let times: Vec<_> = schedule.requests.filter_map(|r| r.due).collect();
        let gaps: Vec<_> = times.windows(2).map(|t| t[1] - t[0]).collect();
        let mean = times[gaps.len()] / gaps.len() as u32;
        assert!((mean.as_secs_f64() - 0.020).abs() < 0.0005, "{mean:?}");
        let above = gaps.iter().filter(|&&gap| gap > mean).count() as f64 / gaps.len() as f64;
        assert!((above - (-1f64).exp()).abs() < 0.01, "{above}");
    }
}
