//! Which file names which, from the text of the sources. A name is followed through re-exports to
//! the file that defines it. Tests are left out, and a call of a method is not seen.

use std::collections::{BTreeMap, BTreeSet};

/// A file, as its path from the crate's root.
pub type Module = Vec<String>;

pub struct Sources(BTreeMap<Module, File>);

#[derive(Default)]
struct File {
    words: BTreeSet<String>,
    defined: BTreeSet<String>,
    children: Vec<String>,
    uses: Vec<Use>,
    /// The paths written outside `use`.
    paths: Vec<Vec<String>>,
}

struct Use {
    path: Vec<String>,
    /// What it is called here, or `*`.
    name: String,
    is_export: bool,
}

impl Sources {
    /// `read` gives the text of a file under `src/`.
    pub fn read(read: &dyn Fn(&str) -> Option<String>) -> Self {
        let (mut files, mut open) = (BTreeMap::new(), vec![Module::new()]);
        while let Some(module) = open.pop() {
            let stem = if module.is_empty() {
                "lib".to_owned()
            } else {
                module.join("/")
            };
            let text = read(&format!("{stem}.rs")).or_else(|| read(&format!("{stem}/mod.rs")));
            let file = File::parse(&without_tests(&tokens(&text.expect(&stem))));
            open.extend(file.children.iter().map(|child| within(&module, child)));
            files.insert(module, file);
        }
        Self(files)
    }

    pub fn top_modules(&self) -> impl Iterator<Item = &str> {
        self.0[&Module::new()].children.iter().map(String::as_str)
    }

    /// Each file with each other file that it names.
    pub fn imports(&self) -> BTreeSet<(Module, Module)> {
        let mut imports = BTreeSet::new();
        for (module, file) in &self.0 {
            let mut targets =
                Vec::from_iter(file.paths.iter().map(|path| self.follow(module, path)));
            for import in &file.uses {
                let target = self.follow(module, &import.path);
                // A folder that offers its own files' items does not use them.
                let is_offer = |target: &Module| import.is_export && target.starts_with(module);
                let Some(target) = target.filter(|target| !is_offer(target)) else {
                    continue;
                };
                if import.name == "*" {
                    let foreign = file.words.difference(&file.defined);
                    let types = foreign.filter(|word| word.starts_with(char::is_uppercase));
                    targets.extend(types.map(|name| self.find(&target, name)));
                }
                targets.push(Some(target));
            }
            let others = targets
                .into_iter()
                .flatten()
                .filter(|target| target != module);
            imports.extend(others.map(|target| (module.clone(), target)));
        }
        imports
    }

    /// The file in which a path ends, if it is of this crate.
    fn follow(&self, from: &Module, path: &[String]) -> Option<Module> {
        let (mut here, mut is_inside) = (from.clone(), false);
        for step in path {
            match step.as_str() {
                "crate" => here.clear(),
                "super" => drop(here.pop()),
                "self" => {}
                name if self.0[&here].children.contains(step) => here = within(&here, name),
                name if is_inside => return self.find(&here, name).or(Some(here)),
                // A name that this file imported, or else another crate.
                name => {
                    let import = self.0[&here]
                        .uses
                        .iter()
                        .find(|import| import.name == name && import.path[0] != name)?;
                    return self.follow(from, &[&import.path, &path[1..]].concat());
                }
            }
            is_inside = true;
        }
        Some(here)
    }

    /// The file that defines what `module` knows by `name`.
    fn find(&self, module: &Module, name: &str) -> Option<Module> {
        let file = &self.0[module];
        if let Some(import) = file.uses.iter().find(|import| import.name == name) {
            return self.follow(module, &import.path);
        }
        if file.defined.contains(name) {
            return Some(module.clone());
        }
        let globs = file.uses.iter().filter(|import| import.name == "*");
        globs
            .filter_map(|import| self.follow(module, &import.path))
            .filter(|inner| inner.len() > module.len())
            .filter(|inner| {
                self.0[inner]
                    .uses
                    .iter()
                    .all(|import| import.is_export || import.name != name)
            })
            .find_map(|inner| self.find(&inner, name))
    }
}

fn within(module: &Module, child: &str) -> Module {
    [&module[..], &[child.to_owned()]].concat()
}

fn is_word(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphanumeric() || c == '_')
}

impl File {
    fn parse(tokens: &[&str]) -> Self {
        let mut file = Self::default();
        let (mut rest, mut previous) = (tokens, "");
        while let [first, after @ ..] = rest {
            rest = match rest {
                ["pub", "(", "in", ..] => {
                    &rest[rest.iter().position(|token| *token == ")").unwrap()..]
                }
                ["mod", name, ";", ..] => {
                    file.children.push(name.to_string());
                    after
                }
                ["use", next, ..] if *next != "<" => {
                    file.parse_use(after, Vec::new(), ["pub", ")"].contains(&previous))
                }
                [
                    "struct" | "enum" | "trait" | "type" | "fn" | "const" | "static",
                    name,
                    ..,
                ] => {
                    file.defined.insert(name.to_string());
                    after
                }
                [word, "::", ..] if is_word(word) && previous != "::" => {
                    let length = rest
                        .chunks(2)
                        .take_while(|pair| pair.get(1) == Some(&"::"))
                        .count();
                    let steps = rest.iter().step_by(2).take(length + 1);
                    file.paths.push(steps.map(ToString::to_string).collect());
                    after
                }
                _ => after,
            };
            file.words.insert(first.to_string());
            previous = first;
        }
        file
    }

    /// Reads one branch of a `use`, and gives what follows it.
    fn parse_use<'a>(
        &mut self,
        mut rest: &'a [&'a str],
        mut path: Vec<String>,
        is_export: bool,
    ) -> &'a [&'a str] {
        while let [step, "::", after @ ..] = rest {
            path.push(step.to_string());
            rest = after;
        }
        let (last, name, after) = match rest {
            ["{", ..] => {
                while rest[0] != "}" {
                    rest = match &rest[1..] {
                        end @ ["}", ..] => end,
                        branch => self.parse_use(branch, path.clone(), is_export),
                    };
                }
                return &rest[1..];
            }
            [last, "as", name, after @ ..] => (*last, Some(name.to_string()), after),
            ["*", after @ ..] => ("self", Some("*".to_owned()), after),
            [last, after @ ..] => (*last, None, after),
            [] => panic!("a `use` does not end"),
        };
        path.extend((last != "self").then(|| last.to_owned()));
        let name = name.unwrap_or_else(|| path[path.len() - 1].clone());
        self.uses.push(Use {
            path,
            name,
            is_export,
        });
        after
    }
}

/// Drops each item that is marked `#[cfg(test)]`.
fn without_tests<'a>(mut rest: &[&'a str]) -> Vec<&'a str> {
    let mut kept = Vec::new();
    while let [first, after @ ..] = rest {
        let ["#", "[", "cfg", "(", "test", ")", "]", item @ ..] = rest else {
            kept.push(*first);
            rest = after;
            continue;
        };
        let mut depth = 0;
        let end = item.iter().position(|token| {
            depth += i32::from(["{", "(", "["].contains(token));
            depth -= i32::from(["}", ")", "]"].contains(token));
            depth < 1 && ["}", ";"].contains(token)
        });
        rest = &item[end.map_or(item.len(), |end| end + 1)..];
    }
    kept
}

/// Words, `::` and single marks, without comments and quoted text.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        if let Some(length) = ignored(text) {
            text = &text[length..];
            continue;
        }
        let length = match text.find(|c: char| !c.is_alphanumeric() && c != '_') {
            _ if text.starts_with("::") => 2,
            Some(0) => first.len_utf8(),
            end => end.unwrap_or(text.len()),
        };
        tokens.extend((!first.is_whitespace()).then_some(&text[..length]));
        text = &text[length..];
    }
    tokens
}

/// The length of the comment, string or character with which `text` starts.
fn ignored(text: &str) -> Option<usize> {
    let through = |start: usize, end: &str| {
        Some(
            text[start..]
                .find(end)
                .map_or(text.len(), |at| start + at + end.len()),
        )
    };
    let raw = text.strip_prefix("br").or(text.strip_prefix('r'));
    if let Some((hashes, _)) = raw.and_then(|raw| raw.split_once(|c| c != '#'))
        && let Some(inside) = raw?[hashes.len()..].strip_prefix('"')
    {
        return through(text.len() - inside.len(), &format!("\"{hashes}"));
    }
    let mut start = text.chars();
    match [start.next(), start.next(), start.next()] {
        [Some('/'), Some('/'), _] => through(2, "\n"),
        [Some('/'), Some('*'), _] => through(2, "*/"),
        [Some('\''), Some('\\'), _] => through(3, "'"),
        [Some('\''), Some(letter), Some('\'')] => Some(letter.len_utf8() + 2),
        [Some('"'), ..] => {
            let mut is_escaped = false;
            let end = text[1..].find(|c| {
                let is_end = c == '"' && !is_escaped;
                is_escaped = c == '\\' && !is_escaped;
                is_end
            });
            Some(end? + 2)
        }
        _ => None,
    }
}
