//! What copying from a web page, a chat or a word processor does to a configuration.

use std::borrow::Cow;

/// Calls `visit` with the offset of each letter that is outside strings and comments.
fn outside_strings(text: &str, mut visit: impl FnMut(usize, char)) {
    let mut at = 0;
    while let Some(letter) = text[at..].chars().next() {
        let rest = &text[at..];
        let quote = ["\"\"\"", "'''", "\"", "'"]
            .into_iter()
            .find(|quote| rest.starts_with(quote));
        at += match quote {
            Some(quote) => string_length(rest, quote),
            None if letter == '#' => rest.find('\n').unwrap_or(rest.len()),
            None => {
                visit(at, letter);
                letter.len_utf8()
            }
        };
    }
}

/// A string on one line ends with that line at the latest.
fn string_length(text: &str, quote: &str) -> usize {
    let mut letters = text.char_indices().skip(quote.len());
    while let Some((at, letter)) = letters.next() {
        match letter {
            '\\' if quote.starts_with('"') => _ = letters.next(),
            '\n' if quote.len() == 1 => return at,
            _ if text[at..].starts_with(quote) => {
                // A long string may end in one or two quotes of its own.
                let run = text[at..]
                    .chars()
                    .take_while(|next| *next == letter)
                    .count();
                return at + if quote.len() == 1 { 1 } else { run };
            }
            _ => {}
        }
    }
    text.len()
}

/// The text with plain spaces for odd ones, and with code fences as comments. Strings and the
/// numbers of lines stay as they are, and so does all valid TOML.
pub(super) fn tidied(text: &str) -> Cow<'_, str> {
    if text.is_ascii() && !text.contains(['`', '~']) {
        return text.into();
    }
    let (mut tidy, mut copied) = (String::new(), 0);
    outside_strings(text, |at, letter| {
        let starts_line = || {
            let before = text[..at].trim_end_matches([' ', '\t']);
            before.is_empty() || before.ends_with('\n')
        };
        let is_fence = ["```", "~~~"]
            .iter()
            .any(|fence| text[at..].starts_with(fence));
        let replacement = match letter {
            _ if is_fence && starts_line() => "#",
            _ if letter.is_whitespace() && !letter.is_ascii() => " ",
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' => "",
            _ => return,
        };
        tidy.extend([&text[copied..at], replacement]);
        copied = at + letter.len_utf8();
    });
    (tidy + &text[copied..]).into()
}

/// What is wrong with a line that is not TOML, where the parser's words would not tell.
pub(super) fn cause(line: &str) -> Option<String> {
    let (mut odd, mut separator) = (None, None);
    outside_strings(line, |_, letter| {
        odd = odd.or((!letter.is_ascii()).then_some(letter));
        separator = separator.or("=:[".contains(letter).then_some(letter));
    });
    let Some(letter) = odd else {
        return (separator == Some(':')).then(|| {
            "this is TOML, not YAML; write `key = value`, with quotes around text".to_owned()
        });
    };
    let mend = match letter {
        '“' | '”' | '„' | '«' | '»' | '‘' | '’' => {
            "type a straight quote, \", in its place"
        }
        '‐'..='―' | '−' => "type a plain hyphen, -, in its place",
        _ => "type it again in ASCII, or put it in quotes",
    };
    Some(format!(
        "`{letter}` (U+{:04X}) cannot stand here; {mend}",
        u32::from(letter)
    ))
}
