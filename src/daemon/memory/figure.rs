//! A chart's number in 16 bits: four significant digits, from 0.001 to 9,999,000.
//! The charts are the largest part of a pool's memory.

pub(super) const UNKNOWN: u16 = u16::MAX;
/// The numbers from 1000 to 9999.
const PER_DECADE: u16 = 9_000;
const HIGHEST_DECADE: u16 = 6;

pub(super) fn encode(value: f64) -> u16 {
    let (mut digits, mut decade) = (value * 1e3, 0);
    while digits >= 9_999.5 && decade < HIGHEST_DECADE {
        (digits, decade) = (digits / 10.0, decade + 1);
    }
    decade * PER_DECADE + ((digits + 0.5) as u16).min(9_999)
}

pub(super) fn decode(code: u16) -> Option<f64> {
    let decade = code.saturating_sub(1_000) / PER_DECADE;
    let digits = f64::from(code - decade * PER_DECADE);
    (code != UNKNOWN).then(|| digits * 10f64.powi(decade.into()) / 1e3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_digits_are_kept_and_the_ends_hold() {
        let kept = |value| decode(encode(value)).unwrap();
        assert!(
            (0..=10_000)
                .map(f64::from)
                .all(|count| kept(count) == count)
        );
        for (value, expected) in [
            (0.000_4, 0.0),
            (0.012_34, 0.012),
            (9.999_6, 10.0),
            (44.937, 44.94),
            (123_456.0, 123_500.0),
            (1e300, 9_999_000.0),
            (-1.0, 0.0),
        ] {
            assert_eq!(kept(value), expected);
        }
        assert_eq!(decode(UNKNOWN), None);
    }
}
