//! Imports follow the table in `docs/architecture.md`: down it, never up.

use std::fs;
use std::path::{Path, PathBuf};

fn source_files(path: &Path) -> Vec<PathBuf> {
    let is_test = path
        .file_stem()
        .is_some_and(|name| name.to_string_lossy().ends_with("tests"));
    match fs::read_dir(path) {
        _ if is_test => Vec::new(),
        Ok(entries) => entries
            .flat_map(|entry| source_files(&entry.unwrap().path()))
            .collect(),
        Err(_) => [path.to_owned()]
            .into_iter()
            .filter(|path| path.extension().is_some_and(|ending| ending == "rs"))
            .collect(),
    }
}

#[test]
fn no_module_imports_from_a_row_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let first_cells = page
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split_once(" |"))
        .skip(1);
    let rows: Vec<Vec<&str>> = first_cells
        .map(|(cell, _)| {
            cell.split(", ")
                .map(|entry| entry.trim_matches('`'))
                .collect()
        })
        .collect();
    let row_of = |module: &str| {
        rows.iter().position(|row| {
            row.iter()
                .any(|entry| entry.trim_end_matches('/').trim_end_matches(".rs") == module)
        })
    };

    let (mut imports, mut upward) = (0, Vec::new());
    for (row, entries) in rows.iter().enumerate() {
        for file in entries
            .iter()
            .flat_map(|entry| source_files(&root.join("src").join(entry)))
        {
            let text = fs::read_to_string(&file).unwrap();
            let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let product: String = product
                .lines()
                .filter(|line| !line.trim().starts_with("//"))
                .collect();
            for path in product
                .split("crate::")
                .skip(1)
                .filter(|path| !path.starts_with('{'))
            {
                let module = path
                    .split(|c: char| !c.is_alphanumeric() && c != '_')
                    .next()
                    .unwrap();
                imports += 1;
                if row_of(module).is_none_or(|other| other < row) {
                    upward.push(format!("{} uses {module}", file.display()));
                }
            }
        }
    }
    assert!(imports > 100, "the table was not understood");
    assert!(upward.is_empty(), "{upward:#?}");
}
