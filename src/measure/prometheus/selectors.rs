//! Finds the series that a query reads. A result carries the time at which it was asked for, so
//! the age of the samples behind it takes a query of its own.

/// Followed by a list of labels in brackets.
const GROUPINGS: [&str; 6] = [
    "by",
    "without",
    "on",
    "ignoring",
    "group_left",
    "group_right",
];
const OTHER_KEYWORDS: [&str; 8] = [
    "and", "or", "unless", "bool", "atan2", "offset", "inf", "nan",
];

/// A query for the time of the newest sample that `query` reads. `None` if it names no metric,
/// or looks at another time than the present.
pub(super) fn newest_sample_query(query: &str) -> Option<String> {
    let mut newest: Vec<String> = Vec::new();
    let mut rest = query;
    while let Some(first) = rest.chars().next() {
        let (token, after) = split_token(rest);
        let next = split_token(after.trim_start()).0;
        let word = token.to_ascii_lowercase();
        rest = after;
        if word == "offset" || first == '@' {
            return None;
        }
        if GROUPINGS.contains(&word.as_str()) && next == "(" {
            rest = after.split_once(')')?.1;
            continue;
        }
        let is_name = first.is_ascii_alphabetic() || "_:".contains(first);
        let is_call = next == "(" || ["by", "without"].contains(&&*next.to_ascii_lowercase());
        let is_keyword = OTHER_KEYWORDS
            .iter()
            .chain(&GROUPINGS)
            .any(|own| *own == word);
        if is_name && !is_call && !is_keyword {
            let labels = if next.starts_with('{') { next } else { "" };
            newest.push(format!("max(timestamp({token}{labels}))"));
        }
    }
    newest.dedup();
    (!newest.is_empty()).then(|| newest.join(" or "))
}

/// A word, a string, a comment, all between braces or square brackets, or else one character.
fn split_token(text: &str) -> (&str, &str) {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "_:.".contains(c);
    let end = match text.chars().next() {
        None => Some(0),
        Some('#') => text.find('\n'),
        Some('[') => text.find(']').map(|at| at + 1),
        Some('{' | '"' | '\'' | '`') => end_of_quoted(text),
        Some(first) if in_word(first) => text.find(|c| !in_word(c)),
        Some(first) => Some(first.len_utf8()),
    };
    text.split_at(end.unwrap_or(text.len()))
}

/// The end of the string or of the braces that `text` starts with.
fn end_of_quoted(text: &str) -> Option<usize> {
    let in_braces = text.starts_with('{');
    let mut quote = None;
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        match (quote, character) {
            (Some('"' | '\''), '\\') => drop(characters.next()),
            (Some(open), _) if open == character && !in_braces => return Some(at + 1),
            (Some(open), _) if open == character => quote = None,
            (None, '"' | '\'' | '`') => quote = Some(character),
            (None, '}') => return Some(at + 1),
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_series_are_picked_out() {
        for (query, series) in [
            ("job:requests:rate1m", &["job:requests:rate1m"][..]),
            (
                r#"sum by (job) (rate(a {b="}\"{"}[1m])) * 1e3"#,
                &[r#"a{b="}\"{"}"#],
            ),
            (
                "SUM(rate(a[5m:15s])) WITHOUT (pod) or vector(0) # or b",
                &["a"],
            ),
            (r#"label_replace(a, "x", "$1", "y", "b")"#, &["a"]),
            ("a > bool 0.5 * on (job) group_left (zone) b", &["a", "b"]),
            ("a * on (job) group_left b", &["a", "b"]),
        ] {
            let each: Vec<_> = series
                .iter()
                .map(|own| format!("max(timestamp({own}))"))
                .collect();
            assert_eq!(
                newest_sample_query(query),
                Some(each.join(" or ")),
                "{query}"
            );
        }
    }

    #[test]
    fn some_queries_have_no_newest_sample() {
        for query in [
            "vector(3)",
            "a offset 5m",
            "a @ end()",
            r#"{__name__="a"}"#,
            "",
        ] {
            assert_eq!(newest_sample_query(query), None, "{query}");
        }
    }

    proptest::proptest! {
        #[test]
        fn any_text_gives_a_query_for_timestamps_or_none(query in r#"[ab{}\[\]()"'`\\#é \n]{0,30}"#) {
            let found = newest_sample_query(&query);
            assert!(found.is_none_or(|found| found.starts_with("max(timestamp(")));
        }
    }
}
