//! Numbers and times in JSON, whether written bare or as strings.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

use crate::import::table::{instant, is_missing, quoted};

/// A number, which Prometheus writes as a string; NaN where it is missing.
#[derive(Clone, Copy)]
pub(super) struct Value(pub f64);
/// Seconds since the epoch, from a number or a date.
pub(super) struct Time(pub f64);

struct Scalar {
    expected: &'static str,
    from_text: fn(&str) -> Option<f64>,
}

impl de::Visitor<'_> for Scalar {
    type Value = f64;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.expected)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        (self.from_text)(text.trim())
            .ok_or_else(|| E::custom(format!("{} is not {}", quoted(text), self.expected)))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<f64, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<f64, E> {
        self.visit_f64(number as f64)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<f64, E> {
        self.visit_f64(number as f64)
    }

    fn visit_unit<E: de::Error>(self) -> Result<f64, E> {
        self.visit_str("null")
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let from_text = |text: &str| match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Some(number),
            Ok(_) => Some(f64::NAN),
            Err(_) => is_missing(text).then_some(f64::NAN),
        };
        input
            .deserialize_any(Scalar {
                expected: "a number",
                from_text,
            })
            .map(Self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input
            .deserialize_any(Scalar {
                expected: "a time such as 2026-03-02T09:00:00Z",
                from_text: instant,
            })
            .map(Self)
    }
}
