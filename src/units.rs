//! Measured quantities, short enough for a narrow column.

/// A number to three digits, but with no more than two decimals: `1234`, `12.3`, `0.05`.
pub(crate) fn figure(value: f64) -> String {
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    // An empty sum is -0.0, and adding zero drops its sign.
    format!("{:.decimals$}", value + 0.0)
}

pub(crate) fn milliseconds(value: f64) -> String {
    if value < 999.5 {
        format!("{} ms", figure(value))
    } else {
        format!("{} s", figure(value / 1e3))
    }
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_has_no_sign() {
        assert_eq!(figure(-0.0), "0.00");
    }

    #[test]
    fn times_keep_three_digits() {
        let times = [0.054, 9.996, 123.4, 999.6, 61_000.0].map(milliseconds);
        assert_eq!(times, ["0.05 ms", "10.0 ms", "123 ms", "1.00 s", "61.0 s"]);
    }
}
