//! Configuration errors that name the file, the line, the key and the mend.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::de::{DeTable, DeValue};

/// A wrong value, by its key relative to the section being read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Invalid {
    key: Vec<String>,
    message: String,
}

impl Invalid {
    /// An empty `key` blames the section itself.
    pub(crate) fn new(key: &str, message: impl Into<String>) -> Self {
        Self {
            key: Vec::new(),
            message: message.into(),
        }
        .under(key)
    }

    /// Puts one more name, or an array index, in front of the key.
    pub(crate) fn under(mut self, name: impl ToString) -> Self {
        let name = name.to_string();
        if !name.is_empty() {
            self.key.insert(0, name);
        }
        self
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if !self.key.is_empty() {
            write!(formatter, "{}: ", self.key.join("."))?;
        }
        formatter.write_str(&self.message)
    }
}

/// Fails with `message` at `key` unless `holds`.
pub(crate) fn require(holds: bool, key: &str, message: impl Into<String>) -> Result<(), Invalid> {
    if holds {
        Ok(())
    } else {
        Err(Invalid::new(key, message))
    }
}

/// Reads one section into a struct that denies unknown fields, keeping the key of any error.
pub(crate) fn section<T: DeserializeOwned>(value: impl Into<toml::Value>) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value.into()).map_err(|error| {
        let name = |segment: &Segment| match segment {
            Segment::Seq { index } => Some(index.to_string()),
            Segment::Map { key } => Some(key.clone()),
            Segment::Enum { .. } | Segment::Unknown => None,
        };
        Invalid {
            key: error.path().iter().filter_map(name).collect(),
            message: in_plain_words(error.inner().message()),
        }
    })
}

/// "did you mean …?" for the nearest of `known`, or else all of them.
pub(crate) fn suggestion(given: &str, known: &[&str]) -> String {
    let given = given.to_lowercase();
    let likeness = |name: &&&str| (strsim::jaro_winkler(&given, name) * 100.0) as u32;
    match known
        .iter()
        .max_by_key(likeness)
        .filter(|name| likeness(name) >= 80)
    {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "remove it".to_owned(),
        None => format!("use one of `{}`", known.join("`, `")),
    }
}

/// Rewords serde's messages, which speak of fields and Rust's types.
fn in_plain_words(message: &str) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((given, known)) if message.starts_with("unknown field") => {
            format!("unknown key; {}", suggestion(given, known))
        }
        Some((given, known)) if message.starts_with("unknown variant") => {
            format!("unknown value `{given}`; {}", suggestion(given, known))
        }
        Some((key, _)) if message.starts_with("missing field") => {
            format!("`{key}` is missing; add it")
        }
        _ => {
            let (found, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
            let wanted = match expected {
                "u8" | "u16" | "u32" | "u64" | "usize" => {
                    "a whole number, 0 or more, without quotes"
                }
                "f64" => "a number without quotes",
                "a sequence" => "a list in [square brackets]",
                "a map" => "a table",
                _ if expected.starts_with("struct ") => "a table",
                _ => return message.to_owned(),
            };
            format!("{found}; write {wanted}")
        }
    }
}

/// Why a configuration file was refused.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ConfigError {
    file: PathBuf,
    line: Option<usize>,
    message: String,
}

impl ConfigError {
    pub(super) fn new(file: &Path, line: Option<usize>, message: impl ToString) -> Self {
        Self {
            file: file.to_owned(),
            line,
            message: message.to_string(),
        }
    }

    /// Finds the line of the key, or of the nearest section above it that is written out.
    pub(super) fn locate(file: &Path, text: &str, invalid: &Invalid) -> Self {
        let mut offset = None;
        if let Ok(root) = DeTable::parse(text) {
            let root = DeValue::Table(root.into_inner());
            let mut value = &root;
            for name in &invalid.key {
                let by_index = || value.get(name.parse::<usize>().ok()?);
                let Some(child) = value.get(name.as_str()).or_else(by_index) else {
                    break;
                };
                offset = Some(child.span().start);
                value = child.get_ref();
            }
        }
        Self::new(file, offset.map(|offset| line_of(text, offset)), invalid)
    }
}

pub(super) fn line_of(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.file.display())?;
        if let Some(line) = self.line {
            write!(formatter, ":{line}")?;
        }
        write!(formatter, ": {}", self.message)
    }
}

impl std::error::Error for ConfigError {}
