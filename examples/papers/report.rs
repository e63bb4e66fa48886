//! Progress on standard error, and tables on standard output.

use std::io::Write;

use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;

pub struct Report {
    pub effort: u32,
    text: String,
}

impl Report {
    pub fn new(effort: u32) -> Self {
        let text = String::new();
        Self { effort, text }
    }

    /// Works through `cases` on every core, under a progress bar.
    pub fn each<C: Sync, R: Send>(
        &self,
        label: &str,
        cases: &[C],
        work: impl Fn(&C) -> R + Sync,
    ) -> Vec<R> {
        let style = ProgressStyle::with_template("{msg:28} {wide_bar} {pos}/{len}, {eta} left");
        let bar = ProgressBar::new(cases.len() as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_message(label.to_owned());
        bar.tick();
        let results = cases
            .par_iter()
            .map(&work)
            .inspect(|_| bar.inc(1))
            .collect();
        bar.finish_and_clear();
        results
    }

    /// The cells of `header` and of each row are separated by ` | `.
    pub fn table(&mut self, title: &str, header: &str, rows: impl IntoIterator<Item = String>) {
        let rule = "---|".repeat(header.split('|').count());
        self.text += &format!("### {title}\n\n| {header} |\n|{rule}\n");
        for row in rows {
            self.text += &format!("| {row} |\n");
        }
        self.text.push('\n');
    }

    pub fn print(&mut self) -> std::io::Result<()> {
        std::io::stdout().write_all(std::mem::take(&mut self.text).as_bytes())
    }
}

/// Every pair of one of `firsts` and one of `seconds`.
pub fn pairs<A: Copy, B: Copy>(firsts: &[A], seconds: &[B]) -> Vec<(A, B)> {
    let with = |&first: &A| seconds.iter().map(move |&second| (first, second));
    firsts.iter().flat_map(with).collect()
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let add = |(sum, count), value| (sum + value, count + 1.0);
    let (sum, count) = values.into_iter().fold((0.0, 0.0), add);
    sum / count
}

/// The percentage of `items` for which `holds`.
pub fn percentage<T>(items: &[T], holds: impl Fn(&T) -> bool) -> f64 {
    100.0 * mean(items.iter().map(|item| f64::from(holds(item))))
}
