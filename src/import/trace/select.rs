//! Chooses which columns or series to read, and which class each belongs to.

use super::Reading;
use super::names::{self, Field};
use crate::import::table::{key, listed, quoted, same_name, words};
use crate::model::PoolSettings;

/// A column of numbers, a series, or the rows of a column that share a label.
#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub name: String,
    pub labels: Vec<(String, String)>,
    /// The column's or the series' place in the file, from 1.
    pub number: usize,
}

impl Candidate {
    pub(super) fn title(&self) -> String {
        if self.labels.is_empty() {
            return self.name.clone();
        }
        let labels: Vec<String> = self
            .labels
            .iter()
            .map(|(label, value)| format!("{label}={value}"))
            .collect();
        format!("{}{{{}}}", self.name, labels.join(","))
    }

    fn has_label(&self, given: &str) -> bool {
        let (label, value) = given
            .split_once('=')
            .map_or((None, given), |(label, value)| (Some(label), value));
        let value = value.trim_matches('"');
        self.labels.iter().any(|own| {
            own.1.eq_ignore_ascii_case(value) && label.is_none_or(|label| same_name(label, &own.0))
        })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Choice {
    pub candidate: usize,
    /// `None` for the whole pool.
    pub class: Option<usize>,
    pub field: Field,
}

/// What a candidate's name and labels say it is.
#[derive(Debug, Clone, Copy)]
pub(super) struct Meaning {
    pub class: Option<usize>,
    pub field: Option<Field>,
}

/// Each class's name as words, prepared once.
pub(super) struct Classes(Vec<Vec<String>>);

impl Classes {
    pub(super) fn of(pool: &PoolSettings) -> Self {
        Self(
            pool.classes
                .iter()
                .map(|class| words(&class.name))
                .collect(),
        )
    }

    pub(super) fn named(&self, name: &str) -> Option<usize> {
        let name = key(name);
        self.0
            .iter()
            .position(|class| !name.is_empty() && class.concat() == name)
    }

    /// Reads `browse`, `browse.arrival_rate` and `service_time{class="browse"}`.
    pub(super) fn meaning(&self, name: &str) -> Meaning {
        if let Some(class) = self.named(name) {
            return Meaning {
                class: Some(class),
                field: Some(Field::Traffic),
            };
        }
        let name = words(name);
        let with_class = |(class, own): (usize, &Vec<String>)| {
            let at = name
                .windows(own.len().max(1))
                .position(|part| part == own)?;
            let rest = [&name[..at], &name[at + own.len()..]].concat();
            let field = if rest == ["class"] {
                Field::Traffic
            } else {
                names::field(&rest)?
            };
            Some(Meaning {
                class: Some(class),
                field: Some(field),
            })
        };
        let plain = Meaning {
            class: None,
            field: names::field(&name),
        };
        self.0
            .iter()
            .enumerate()
            .find_map(with_class)
            .unwrap_or(plain)
    }

    fn meaning_of(&self, candidate: &Candidate) -> Meaning {
        let by_name = self.meaning(&candidate.name);
        let mut labels: Vec<_> = candidate.labels.iter().collect();
        labels.sort_by_key(|(label, _)| !names::is_class(label));
        let by_label = labels.iter().find_map(|(_, value)| self.named(value));
        Meaning {
            class: by_label.or(by_name.class),
            ..by_name
        }
    }
}

/// Splits `--column CLASS=COLUMN`. What stands before `=` may also be a label, as in `job=web`.
pub(super) fn class_and_column<'s>(
    given: &'s str,
    pool: &PoolSettings,
) -> (Option<usize>, &'s str) {
    let split = given.split_once('=').and_then(|(class, column)| {
        Some((
            pool.classes.iter().position(|own| own.name == class)?,
            column,
        ))
    });
    split.map_or((None, given), |(class, column)| (Some(class), column))
}

pub(super) fn choose(
    candidates: &[Candidate],
    reading: &mut Reading,
) -> Result<Vec<Choice>, String> {
    let classes = Classes::of(reading.pool);
    let meanings: Vec<Meaning> = candidates
        .iter()
        .map(|candidate| classes.meaning_of(candidate))
        .collect();
    let mut choices = if reading.options.columns.is_empty() {
        by_names(candidates, &meanings)?
    } else {
        by_flags(candidates, &meanings, reading)?
    };
    let mut used = vec![false; candidates.len()];
    for choice in &choices {
        if std::mem::replace(&mut used[choice.candidate], true) {
            let title = quoted(&candidates[choice.candidate].title());
            return Err(format!(
                "--column names {title} twice; name it once, and use --split to share it among classes"
            ));
        }
    }
    let only_class = (reading.pool.classes.len() == 1).then_some(0);
    for choice in &mut choices {
        choice.class = choice.class.or(only_class);
    }
    check_classes(candidates, &choices, reading)?;
    let traffic = choices.len();
    for (candidate, meaning) in meanings.iter().enumerate() {
        let Some(field) = meaning
            .field
            .filter(|field| *field != Field::Traffic && !used[candidate])
        else {
            continue;
        };
        let unlabelled = only_class.filter(|_| candidates[candidate].labels.is_empty());
        let class = meaning
            .class
            .or(unlabelled)
            .filter(|_| field != Field::Ready);
        let taken = choices[traffic..]
            .iter()
            .any(|choice| (choice.class, choice.field) == (class, field));
        if !taken && (class.is_some() || field == Field::Ready) {
            used[candidate] = true;
            choices.push(Choice {
                candidate,
                class,
                field,
            });
        }
    }
    let unused: Vec<String> = (0..candidates.len())
        .filter(|index| !used[*index])
        .map(|index| candidates[index].title())
        .collect();
    if !unused.is_empty() {
        reading.notes.add(format!(
            "Left out {}; --column chooses what is read.",
            listed(unused)
        ));
    }
    Ok(choices)
}

fn by_flags(
    candidates: &[Candidate],
    meanings: &[Meaning],
    reading: &Reading,
) -> Result<Vec<Choice>, String> {
    let mut choices = Vec::new();
    for given in &reading.options.columns {
        let (class, column) = class_and_column(given, reading.pool);
        let tests: [&dyn Fn(&Candidate) -> bool; 5] = [
            &|candidate| candidate.title() == column.trim(),
            &|candidate| {
                same_name(&candidate.name, column) || same_name(&candidate.title(), column)
            },
            &|candidate| candidate.has_label(column),
            &|candidate| column.parse() == Ok(candidate.number),
            &|_| column == "all",
        ];
        let test = tests
            .iter()
            .find(|test| candidates.iter().any(test))
            .ok_or_else(|| {
                format!(
                    "--column {given:?} matches nothing that holds numbers; there are {}",
                    listed(candidates.iter().map(Candidate::title))
                )
            })?;
        let by_label = column == "all"
            || !candidates
                .iter()
                .any(|candidate| same_name(&candidate.name, column));
        let is_other_figure = |index: usize| {
            meanings[index]
                .field
                .is_some_and(|field| field != Field::Traffic)
        };
        let mut matches: Vec<usize> = (0..candidates.len())
            .filter(|index| test(&candidates[*index]))
            .collect();
        if by_label && !matches.iter().all(|index| is_other_figure(*index)) {
            matches.retain(|index| !is_other_figure(*index));
        }
        choices.extend(matches.into_iter().map(|candidate| Choice {
            candidate,
            class: class.or(meanings[candidate].class),
            field: Field::Traffic,
        }));
    }
    Ok(choices)
}

fn by_names(candidates: &[Candidate], meanings: &[Meaning]) -> Result<Vec<Choice>, String> {
    let having = |test: &dyn Fn(&Meaning) -> bool| -> Vec<usize> {
        (0..meanings.len())
            .filter(|index| test(&meanings[*index]))
            .collect()
    };
    let is_traffic = |meaning: &Meaning| meaning.field == Some(Field::Traffic);
    let mut found = [
        having(&|meaning| meaning.class.is_some() && is_traffic(meaning)),
        having(&|meaning| meaning.class.is_some() && meaning.field.is_none()),
        having(&is_traffic),
        having(&|meaning| meaning.field.is_none()),
    ]
    .into_iter()
    .find(|found| !found.is_empty())
    .ok_or("has no column of traffic; name one `requests` or `arrival_rate`, or pass --column, or --unit request if each row is one request")?;
    found.sort_by_key(|index| meanings[*index].class);
    let mut choices = Vec::new();
    for group in found.chunk_by(|one, other| meanings[*one].class == meanings[*other].class) {
        let is_requests = |index: &usize| key(&candidates[*index].name) == "requests";
        let prefer = group.iter().any(is_requests);
        let group: Vec<usize> = group
            .iter()
            .copied()
            .filter(|index| !prefer || is_requests(index))
            .collect();
        // Series of one known measure, such as requests by host, add up. Any others need a choice.
        let first = &candidates[group[0]];
        let alike = group.iter().all(|index| {
            candidates[*index].name == first.name && !candidates[*index].labels.is_empty()
        });
        let known = is_traffic(&meanings[group[0]]) || meanings[group[0]].class.is_some();
        if group.len() > 1 && !(alike && known) {
            return Err(format!(
                "cannot tell which column or series holds the traffic: {}; pass --column with a name, label or number, or --column all to add them up",
                listed(group.iter().map(|index| format!(
                    "{}: {}",
                    candidates[*index].number,
                    candidates[*index].title()
                )))
            ));
        }
        choices.extend(group.into_iter().map(|candidate| Choice {
            candidate,
            class: meanings[candidate].class,
            field: Field::Traffic,
        }));
    }
    Ok(choices)
}

/// Every class needs traffic of its own, or a share of what has no class.
fn check_classes(
    candidates: &[Candidate],
    choices: &[Choice],
    reading: &Reading,
) -> Result<(), String> {
    let classes = &reading.pool.classes;
    let split = &reading.options.split;
    if let Some((name, _)) = split
        .iter()
        .find(|(name, _)| reading.pool.class(name).is_none())
    {
        return Err(format!(
            "--split names {name:?}, but the pool's classes are {}",
            listed(classes.iter().map(|class| &class.name))
        ));
    }
    let shared = choices.iter().find(|choice| choice.class.is_none());
    if let Some(shared) = shared.filter(|_| split.iter().all(|(_, share)| *share == 0.0)) {
        return Err(format!(
            "the pool has the classes {}, and {} does not say which it is; pass --column CLASS=COLUMN for each, --class-column, or --split CLASS=SHARE for each to share it out",
            listed(classes.iter().map(|class| &class.name)),
            quoted(&candidates[shared.candidate].title())
        ));
    }
    if shared.is_none() && !split.is_empty() && classes.len() > 1 {
        return Err("the traffic is already divided by class; remove --split".to_owned());
    }
    for (index, class) in classes.iter().enumerate() {
        let named = split.iter().any(|(name, _)| *name == class.name);
        if !named && !choices.iter().any(|choice| choice.class == Some(index)) {
            let name = &class.name;
            let mend = if shared.is_some() {
                format!("--split {name}=SHARE")
            } else {
                format!("--column {name}=COLUMN, and likewise for the other classes")
            };
            return Err(format!(
                "has no traffic for class {name:?}, only {}; pass {mend}",
                listed(candidates.iter().map(Candidate::title))
            ));
        }
    }
    Ok(())
}
