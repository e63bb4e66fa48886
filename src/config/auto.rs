//! Values that may be left to measurement.

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};

/// A value, or the word `"auto"`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum OrAuto<T> {
    Auto,
    Stated(T),
}

impl<T> OrAuto<T> {
    pub(super) fn stated(self) -> Option<T> {
        match self {
            Self::Auto => None,
            Self::Stated(value) => Some(value),
        }
    }
}

/// Whether a key is learnt, given what an absent one is.
pub(super) fn is_learnt<T>(given: Option<OrAuto<T>>, if_absent: bool) -> bool {
    given.map_or(if_absent, |given| given.stated().is_none())
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for OrAuto<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(input)?;
        if value.as_str() == Some("auto") {
            return Ok(Self::Auto);
        }
        let refuse = |error: toml::de::Error| D::Error::custom(error.message());
        T::deserialize(value).map(Self::Stated).map_err(refuse)
    }
}
