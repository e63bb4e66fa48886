//! Turns the bytes of a file, as people save them, into text.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Starts of files that are often mistaken for text, with the mend for each.
const NOT_TEXT: [(&[u8], &str); 7] = [
    (b"\x1f\x8b", "is compressed with gzip; unpack it first"),
    (
        b"\x28\xb5\x2f\xfd",
        "is compressed with zstd; unpack it first",
    ),
    (
        b"PK\x03\x04",
        "is a workbook or a ZIP archive; save it as CSV, or unpack it",
    ),
    (b"\xd0\xcf\x11\xe0", "is an Excel workbook; save it as CSV"),
    (b"PAR1\x15", "is a Parquet file; export it as CSV"),
    (b"\xff\xfe\0\0", "is in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "is in UTF-32; save it as UTF-8"),
];

pub(crate) struct Decoded {
    pub text: String,
    /// The file is not Unicode and no code page was named, so Windows-1252 was assumed.
    pub guessed: bool,
}

/// Reads a file or a pipe of at most `limit` bytes. A larger file is refused without being read.
pub(crate) fn read(file: &Path, limit: u64, encoding: Option<&str>) -> Result<Decoded, String> {
    let unreadable = |error| format!("cannot be read: {error}; check the path");
    let too_large = || {
        format!(
            "is larger than the limit of {} MiB; use a part of it",
            limit >> 20
        )
    };
    let opened = std::fs::File::open(file).map_err(unreadable)?;
    let size = opened.metadata().map_err(unreadable)?.len();
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    opened
        .take(limit + 1)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    decode_as(bytes, encoding)
}

/// Decodes a configuration file. No flag names its code page, so outside comments only what looks
/// like Western European text is taken as Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let Decoded { mut text, guessed } = decode_as(bytes.to_vec(), None)?;
    if !text.contains('\n') {
        text = text.replace('\r', "\n");
    }
    let foreign = |line: &str| !looks_western(without_comment(line));
    match text.lines().position(foreign).filter(|_| guessed) {
        Some(index) => Err(format!(
            "line {} is not UTF-8, and its code page cannot be told; save the file as UTF-8",
            index + 1
        )),
        None => Ok(text),
    }
}

/// A byte-order mark overrules `encoding`, and `encoding` overrules every guess.
pub(crate) fn decode_as(bytes: Vec<u8>, encoding: Option<&str>) -> Result<Decoded, String> {
    if let Some((_, mend)) = NOT_TEXT.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err((*mend).to_owned());
    }
    let named = encoding.map(code_page).transpose()?;
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let mut guessed = false;
    let mut text = match marked.or(named).or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) if encoding != encoding_rs::UTF_8 => {
            let (text, _, malformed) = encoding.decode(&bytes);
            if malformed {
                let name = encoding.name();
                return Err(format!(
                    "is cut short or is not valid {name}; save it again as UTF-8"
                ));
            }
            text.into_owned()
        }
        _ => String::from_utf8(bytes).unwrap_or_else(|error| {
            guessed = true;
            with_legacy_bytes(error.as_bytes())
        }),
    };
    if text.contains('\0') {
        return Err("holds binary data, not text; is it the right file?".to_owned());
    }
    // Joined files keep their marks, and `copy a + b` on Windows ends the result with Ctrl-Z.
    if text.contains('\u{feff}') {
        text.retain(|letter| letter != '\u{feff}');
    }
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(Decoded { text, guessed })
}

fn code_page(name: &str) -> Result<&'static Encoding, String> {
    let label = match name.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => name,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        format!("--encoding {name:?} is unknown; write a name such as windows-1251, shift_jis or utf-16le")
    })
}

/// Mostly ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero = |skip| {
        let zeros = start
            .iter()
            .skip(skip)
            .step_by(2)
            .filter(|byte| **byte == 0);
        zeros.count() * 4 > start.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

/// Keeps what is valid UTF-8, since one edit in an old editor leaves a file with both.
fn with_legacy_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}

/// Western words have an accent here and there; other scripts come out as runs of them.
fn looks_western(text: &str) -> bool {
    let plausible = |letter: char| letter.is_alphabetic() || "€£§°–—‘’“”«»\u{a0}".contains(letter);
    text.split(|letter: char| letter.is_ascii())
        .all(|run| run.chars().count() <= 2 && run.chars().all(plausible))
}

fn without_comment(line: &str) -> &str {
    let mut quote = None;
    let mut letters = line.char_indices();
    while let Some((index, letter)) = letters.next() {
        match (quote, letter) {
            (None, '#') => return &line[..index],
            (None, '"' | '\'') => quote = Some(letter),
            (Some('"'), '\\') => _ = letters.next(),
            (Some(open), _) if open == letter => quote = None,
            _ => {}
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "path = \"Größe\" # é\r\n";

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let little: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            TEXT.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", TEXT.as_bytes(), b"\x1a"].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
            b"path = \"Gr\xf6\xdfe\" # \xe9\r\n".to_vec(),
            b"path = \"Gr\xc3\xb6\xc3\x9fe\" # \xe9\r\n".to_vec(),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok(TEXT), "{bytes:?}");
        }
    }

    #[test]
    fn an_unknown_code_page_matters_only_outside_comments() {
        assert!(decode(b"a = 1 # \xef\xf3\xf2\xfc\n").is_ok());
        let error = decode(b"a = 1\npath = \"#\xef\xf3\xf2\xfc\"\n").unwrap_err();
        assert!(
            error.contains("line 2") && error.contains("UTF-8"),
            "{error}"
        );
        let named = decode_as(b"\xef\xf3\xf2\xfc".to_vec(), Some("cp1251")).unwrap();
        assert_eq!((named.text.as_str(), named.guessed), ("путь", false));
    }

    #[test]
    fn what_is_not_text_is_named() {
        for (bytes, cause) in [
            (&b"\x1f\x8b\x08"[..], "gzip"),
            (b"PK\x03\x04", "workbook"),
            (b"\xff\xfea\0b", "cut short"),
            (b"abcdefgh\0", "binary"),
        ] {
            assert!(decode(bytes).unwrap_err().contains(cause), "{cause}");
        }
    }

    #[test]
    fn a_file_past_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len((1 << 20) + 1).unwrap();
        let error = read(file.path(), 1 << 20, None).err().unwrap();
        assert!(error.contains("limit of 1 MiB"), "{error}");
    }

    proptest::proptest! {
        #![proptest_config(crate::property::seeded())]

        #[test]
        fn any_bytes_give_text_without_marks_or_a_refusal(
            start in proptest::sample::select(vec![&b""[..], b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"]),
            rest in proptest::collection::vec(proptest::num::u8::ANY, 0..12),
        ) {
            if let Ok(text) = decode(&[start, &rest].concat()) {
                assert!(!text.contains(['\0', '\u{feff}']), "{text:?}");
            }
        }
    }
}
