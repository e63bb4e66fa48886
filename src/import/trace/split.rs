//! What a format that splits its own lines makes of a block.

use crate::import::table::Row;

/// The rows that a log's or JSON's own syntax gave.
#[derive(Default)]
pub(super) struct Split<'a> {
    pub rows: Vec<Row<'a>>,
    /// The bytes of the block that they took.
    pub used: usize,
    pub unreadable: Unreadable,
}

/// Lines that are damaged, or of another format.
#[derive(Default, Clone, Copy)]
pub(super) struct Unreadable {
    pub count: usize,
    pub first: Option<usize>,
}

impl Unreadable {
    /// Empty lines, comments and code fences hold no data to miss.
    pub(super) fn add(&mut self, text: &str, line: usize) {
        let text = text.trim();
        if !text.is_empty() && !text.starts_with(['#', '`']) {
            self.count += 1;
            self.first.get_or_insert(line);
        }
    }
}
