//! Splits text into rows of cells. Unlike a strict CSV parser it takes spaces before a quote, and
//! unlike a lenient one it reports a quote that is never closed, which would swallow later rows.

use std::borrow::Cow;

use super::TableError;

const MOST_COLUMNS: usize = 20_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Row<'a> {
    /// Where the row starts in the file, from 1.
    pub line: usize,
    /// Trimmed. The empty ones at the end may be left out.
    pub(super) cells: Vec<Cow<'a, str>>,
}

impl<'a> Row<'a> {
    /// For a format that has split its own line.
    pub(crate) fn new(line: usize, cells: Vec<Cow<'a, str>>) -> Self {
        Self { line, cells }
    }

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
    pub(super) fn new(text: &'a str, line: usize, delimiter: u8) -> Self {
        Self {
            rest: text,
            line,
            delimiter,
        }
    }

    /// Leaves out a last row whose quote is still open, and returns its length.
    pub(super) fn drop_open_row(&mut self) -> usize {
        if !self.rest.contains('"') {
            return 0;
        }
        let (mut ahead, mut row) = (self.clone(), Row::default());
        let open = loop {
            let before = ahead.rest;
            match ahead.next_into(&mut row) {
                Ok(true) => {}
                Err(_) if ahead.rest.is_empty() => break before.len(),
                _ => break 0,
            }
        };
        self.rest = &self.rest[..self.rest.len() - open];
        open
    }

    /// Reads the next row that is not empty, or returns false at the end.
    pub(super) fn next_into(&mut self, row: &mut Row<'a>) -> Result<bool, TableError> {
        row.cells.clear();
        while row.cells.is_empty() {
            if self.rest.is_empty() {
                return Ok(false);
            }
            row.line = self.line;
            loop {
                row.cells.push(self.cell()?);
                if row.cells.len() > MOST_COLUMNS {
                    return Err(TableError::TooManyColumns {
                        line: row.line,
                        most: MOST_COLUMNS,
                    });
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

    fn cell(&mut self) -> Result<Cow<'a, str>, TableError> {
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
    fn quoted(&mut self, inside: &'a str) -> Result<Option<Cow<'a, str>>, TableError> {
        let unclosed = TableError::OpenQuote { line: self.line };
        let mut end = 0;
        loop {
            let Some(length) = inside[end..].find('"') else {
                self.rest = "";
                return Err(unclosed);
            };
            end += length;
            if !inside[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let (cell, after) = (&inside[..end], &inside[end + 1..]);
        let breaks = cell.bytes().filter(|byte| *byte == b'\n').count();
        let (trailing, rest) = after.split_at(self.cell_length(after));
        if !trailing.trim().is_empty() {
            return if breaks == 0 { Ok(None) } else { Err(unclosed) };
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
