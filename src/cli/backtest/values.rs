//! Readers of the flags' numbers.

use std::ops::RangeInclusive;

use crate::model::units::{HOUR, parse_duration};

fn number_in(text: &str, range: RangeInclusive<f64>, mend: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok();
    number
        .filter(|number| range.contains(number))
        .ok_or_else(|| format!("write {mend}"))
}

/// "70%" or "0.7"; also "70", as Kubernetes has it.
pub(super) fn share(text: &str) -> Result<f64, String> {
    let mend = "a share from 1% to 100%, such as 70% or 0.7";
    match text.trim().strip_suffix('%') {
        Some(percent) => Ok(number_in(percent, 1.0..=100.0, mend)? / 100.0),
        None => number_in(text, 0.01..=1.0, mend)
            .or_else(|_| Ok(number_in(text, 2.0..=100.0, mend)? / 100.0)),
    }
}

pub(super) fn positive(text: &str) -> Result<f64, String> {
    number_in(
        text,
        1e-12..=1e12,
        "a number above zero, within the limits of 1e-12 and 1e12, such as 2.5",
    )
}

pub(super) fn not_negative(text: &str) -> Result<f64, String> {
    number_in(
        text,
        0.0..=1e12,
        "a number from 0 to the limit of 1e12, without a currency, such as 0.12",
    )
}

pub(super) fn spread(text: &str) -> Result<f64, String> {
    number_in(
        text,
        0.0..=10.0,
        "the standard deviation over the mean, from 0 to 10",
    )
}

pub(super) fn startup(text: &str) -> Result<f64, String> {
    let seconds = Some(parse_duration(text)?).filter(|seconds| *seconds <= 6.0 * HOUR);
    seconds.ok_or_else(|| "write a time of at most 6h".to_owned())
}

pub(super) fn budget(text: &str) -> Result<f64, String> {
    number_in(
        text,
        1e4..=1e18,
        "a count from 10000 to the limit of 1e18, such as 2e8",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_is_read_in_every_usual_spelling() {
        for text in ["70%", "0.7", "70", " 70 %"] {
            assert_eq!(share(text), Ok(0.7), "{text}");
        }
        for text in ["0", "1.5", "0.7%", "101", "NaN", "-70", "most"] {
            assert!(share(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_number_past_the_limit_is_told_the_limit() {
        for read in [positive, not_negative] {
            assert!(read("1e15").unwrap_err().contains("1e12"));
        }
    }
}
