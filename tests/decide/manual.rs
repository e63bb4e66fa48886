use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::common::{Daemon, Folder, provisiond};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .chain([root.join("README.md")]);
    pages
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// The pieces of `text` between each `open` and the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(open)
        .skip(1)
        .filter_map(move |rest| Some(rest.split_once(close)?.0))
}

#[test]
fn every_configuration_shown_is_valid() {
    let (mut checked, mut refusals) = (0, Vec::new());
    for (page, text) in pages() {
        for block in between(&text, "```toml\n", "```") {
            let folder = Folder::new();
            // `check` reads the files that a configuration names.
            let block = block.replace("= \"/", "= \"./");
            provide_files(&folder, &block);
            let file = folder.write("shown.toml", &block);
            let result = provisiond()
                .args(["check", "--config"])
                .arg(file)
                .output()
                .unwrap();
            if !result.status.success() {
                refusals.push(format!(
                    "{}: {}",
                    page.display(),
                    String::from_utf8_lossy(&result.stderr)
                ));
            }
            checked += 1;
        }
    }
    assert!(refusals.is_empty(), "{}", refusals.concat());
    assert!(checked >= 5, "only {checked} were found");
}

fn provide_files(folder: &Folder, config: &str) {
    let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    for name in between(config, "_file = \"", "\"").chain(between(config, "\nfile = \"", "\"")) {
        let is_for = |key: &str| config.contains(&format!("{key}_file = \"{name}\""));
        let content = match name {
            _ if name.ends_with(".csv") => "id,cpu,memory,bandwidth\na,64,256,1000\n".to_owned(),
            _ if is_for("key") => identity.signing_key.serialize_pem(),
            _ if is_for("cert") || is_for("certificate") || is_for("ca") => identity.cert.pem(),
            _ if is_for("url") => "postgres://provisiond@127.0.0.1/provisiond".to_owned(),
            _ => format!("a-long-enough-secret-for-{}", name.replace(['/', '.'], "-")),
        };
        fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
        folder.write(name, content);
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    let mut broken = Vec::new();
    for (page, text) in pages() {
        for link in between(&text, "](", ")").filter(|link| !link.contains("://")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = |text: String| {
                text.lines().any(|line| {
                    line.starts_with('#') && anchor(line.trim_start_matches('#')) == wanted
                })
            };
            if !target.exists()
                || !(wanted.is_empty() || fs::read_to_string(&target).is_ok_and(has_heading))
            {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_reason_code_is_explained_and_every_warning_has_its_mend() {
    let document = Daemon::demo(&[]).get("/openapi.json").ok();
    let codes = document["components"]["schemas"]["ReasonCode"]["enum"].as_array();
    let codes = BTreeSet::from_iter(codes.unwrap().iter().filter_map(|code| code.as_str()));
    let page = include_str!("../../docs/reasons.md");
    let rows = page.lines().filter(|line| line.starts_with("| `"));
    let first_cells = rows.filter_map(|row| row.split('|').nth(1));
    let listed =
        BTreeSet::from_iter(first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)));
    let odd = Vec::from_iter(codes.symmetric_difference(&listed));
    assert!(odd.is_empty(), "docs/reasons.md lacks or invents {odd:?}");
    let warnings = between(page, "## Warnings", "## Notes").next().unwrap();
    assert!(!warnings.contains("| |"), "a warning has no mend");
}

#[test]
fn every_commands_help_has_an_example() {
    let help = |arguments: &[&str]| {
        String::from_utf8(
            provisiond()
                .args(arguments)
                .arg("--help")
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let overview = help(&[]);
    let commands: Vec<&str> = between(&overview, "Commands:\n", "\n\n")
        .flat_map(str::lines)
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert!(commands.contains(&"demo"));
    for command in commands.into_iter().filter(|command| *command != "help") {
        let text = help(&[command]);
        let example = text.split_once("Example").map_or("", |(_, rest)| rest);
        assert!(
            example.contains(&format!("provisiond {command}")),
            "{command}"
        );
    }
}
