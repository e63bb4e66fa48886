//! Imports follow the table in `docs/architecture.md`: down it, never up, and never in a circle.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use imports::{Module, Sources};

/// Here a `mod.rs` counts like any other file. Elsewhere it may hold what its files share, such as
/// a trait, and also choose among them.
const STRICT: [&str; 2] = ["daemon", "decide"];

/// The modules in each row of the table, from the top.
fn rows(page: &str) -> Vec<Vec<&str>> {
    let table = page
        .lines()
        .skip_while(|line| !line.starts_with("| `src/`"));
    let cells = table
        .skip(2)
        .map_while(|line| line.strip_prefix("| ")?.split_once(" |"));
    cells
        .map(|(cell, _)| {
            let entries = cell.split(", ").map(|entry| entry.trim_matches('`'));
            entries
                .map(|entry| entry.trim_end_matches('/').trim_end_matches(".rs"))
                .collect()
        })
        .collect()
}

fn faults(page: &str, sources: &Sources) -> BTreeSet<String> {
    let (rows, imports) = (rows(page), sources.imports());
    let row_of = |module: &str| rows.iter().position(|row| row.contains(&module));
    let mut faults = BTreeSet::new();
    for module in sources
        .top_modules()
        .filter(|module| row_of(module).is_none())
    {
        faults.insert(format!("{module} is missing from the table"));
    }
    for entry in rows.iter().flatten() {
        if sources.top_modules().all(|module| module != *entry) {
            faults.insert(format!("{entry} is in the table, but not in src/"));
        }
    }
    for (from, to) in &imports {
        let row = |module: &Module| row_of(module.first()?);
        if row(from).zip(row(to)).is_some_and(|(from, to)| to < from) {
            faults.insert(format!("{} imports upward from {}", from.join("::"), to[0]));
        }
    }
    faults.extend(circles(&imports));
    faults
}

/// In each folder, the sets of files and sub-folders that all lead to each other.
fn circles(imports: &BTreeSet<(Module, Module)>) -> BTreeSet<String> {
    let mut folders = BTreeMap::<&[String], BTreeSet<(&str, &str)>>::new();
    for (from, to) in imports {
        let depth = from.iter().zip(to).take_while(|(a, b)| a == b).count();
        let is_strict = depth > 0 && STRICT.contains(&from[0].as_str());
        let [a, b] = [from, to].map(|module| {
            module
                .get(depth)
                .map(String::as_str)
                .or(is_strict.then_some("mod"))
        });
        folders.entry(&from[..depth]).or_default().extend(a.zip(b));
    }
    let mut circles = BTreeSet::new();
    for (folder, steps) in &folders {
        for (start, _) in steps {
            let leads_back = |other: &&str| reached(steps, other).contains(start);
            let circle: Vec<_> = reached(steps, start)
                .into_iter()
                .filter(leads_back)
                .collect();
            if !circle.is_empty() {
                let folder = [&["src".to_owned()], *folder].concat().join("/");
                circles.insert(format!("a circle in {folder}: {}", circle.join(", ")));
            }
        }
    }
    circles
}

fn reached<'a>(steps: &BTreeSet<(&'a str, &'a str)>, start: &'a str) -> BTreeSet<&'a str> {
    let (mut reached, mut open) = (BTreeSet::new(), vec![start]);
    while let Some(here) = open.pop() {
        let next = steps
            .iter()
            .filter(|(from, _)| *from == here)
            .map(|(_, to)| *to);
        open.extend(next.filter(|to| reached.insert(*to)));
    }
    reached
}

#[test]
fn imports_go_down_the_table_and_never_in_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let sources = Sources::read(&|file| fs::read_to_string(root.join("src").join(file)).ok());
    assert!(
        sources.imports().len() > 500,
        "the sources were not understood"
    );
    let faults = faults(&page, &sources);
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn each_kind_of_fault_is_seen_however_the_import_is_written() {
    let page = "| `src/` | Job |\n|---|---|\n| `daemon/` | |\n| `low.rs`, `peer.rs` | |\n";
    let sound = [
        (
            "lib.rs",
            "mod daemon; mod low; mod peer; #[cfg(test)] mod aids;",
        ),
        (
            "daemon/mod.rs",
            "mod a; mod b; mod deep; pub(crate) use a::A; pub(crate) use b::*;",
        ),
        ("daemon/a.rs", "use super::{Hub, deep::C}; pub struct A;"),
        ("daemon/b.rs", "use crate::daemon::A; pub struct B;"),
        ("daemon/deep/mod.rs", "mod c; pub use c::C;"),
        (
            "daemon/deep/c.rs",
            "use crate::low::Low; pub(in crate::daemon) struct C;",
        ),
        ("low.rs", "pub struct Low;"),
        ("peer.rs", "use crate::low;"),
    ];
    let with = |changed: &str, more: &str| {
        let read = |file: &str| {
            let text = sound
                .iter()
                .find(|(name, _)| *name == file)
                .map(|(_, text)| *text);
            let more = if file == changed { more } else { "" };
            text.or((file == "new.rs").then_some(""))
                .map(|text| format!("{text}\n{more}"))
        };
        Vec::from_iter(faults(page, &Sources::read(&read))).join("; ")
    };
    let (pair, three) = (
        "a circle in src/daemon: a, b",
        "a circle in src/daemon: a, b, deep",
    );
    for (file, more, fault) in [
        ("lib.rs", "mod new;", "new is missing from the table"),
        (
            "peer.rs",
            "use crate::{low::Low, daemon::{self, A}};",
            "peer imports upward from daemon",
        ),
        (
            "peer.rs",
            "fn f() { super::daemon::A }",
            "peer imports upward from daemon",
        ),
        (
            "low.rs",
            "use crate::peer as other;",
            "a circle in src: low, peer",
        ),
        ("daemon/a.rs", "use super::b::B;", pair),
        ("daemon/a.rs", "use super::B;", pair),
        ("daemon/a.rs", "use super::*; fn f(b: B) {}", pair),
        (
            "daemon/a.rs",
            "const Q: char = '\"'; fn f<'a>(b: &'a super::B) {}",
            pair,
        ),
        ("daemon/deep/c.rs", "use super::super::B;", three),
        (
            "daemon/mod.rs",
            "struct Hub(a::A);",
            "a circle in src/daemon: a, mod",
        ),
        (
            "daemon/a.rs",
            "// super::B\nconst S: &str = r#\"\" super::B\"#;",
            "",
        ),
        (
            "daemon/a.rs",
            "#[cfg(test)] mod tests { use super::super::B; }",
            "",
        ),
    ] {
        assert_eq!(with(file, more), fault, "{file}: {more}");
    }
}
