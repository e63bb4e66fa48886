//! Durations as people write and read them. Inside the crate they are seconds.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use serde::de::{self, Deserialize, Deserializer, Visitor};

pub(crate) const MINUTE: f64 = 60.0;
pub(crate) const HOUR: f64 = 3_600.0;
pub(crate) const DAY: f64 = 86_400.0;
pub(crate) const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// Reads `"250ms"`, `"1.5s"` or `"1h 30m"` as seconds.
pub(crate) fn parse_duration(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let number_of = |unit, seconds| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * seconds);
    // humantime refuses fractions that do not divide evenly, such as "0.3333333333s".
    let simple = [
        ("ms", 1e-3),
        ("s", 1.0),
        ("m", MINUTE),
        ("h", HOUR),
        ("d", DAY),
    ]
    .into_iter()
    .find_map(|(unit, seconds)| number_of(unit, seconds));
    if text.ends_with('M') {
        return Err(format!(
            "{text:?} could be minutes or months; write \"m\" for minutes"
        ));
    }
    simple
        .or_else(|| Some(humantime::parse_duration(text).ok()?.as_secs_f64()))
        .filter(|seconds| (0.0..=LONGEST).contains(seconds))
        .ok_or_else(|| {
            format!("{text:?} is not a duration of up to ten years; write a number and a unit, such as \"250ms\", \"15s\", \"2m\" or \"1h\"")
        })
}

const LONGEST: f64 = 3_660.0 * DAY;

/// A duration in a configuration file: always a string with a unit.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(crate) struct WithUnit(pub f64);

/// A duration in a request body: seconds, or a string with a unit.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, serde::Serialize)]
pub(crate) struct Seconds(pub f64);

struct DurationVisitor {
    bare_numbers: bool,
}

impl Visitor<'_> for DurationVisitor {
    type Value = f64;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let bare = if self.bare_numbers { "seconds or " } else { "" };
        write!(formatter, "{bare}a duration such as \"250ms\" or \"2m\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        parse_duration(text).map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<f64, E> {
        if self.bare_numbers {
            return Ok(number);
        }
        Err(E::custom(format!(
            "a duration needs quotes and a unit, such as \"{number}s\""
        )))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<f64, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<f64, E> {
        self.visit_f64(number as f64)
    }
}

impl<'de> Deserialize<'de> for WithUnit {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input
            .deserialize_any(DurationVisitor {
                bare_numbers: false,
            })
            .map(Self)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input
            .deserialize_any(DurationVisitor { bare_numbers: true })
            .map(Self)
    }
}

impl utoipa::PartialSchema for Seconds {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        use utoipa::openapi::schema::{ObjectBuilder, OneOfBuilder, Type};
        OneOfBuilder::new()
            .item(ObjectBuilder::new().schema_type(Type::Number))
            .item(
                ObjectBuilder::new()
                    .schema_type(Type::String)
                    .pattern(Some("^[0-9]")),
            )
            .description(Some("Seconds, or a string with a unit such as \"250ms\"."))
            .into()
    }
}

impl utoipa::ToSchema for Seconds {}

/// A duration for a sentence: "250 ms", "90 seconds", "2 minutes".
pub(crate) fn in_words(seconds: f64) -> String {
    let (count, unit) = match seconds {
        _ if seconds > 0.0 && seconds < 1.0 => return format!("{} ms", rounded(seconds * 1e3)),
        _ if seconds >= 2.0 * DAY || seconds == DAY => (seconds / DAY, "day"),
        _ if seconds >= 2.0 * HOUR || seconds == HOUR => (seconds / HOUR, "hour"),
        _ if seconds >= 2.0 * MINUTE || seconds == MINUTE => (seconds / MINUTE, "minute"),
        _ => (seconds, "second"),
    };
    counted(
        if unit == "second" {
            rounded(count)
        } else {
            (count * 10.0).round() / 10.0
        },
        unit,
    )
}

/// "1 replica", "3 replicas".
pub(crate) fn counted(count: impl Into<f64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1.0 { "" } else { "s" })
}

/// "95%", "99.95%", "0.0012%": as many digits as the distance from 0 or 100 needs.
pub(crate) fn percent(share: f64) -> String {
    let distance_from_ends = (100.0 * share.min(1.0 - share)).max(1e-7);
    let scale = 10f64.powf((1.0 - distance_from_ends.log10().floor()).max(1.0));
    format!("{}%", (100.0 * share * scale).round() / scale)
}

/// Rounds for a reader: three significant digits, but never coarser than whole numbers.
pub(crate) fn rounded(value: f64) -> f64 {
    let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 9.0);
    let scale = 10f64.powi(decimals as i32);
    (value * scale).round() / scale
}

/// Seconds since the Unix epoch.
pub(crate) fn epoch_seconds(time: Timestamp) -> f64 {
    time.as_duration().as_secs_f64()
}

/// The inverse of [`epoch_seconds`], to the millisecond, saturating at the calendar's ends.
pub(crate) fn timestamp(epoch_seconds: f64) -> Timestamp {
    let since_epoch = SignedDuration::from_millis((epoch_seconds * 1e3).round() as i64);
    let end = if epoch_seconds < 0.0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_duration(since_epoch).unwrap_or(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit() {
        for (text, seconds) in [
            ("250ms", 0.25),
            ("1.5s", 1.5),
            ("2m", 120.0),
            ("1h 30m", 5400.0),
        ] {
            assert_eq!(parse_duration(text), Ok(seconds), "{text}");
        }
        for text in ["", "15", "-1s", "infs", "NaNs", "fast", "1e300d", "5M"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_read_as_words() {
        let words = [0.25, 1.0, 90.0, 120.0, 3600.0, 907_200.0].map(in_words);
        assert_eq!(
            words,
            [
                "250 ms",
                "1 second",
                "90 seconds",
                "2 minutes",
                "1 hour",
                "10.5 days"
            ]
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::property::seeded())]

        #[test]
        fn a_damaged_duration_is_in_range_or_quoted(text in crate::property::damaged("1h 30m 2.5s")) {
            match parse_duration(&text) {
                Ok(seconds) => assert!((0.0..=LONGEST).contains(&seconds)),
                Err(refusal) => assert!(refusal.contains(&format!("{:?}", text.trim()))),
            }
        }
    }
}
