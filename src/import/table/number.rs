//! Numbers with either decimal mark, thousands separators and units.

/// The mark between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    fn of(mark: char) -> Option<Self> {
        match mark {
            '.' => Some(Self::Point),
            ',' => Some(Self::Comma),
            _ => None,
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }
}

/// Whether a cell says that it has no value.
pub(crate) fn is_missing(cell: &str) -> bool {
    const MARKERS: [&str; 13] = [
        "",
        "null",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "none",
        "nil",
        "undefined",
        "no data",
        "-",
        "–",
        "\\N",
    ];
    MARKERS
        .iter()
        .any(|marker| marker.eq_ignore_ascii_case(cell))
}

/// What one number tells of the file's decimal mark.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    None,
    Proves(Decimal),
    /// As in 1.234: this mark is the decimal mark or separates thousands.
    Either(Decimal),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Number<'a> {
    /// With [`Evidence::Either`], the larger reading.
    pub value: f64,
    pub evidence: Evidence,
    pub unit: &'a str,
}

impl<'a> Number<'a> {
    pub(super) fn parse(cell: &'a str) -> Option<Self> {
        let unsigned = cell.strip_prefix(['-', '−', '+']);
        let sign = if cell.starts_with(['-', '−']) {
            -1.0
        } else {
            1.0
        };
        let (digits, rest) = split_digits(unsigned.unwrap_or(cell));
        let (exponent, unit) = split_exponent(rest);
        let unit = unit.trim_start();
        if !unit
            .chars()
            .all(|letter| letter.is_alphabetic() || " /%".contains(letter))
        {
            return None;
        }
        let (plain, mut evidence) = without_separators(digits)?;
        let value: f64 = match (exponent, evidence) {
            ("", _) => plain.parse().ok()?,
            (_, Evidence::Either(mark)) => {
                evidence = Evidence::Proves(mark);
                format!("{}{exponent}", digits.replace(',', "."))
                    .parse()
                    .ok()?
            }
            _ => format!("{plain}{exponent}").parse().ok()?,
        };
        // Adding zero turns -0 into 0.
        value.is_finite().then_some(Self {
            value: sign * value + 0.0,
            evidence,
            unit,
        })
    }
}

/// Digits, with the marks that stand between them.
fn split_digits(text: &str) -> (&str, &str) {
    let is_digit_at = |index: usize| text.as_bytes().get(index).is_some_and(u8::is_ascii_digit);
    let belongs = |(index, letter): &(usize, char)| {
        letter.is_ascii_digit()
            || (".,' ’\u{a0}\u{202f}\u{2009}".contains(*letter)
                && is_digit_at(index + letter.len_utf8()))
    };
    let end = text.char_indices().find(|found| !belongs(found));
    text.split_at(end.map_or(text.len(), |(index, _)| index))
}

fn split_exponent(text: &str) -> (&str, &str) {
    let Some(signed) = text.strip_prefix(['e', 'E']) else {
        return ("", text);
    };
    let digits = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let rest = digits.trim_start_matches(|letter: char| letter.is_ascii_digit());
    text.split_at(if rest.len() == digits.len() {
        0
    } else {
        text.len() - rest.len()
    })
}

/// The digits as Rust reads them, or `None` if the marks make no sense.
fn without_separators(digits: &str) -> Option<(std::borrow::Cow<'_, str>, Evidence)> {
    let is_mark = |letter: char| !letter.is_ascii_digit();
    let Some((at, last)) = digits.char_indices().rfind(|(_, letter)| is_mark(*letter)) else {
        return Some((digits.into(), Evidence::None));
    };
    let (before, after) = (&digits[..at], &digits[at + last.len_utf8()..]);
    let bare = |text: &str| text.replace(is_mark, "");
    let first = before.chars().find(|letter| is_mark(*letter));
    match (first, Decimal::of(last)) {
        (None, Some(mark)) if is_grouped(digits, last) => {
            Some((bare(digits).into(), Evidence::Either(mark)))
        }
        (None, Some(Decimal::Point)) => Some((digits.into(), Evidence::Proves(Decimal::Point))),
        (None, Some(Decimal::Comma)) => Some((
            digits.replace(',', ".").into(),
            Evidence::Proves(Decimal::Comma),
        )),
        (Some(first), Some(mark)) if first != last => is_grouped(before, first).then(|| {
            (
                format!("{}.{after}", bare(before)).into(),
                Evidence::Proves(mark),
            )
        }),
        (_, mark) => {
            let evidence = mark.map_or(Evidence::None, |mark| Evidence::Proves(mark.other()));
            is_grouped(digits, last).then(|| (bare(digits).into(), evidence))
        }
    }
}

/// As in 1,234,567, or 12,34,567 in India.
fn is_grouped(digits: &str, separator: char) -> bool {
    let mut groups = digits.split(separator);
    let sized = |group: &str, least| {
        (least..=3).contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    groups
        .next()
        .is_some_and(|first| sized(first, 1) && !first.starts_with('0'))
        && groups.next_back().is_some_and(|last| sized(last, 3))
        && groups.all(|group| sized(group, 2))
}
