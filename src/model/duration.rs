//! Durations as people write them, read as seconds.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, Visitor};

use super::units::{DAY, HOUR, MINUTE};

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
