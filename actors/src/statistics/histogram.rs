//! A sparse histogram that can be sent to a client and subtracted from a later one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Values that agree in this many leading bits share a bucket, so a quantile is within 1%.
const SIGNIFICANT_BITS: u32 = 7;

/// How often each value occurred. Values below 128 are exact.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<(u64, u64)>", into = "Vec<(u64, u64)>")]
pub struct Histogram(BTreeMap<u64, u64>);

impl Histogram {
    /// Counts one occurrence of `value`.
    pub fn record(&mut self, value: u64) {
        let dropped = (u64::BITS - value.leading_zeros()).saturating_sub(SIGNIFICANT_BITS);
        let middle = (value >> dropped << dropped) | (1 << dropped >> 1);
        *self.0.entry(middle).or_default() += 1;
    }

    /// How many values were recorded.
    pub fn count(&self) -> u64 {
        self.0.values().sum()
    }

    /// The mean value, or 0 if there is none.
    pub fn mean(&self) -> f64 {
        let sum: f64 = self.0.iter().map(|(&v, &n)| v as f64 * n as f64).sum();
        sum / self.count().max(1) as f64
    }

    /// The least value that a share `q` of all values does not exceed, or 0 if there is none.
    pub fn quantile(&self, q: f64) -> u64 {
        let rank = (q.clamp(0.0, 1.0) * self.count() as f64).ceil() as u64;
        let mut seen = 0;
        let reached = self.0.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        });
        reached.map_or(0, |(&value, _)| value)
    }

    /// What was recorded after `earlier`, an older copy of this histogram.
    pub fn since(&self, earlier: &Self) -> Self {
        let added = self.0.iter().filter_map(|(&value, &count)| {
            let added = count.saturating_sub(earlier.0.get(&value).copied().unwrap_or(0));
            (added > 0).then_some((value, added))
        });
        Self(added.collect())
    }
}

impl From<Vec<(u64, u64)>> for Histogram {
    fn from(counts: Vec<(u64, u64)>) -> Self {
        Self(counts.into_iter().collect())
    }
}

impl From<Histogram> for Vec<(u64, u64)> {
    fn from(histogram: Histogram) -> Self {
        histogram.0.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_of_a_window_ignore_what_came_before() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), 0);
        (0..5000).for_each(|_| histogram.record(3));
        let earlier = histogram.clone();
        (1..=1000).for_each(|value| histogram.record(value * 1000));

        assert_eq!(histogram.quantile(0.5), 3);
        let window = histogram.since(&earlier);
        assert_eq!(window.count(), 1000);
        for (q, exact) in [(0.0, 1000), (0.5, 500_000), (0.99, 990_000)] {
            assert!(window.quantile(q).abs_diff(exact) <= exact / 100);
        }
        assert!((window.mean() - 500_500.0).abs() < 5000.0);
    }
}
