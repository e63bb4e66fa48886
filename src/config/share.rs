//! A share, written as `0.95` or as `"95%"`.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::model::units::parse_share;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Share(pub f64);

impl<'de> Deserialize<'de> for Share {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let share = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => parse_share(&text),
            other => f64::deserialize(other).map_err(|error| error.message().to_owned()),
        };
        share.map(Self).map_err(D::Error::custom)
    }
}
