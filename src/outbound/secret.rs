//! The one type that holds a credential, or a URL that may contain one.

use std::fmt;

use reqwest::Url;
use serde::Deserialize;

/// It has no `Display` and no `Serialize`, and `Debug` shows nothing of it.
#[derive(Clone, PartialEq, Eq, Hash, Default, Deserialize)]
#[serde(transparent)]
pub(crate) struct Secret<T = String>(T);

impl<T> Secret<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(value)
    }

    /// For handing to a client, never for a message.
    pub(crate) fn expose(&self) -> &T {
        &self.0
    }
}

impl Secret<Url> {
    /// The scheme, host and port: all of a URL that a message may name.
    pub(crate) fn origin(&self) -> String {
        self.0.origin().ascii_serialization()
    }
}

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Secret")
    }
}

/// A part of a URL, with each `%XX` as its byte.
pub(crate) fn percent_decoded(text: &str) -> Vec<u8> {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        match part
            .split_at_checked(2)
            .map(|(code, rest)| (hex::decode(code), rest))
        {
            Some((Ok(byte), rest)) => bytes.extend(byte.into_iter().chain(rest.bytes())),
            _ => bytes.extend("%".bytes().chain(part.bytes())),
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_origin_of_a_url_can_be_shown() {
        let url = Secret::new(Url::parse("https://me:hunter2@db:8/hunter2?hunter2").unwrap());
        assert_eq!(format!("{url:?} {}", url.origin()), "Secret https://db:8");
    }
}
