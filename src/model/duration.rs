//! Durations as people write them, read as seconds.

use std::fmt;

use jiff::SpanRelativeTo;
use jiff::fmt::temporal::SpanParser;
use serde::de::{self, Deserialize, Deserializer, Visitor};

pub(crate) const MINUTE: f64 = 60.0;
pub(crate) const HOUR: f64 = 3_600.0;
pub(crate) const DAY: f64 = 86_400.0;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum DurationError {
    #[error("{0:?} could be minutes or months; write \"m\" for minutes")]
    MinutesOrMonths(String),
    #[error(
        "{0:?} counts months or years, whose length varies; write days, as in \"30d\", or minutes, as in \"PT5M\""
    )]
    VaryingLength(String),
    #[error(
        "{0:?} is not a duration of up to ten years; write a number and a unit, such as \"250ms\", \"15s\", \"2m\" or \"1h\""
    )]
    Unreadable(String),
}

/// Reads `"250ms"`, `"1.5s"`, `"1h 30m"`, `"PT5M"` or `"0:01:30"` as seconds.
pub(crate) fn read_duration(written: &str) -> Result<f64, DurationError> {
    let written = written.trim();
    // Word processors keep a number and its unit together with a no-break space.
    let text = written.replace(char::is_whitespace, " ");
    let seconds = if let Ok(span) = SpanParser::new().parse_span(&text) {
        if span.get_years() != 0 || span.get_months() != 0 {
            return Err(DurationError::VaryingLength(written.to_owned()));
        }
        let length = span.to_duration(SpanRelativeTo::days_are_24_hours());
        length.ok().map(|length| length.as_secs_f64())
    } else if text.ends_with('M') {
        return Err(DurationError::MinutesOrMonths(written.to_owned()));
    } else {
        with_one_unit(&text)
            .or_else(|| on_a_clock(&text))
            .or_else(|| Some(humantime::parse_duration(&text).ok()?.as_secs_f64()))
    };
    seconds
        .filter(|seconds| (0.0..=LONGEST).contains(seconds))
        .ok_or_else(|| DurationError::Unreadable(written.to_owned()))
}

/// [`read_duration`] for a flag or a query parameter, with the refusal in words.
pub(crate) fn parse_duration(text: &str) -> Result<f64, String> {
    read_duration(text).map_err(|error| error.to_string())
}

/// humantime refuses fractions that do not divide evenly, such as "0.3333333333s".
fn with_one_unit(text: &str) -> Option<f64> {
    let units = [
        ("ms", 1e-3),
        ("s", 1.0),
        ("m", MINUTE),
        ("h", HOUR),
        ("d", DAY),
    ];
    units
        .into_iter()
        .find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * seconds))
}

/// `26:03:04.5`, or with the days apart: `1 day, 2:03:04`, `1.02:03:04`, `1-02:03:04`.
fn on_a_clock(text: &str) -> Option<f64> {
    let (start, rest) = text.split_once(':')?;
    let (days, hours) = start.rsplit_once([' ', '.', '-']).unwrap_or(("0", start));
    let days = days.trim_end_matches(',');
    let days = [" days", " day"]
        .iter()
        .find_map(|word| days.strip_suffix(word))
        .unwrap_or(days);
    let within_hour = sixtieths(rest).filter(|seconds| *seconds < HOUR)?;
    Some(whole_number(days)? * DAY + whole_number(hours)? * HOUR + within_hour)
}

/// `1:30` is 90: seconds or minutes, which the text does not say.
pub(crate) fn sixtieths(text: &str) -> Option<f64> {
    let (larger, smaller) = text.split_once(':')?;
    let (smaller, fraction) = smaller.split_once(['.', ',']).unwrap_or((smaller, "0"));
    let fraction = whole_number(fraction)? / 10f64.powi(fraction.len() as i32);
    let smaller = whole_number(smaller).filter(|count| smaller.len() == 2 && *count < 60.0)?;
    Some(whole_number(larger)? * 60.0 + smaller + fraction)
}

fn whole_number(digits: &str) -> Option<f64> {
    digits.parse::<u64>().ok().map(|number| number as f64)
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
        read_duration(text).map_err(E::custom)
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
            ("5\u{a0}min", 300.0),
            ("PT5M", 300.0),
            ("pt0.25s", 0.25),
            ("P1DT1H30M", 91_800.0),
            ("P2W", 1_209_600.0),
            ("0:01:30", 90.0),
            ("26:03:04,5", 93_784.5),
            ("1 day, 2:03:04", 93_784.0),
            ("1.02:03:04", 93_784.0),
            ("0 days 00:01:30.250000", 90.25),
        ] {
            assert_eq!(parse_duration(text), Ok(seconds), "{text}");
        }
        for text in ["", "15", "-1s", "infs", "NaNs", "fast", "1e300d", "5M"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
        for text in ["1:30", "0:61:00", "-0:01:30", "-PT5M", "PT", "P9999D"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
        assert_eq!(
            read_duration("P5M"),
            Err(DurationError::VaryingLength("P5M".to_owned()))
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
