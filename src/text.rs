//! Turns the bytes of a file, as people save them, into text.

/// Decodes UTF-8, or UTF-16 with a byte-order mark; anything else is read as Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let (text, _, malformed) = encoding_rs::UTF_8.decode(bytes);
    let text = if malformed {
        encoding_rs::WINDOWS_1252.decode(bytes).0
    } else {
        text
    };
    Ok(text.into_owned())
}
