//! Splits text into rows of cells. Unlike a strict CSV parser it takes spaces before a quote, and
//! unlike a lenient one it reports a quote that is never closed, which would swallow later rows.

use std::borrow::Cow;

const MOST_COLUMNS: usize = 20_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Row<'a> {
    /// Where the row starts in the file, from 1.
    pub line: usize,
    /// Trimmed, and without the empty ones at the end.
    pub(super) cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    /// Empty past the row's end.
    pub(crate) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells
            .iter()
            .map(|cell| &**cell)
            .filter(|cell| !cell.is_empty())
    }
}

#[derive(Debug, Clone)]
pub(super) struct Records<'a> {
    rest: &'a str,
    line: usize,
    delimiter: u8,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a str, delimiter: u8) -> Self {
        Self {
            rest: text,
            line: 1,
            delimiter,
        }
    }

    /// Reads the next row that is not empty, or returns false at the end.
    pub(super) fn next_into(&mut self, row: &mut Row<'a>) -> Result<bool, String> {
        row.cells.clear();
        while row.cells.is_empty() {
            if self.rest.is_empty() {
                return Ok(false);
            }
            row.line = self.line;
            loop {
                row.cells.push(self.cell()?);
                if row.cells.len() > MOST_COLUMNS {
                    return Err(format!(
                        "line {} has more than {MOST_COLUMNS} columns; is this a table?",
                        row.line
                    ));
                }
                if !self.pass_separator() {
                    break;
                }
            }
            while row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
        }
        Ok(true)
    }

    /// True after a delimiter, false after the end of a line.
    fn pass_separator(&mut self) -> bool {
        let (length, same_row) = match self.rest.as_bytes() {
            [] => (0, false),
            [b'\r', b'\n', ..] => (2, false),
            [b'\r' | b'\n', ..] => (1, false),
            _ => (1, true),
        };
        self.rest = &self.rest[length..];
        self.line += usize::from(!same_row);
        same_row
    }

    fn cell(&mut self) -> Result<Cow<'a, str>, String> {
        if let Some(inside) = self.rest.trim_start_matches(' ').strip_prefix('"')
            && let Some(cell) = self.quoted(inside)?
        {
            return Ok(cell);
        }
        let (cell, rest) = self.rest.split_at(self.cell_length(self.rest));
        self.rest = rest;
        Ok(Cow::Borrowed(cell.trim()))
    }

    fn cell_length(&self, text: &str) -> usize {
        let ends = |byte| byte == self.delimiter || byte == b'\n' || byte == b'\r';
        text.bytes().position(ends).unwrap_or(text.len())
    }

    /// `None` when the quotes are part of the text, as in `"GET /" 200`.
    fn quoted(&mut self, inside: &'a str) -> Result<Option<Cow<'a, str>>, String> {
        let line = self.line;
        let unclosed =
            || format!("line {line}: a quote is opened and not closed; close or remove it");
        let mut end = 0;
        loop {
            end += inside[end..].find('"').ok_or_else(unclosed)?;
            if !inside[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let (cell, after) = (&inside[..end], &inside[end + 1..]);
        let breaks = cell.bytes().filter(|byte| *byte == b'\n').count();
        let (trailing, rest) = after.split_at(self.cell_length(after));
        if !trailing.trim().is_empty() {
            return if breaks == 0 {
                Ok(None)
            } else {
                Err(unclosed())
            };
        }
        self.rest = rest;
        self.line += breaks;
        Ok(Some(if cell.contains('"') {
            Cow::Owned(cell.trim().replace("\"\"", "\""))
        } else {
            Cow::Borrowed(cell.trim())
        }))
    }
}
