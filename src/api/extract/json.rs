//! JSON text to a typed value, or to a problem that names the field and the mend.

use axum::http::StatusCode;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;

use super::strict::Strict;
use crate::api::limits::NESTING;
use crate::api::problem::Problem;
use crate::config::suggestion;

fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

pub(super) fn starts_array(bytes: &[u8]) -> bool {
    without_mark(bytes).trim_ascii_start().starts_with(b"[")
}

pub(super) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Problem> {
    let malformed = |cause: &serde_json::Error| {
        let detail = format!("the body is not JSON: {cause}; correct it there");
        Problem::new(StatusCode::BAD_REQUEST, detail)
    };
    if depth(bytes) > NESTING {
        let detail =
            format!("the body nests deeper than {NESTING} levels; see /openapi.json for its shape");
        return Err(Problem::new(StatusCode::BAD_REQUEST, detail));
    }
    let mut input = serde_json::Deserializer::from_slice(without_mark(bytes));
    let value = serde_path_to_error::deserialize(Strict(&mut input)).map_err(|error| {
        if !error.inner().is_data() {
            return malformed(error.inner());
        }
        let text = error.inner().to_string();
        let message = text
            .rsplit_once(" at line ")
            .map_or(&*text, |(message, _)| message);
        let mut field = String::new();
        for segment in error.path() {
            match segment {
                Segment::Seq { index } => field += &format!("[{index}]"),
                Segment::Map { key } => field = member(&field, key),
                Segment::Enum { .. } | Segment::Unknown => {}
            }
        }
        invalid_value(&field, message)
    })?;
    input.end().map_err(|error| malformed(&error))?;
    Ok(value)
}

/// `classes.browse` from `classes` and `browse`.
pub(crate) fn member(parent: &str, name: &str) -> String {
    match parent {
        "" => name.to_owned(),
        _ => format!("{parent}.{name}"),
    }
}

/// Rewords serde's messages, which speak of Rust's types.
pub(super) fn invalid_value(field: &str, message: &str) -> Problem {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match (message.split(" `").next(), quoted.split_first()) {
        (Some("unknown field"), Some((given, known))) => {
            Problem::invalid(field, format!("is unknown; {}", suggestion(given, known)))
        }
        (Some("unknown variant"), Some((given, known))) => {
            let mend = suggestion(given, known);
            Problem::invalid(field, format!("`{given}` is unknown; {mend}"))
        }
        (Some("missing field"), Some((name, _))) => {
            Problem::invalid(&member(field, name), "is missing; add it")
        }
        (Some("duplicate field"), Some((name, _))) => {
            Problem::invalid(&member(field, name), "is given twice; remove one")
        }
        _ => {
            let (found, expected) = message.rsplit_once(", expected ").unwrap_or_default();
            let wanted = match expected {
                "" => return Problem::invalid(field, message),
                "u32" => "a whole number from 0 to 4294967295",
                "u64" | "usize" => "a whole number, 0 or more",
                "f64" => "a number",
                "a sequence" => "an array",
                _ if expected == "a map" || expected.starts_with("struct ") => "an object",
                _ => expected,
            };
            Problem::invalid(field, format!("{found}; send {wanted}"))
        }
    }
}

/// The deepest nesting of arrays and objects.
pub(super) fn depth(json: &[u8]) -> usize {
    let (mut level, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (true, b'\\') => drop(bytes.next()),
            (_, b'"') => in_string = !in_string,
            (false, b'[' | b'{') => level += 1,
            (false, b']' | b'}') => level = level.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(level);
    }
    deepest
}
