//! Bearer tokens: read from files, read again as the files change, and compared in constant time.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use crate::config::server::{Role, ServerConfig};
use crate::outbound::{Secret, secrets_in};

/// How long a withdrawn token may go on working.
const READ_AGAIN_AFTER: Duration = Duration::from_millis(250);

/// Who made a request.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Caller {
    /// What the caller may do; one token may stand in several files.
    pub roles: Vec<Role>,
    /// For the audit trail: the token's name in its file, or else its role. Absent without a token.
    pub name: Option<String>,
}

impl Caller {
    pub(crate) fn may(&self, needed: Role) -> bool {
        self.roles.iter().any(|role| role.includes(needed))
    }
}

/// Why a request was not allowed. The sentences hold nothing that the caller sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Denied {
    Missing,
    Unknown,
    Forbidden { needed: Role },
}

impl fmt::Display for Denied {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Missing => {
                formatter.write_str("a token is needed; send it as `Authorization: Bearer TOKEN`")
            }
            Self::Unknown => formatter.write_str(
                "the token is in none of the daemon's token files; send a current one as `Authorization: Bearer TOKEN`",
            ),
            Self::Forbidden { needed } => write!(
                formatter,
                "this needs the {0} role; use a token from {0}_token_file",
                needed.name()
            ),
        }
    }
}

/// Why a token file cannot be used. No message quotes the file's contents.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum TokenFileError {
    #[error("{0}")]
    Unreadable(String),
    #[error("{}:{line}: a token is printable ASCII without spaces; write `TOKEN` or `TOKEN # name`", file.display())]
    BadLine { file: PathBuf, line: usize },
    #[error("{} holds no token; write one with `openssl rand -hex 32`", .0.display())]
    Empty(PathBuf),
}

/// One line of a token file. Only the digest is kept, so its length tells nothing.
struct Entry {
    digest: [u8; 32],
    name: Option<String>,
}

struct Loaded {
    at: Instant,
    entries: Result<Arc<[Entry]>, TokenFileError>,
}

/// The token files' contents, as of a moment ago.
#[derive(Default)]
pub(crate) struct Tokens {
    files: Mutex<HashMap<PathBuf, Loaded>>,
}

impl Tokens {
    /// Fails if a file cannot be used, so that a daemon does not start with everyone locked out.
    pub(super) fn check(file: &Path) -> Result<(), TokenFileError> {
        load(file).map(drop)
    }

    /// `authorization` is the header's value.
    pub(crate) fn authorize(
        &self,
        config: &ServerConfig,
        authorization: Option<&[u8]>,
        needed: Role,
    ) -> Result<Caller, Denied> {
        let caller = self.identify(config, authorization)?;
        match caller.name {
            _ if caller.may(needed) => Ok(caller),
            None => Err(Denied::Missing),
            Some(_) => Err(Denied::Forbidden { needed }),
        }
    }

    fn identify(
        &self,
        config: &ServerConfig,
        authorization: Option<&[u8]>,
    ) -> Result<Caller, Denied> {
        let mut caller = Caller {
            roles: Vec::new(),
            name: None,
        };
        if config.token_files.is_empty() {
            caller.roles.push(Role::Admin);
            return Ok(caller);
        }
        if config.anonymous_read {
            caller.roles.push(Role::Read);
        }
        let Some(authorization) = authorization else {
            return Ok(caller);
        };
        let digest = Sha256::digest(bearer(authorization).ok_or(Denied::Missing)?);
        for (role, file) in &config.token_files {
            for entry in self.entries(file).iter() {
                if bool::from(entry.digest.as_slice().ct_eq(digest.as_slice())) {
                    caller.roles.push(*role);
                    let unnamed = || format!("{} token", role.name());
                    caller.name = Some(entry.name.clone().unwrap_or_else(unnamed));
                }
            }
        }
        caller
            .name
            .is_some()
            .then_some(caller)
            .ok_or(Denied::Unknown)
    }

    /// A file that has gone or is damaged admits nobody.
    fn entries(&self, file: &Path) -> Arc<[Entry]> {
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let before = files.get(file);
        if let Some(loaded) = before.filter(|loaded| loaded.at.elapsed() < READ_AGAIN_AFTER) {
            return loaded.entries.clone().unwrap_or_default();
        }
        let entries = load(file);
        if let Err(cause) = &entries
            && before.is_none_or(|loaded| loaded.entries.is_ok())
        {
            tracing::warn!(%cause, "a token file admits nobody until it is mended");
        }
        let at = Instant::now();
        let current = entries.clone().unwrap_or_default();
        files.insert(file.to_owned(), Loaded { at, entries });
        current
    }
}

fn bearer(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = authorization.split_at_checked("Bearer ".len())?;
    scheme
        .eq_ignore_ascii_case(b"Bearer ")
        .then(|| token.trim_ascii())
}

fn read(file: &Path) -> Result<Secret, TokenFileError> {
    secrets_in(file).map_err(|cause| TokenFileError::Unreadable(cause.to_string()))
}

fn load(file: &Path) -> Result<Arc<[Entry]>, TokenFileError> {
    let text = read(file)?;
    let entry = |(token, name): (&str, Option<&str>)| Entry {
        digest: Sha256::digest(token).into(),
        name: name.map(str::to_owned),
    };
    Ok(parse(text.expose(), file)?.into_iter().map(entry).collect())
}

/// The token that a client should send: the file's first.
pub(crate) fn first_token(file: &Path) -> Result<String, TokenFileError> {
    let text = read(file)?;
    Ok(parse(text.expose(), file)?[0].0.to_owned())
}

/// Each line is `TOKEN` or `TOKEN # name`. Never returns an empty list.
fn parse<'a>(
    text: &'a str,
    file: &Path,
) -> Result<Vec<(&'a str, Option<&'a str>)>, TokenFileError> {
    let mut tokens = Vec::new();
    for (index, line) in text.lines().map(str::trim).enumerate() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (token, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        // Without the mark, a token with a space in it would put its second half in the audit trail.
        let name = rest.trim_start().strip_prefix('#').map(str::trim);
        let is_named_well = name.map_or(rest.is_empty(), |name| !name.contains(char::is_control));
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) || !is_named_well {
            return Err(TokenFileError::BadLine {
                file: file.to_owned(),
                line: index + 1,
            });
        }
        tokens.push((token, name.filter(|name| !name.is_empty())));
    }
    if tokens.is_empty() {
        return Err(TokenFileError::Empty(file.to_owned()));
    }
    Ok(tokens)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::property::seeded())]

        #[test]
        fn no_token_is_empty_and_no_name_or_error_holds_a_line_of_secret(text in "(S3|é|#| |\t|\r|\n|\n\r?X7){0,12}") {
            match parse(&text, Path::new("file")) {
                Ok(tokens) => for (token, name) in tokens {
                    prop_assert!(!token.is_empty() && text.split_whitespace().any(|word| word == token));
                    prop_assert!(!name.unwrap_or_default().contains("X7"));
                },
                Err(error) => prop_assert!(["S3", "X7"].iter().all(|secret| !error.to_string().contains(secret))),
            }
        }

        #[test]
        fn only_the_whole_token_lets_a_caller_in(scheme in "(Bearer|bearer|Basic|) {0,2}", given in "(abc|ab|c| |é){0,2}") {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, "\nabc # ab\n").unwrap();
            let config = ServerConfig {
                token_files: vec![(Role::Read, file.path().to_owned())],
                ..ServerConfig::default()
            };
            let header = scheme + &given;
            let words: Vec<_> = header.split_whitespace().collect();
            let caller = Tokens::default().authorize(&config, Some(header.as_bytes()), Role::Read);
            prop_assert_eq!(caller.is_ok(), matches!(words[..], ["Bearer" | "bearer", "abc"]));
        }
    }
}
