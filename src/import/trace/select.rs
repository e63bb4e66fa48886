//! Chooses which columns or series to read, and which class each belongs to.

use std::collections::HashSet;

use super::names::{self, Field};
use super::{Reading, TraceError};
use crate::import::table::{key, listed, same_name, words};
use crate::model::PoolSettings;

/// A column of numbers, a series, or the rows of a column that share a label.
#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub name: String,
    pub labels: Vec<(String, String)>,
    /// The column's or the series' place in the file, from 1; `None` for a log's rows.
    pub number: Option<usize>,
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

    /// In how many ways it is called a total. A log's rows are requests, whatever their label.
    fn totals(&self) -> usize {
        let labels = self.labels.iter().filter(|label| label.0 != "statistic");
        let names = labels.map(|label| &label.1).chain([&self.name]);
        names
            .filter(|name| self.number.is_some() && names::is_total(name))
            .count()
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
        // Datadog's count of a service's requests, whatever the framework in the middle.
        let name = match name.starts_with("trace.") && name.ends_with(".hits") {
            true => words("hits"),
            false => words(name),
        };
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

/// Whether a class or a flag names one of the candidate's labels.
pub(super) fn is_singled_out(candidate: &Candidate, reading: &Reading) -> bool {
    let mut labels = candidate.labels.iter();
    let classes = &reading.pool.classes;
    let mut given = reading.options.columns.iter();
    labels.any(|label| classes.iter().any(|class| same_name(&class.name, &label.1)))
        || given.any(|given| {
            let column = class_and_column(given, reading.pool).1;
            candidate.has_label(column) || same_name(&candidate.title(), column)
        })
}

fn titles(candidates: &[Candidate]) -> Vec<String> {
    candidates.iter().map(Candidate::title).collect()
}

/// Makes completions the traffic of whatever has no arrivals.
fn let_completions_stand_in(meanings: &mut [Meaning]) {
    let is_traffic = |meaning: &&Meaning| meaning.field == Some(Field::Traffic);
    let with_arrivals: HashSet<_> = meanings
        .iter()
        .filter(is_traffic)
        .map(|meaning| meaning.class)
        .collect();
    for meaning in meanings {
        if meaning.field == Some(Field::Completions) && !with_arrivals.contains(&meaning.class) {
            meaning.field = Some(Field::Traffic);
        }
    }
}

/// A total beside its parts would count everything twice. The total stays, unless the parts are
/// needed to tell the classes.
fn without_doubles(
    group: &mut Vec<usize>,
    candidates: &[Candidate],
    meanings: &[Meaning],
    reading: &Reading,
) {
    let totals = |index: &usize| candidates[*index].totals();
    let by_class = reading.pool.classes.len() > 1
        && group.iter().any(|index| meanings[*index].class.is_some());
    if by_class {
        group.retain(|index| meanings[*index].class.is_some() || totals(index) == 0);
    } else {
        let most = group.iter().map(totals).max();
        group.retain(|index| Some(totals(index)) == most);
    }
}

pub(super) fn choose(
    candidates: &[Candidate],
    reading: &mut Reading,
) -> Result<Vec<Choice>, TraceError> {
    let classes = Classes::of(reading.pool);
    let mut meanings: Vec<Meaning> = candidates
        .iter()
        .map(|candidate| classes.meaning_of(candidate))
        .collect();
    let_completions_stand_in(&mut meanings);
    let mut choices = if reading.options.columns.is_empty() {
        by_names(candidates, &meanings, reading)?
    } else {
        by_flags(candidates, &meanings, reading)?
    };
    let mut used = vec![false; candidates.len()];
    for choice in &choices {
        if std::mem::replace(&mut used[choice.candidate], true) {
            return Err(TraceError::ChosenTwice(
                candidates[choice.candidate].title(),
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
            .filter(|field| !matches!(field, Field::Traffic | Field::Unused) && !used[candidate])
        else {
            continue;
        };
        let unlabelled = only_class.filter(|_| candidates[candidate].labels.is_empty());
        let class = meaning
            .class
            .or(unlabelled)
            .filter(|_| !field.is_the_pools());
        let taken = choices[traffic..]
            .iter()
            .any(|choice| (choice.class, choice.field) == (class, field));
        if !taken && (class.is_some() || field.is_the_pools()) {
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
) -> Result<Vec<Choice>, TraceError> {
    let mut choices = Vec::new();
    for given in &reading.options.columns {
        let (class, column) = class_and_column(given, reading.pool);
        let tests: [&dyn Fn(&Candidate) -> bool; 5] = [
            &|candidate| candidate.title() == column.trim(),
            &|candidate| {
                same_name(&candidate.name, column) || same_name(&candidate.title(), column)
            },
            &|candidate| candidate.has_label(column),
            &|candidate| {
                candidate
                    .number
                    .is_some_and(|number| column.parse() == Ok(number))
            },
            &|_| column == "all",
        ];
        let test = tests
            .iter()
            .find(|test| candidates.iter().any(test))
            .ok_or_else(|| TraceError::NoMatch {
                given: given.clone(),
                offered: titles(candidates),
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
        without_doubles(&mut matches, candidates, meanings, reading);
        choices.extend(matches.into_iter().map(|candidate| Choice {
            candidate,
            class: class.or(meanings[candidate].class),
            field: Field::Traffic,
        }));
    }
    Ok(choices)
}

fn by_names(
    candidates: &[Candidate],
    meanings: &[Meaning],
    reading: &Reading,
) -> Result<Vec<Choice>, TraceError> {
    let having = |test: &dyn Fn(&Meaning) -> bool| -> Vec<usize> {
        (0..meanings.len())
            .filter(|index| test(&meanings[*index]))
            .collect()
    };
    let is_traffic = |meaning: &Meaning| meaning.field == Some(Field::Traffic);
    let mut unnamed = having(&|meaning| meaning.field.is_none());
    unnamed.retain(|index| names::request_detail(&candidates[*index].name).is_none());
    let mut found = [
        having(&|meaning| meaning.class.is_some() && is_traffic(meaning)),
        having(&|meaning| meaning.class.is_some() && meaning.field.is_none()),
        having(&is_traffic),
        unnamed,
    ]
    .into_iter()
    .find(|found| !found.is_empty())
    .ok_or_else(|| TraceError::NoTraffic(titles(candidates)))?;
    found.sort_by_key(|index| meanings[*index].class);
    let mut choices = Vec::new();
    for group in found.chunk_by(|one, other| meanings[*one].class == meanings[*other].class) {
        let is_requests = |index: &usize| key(&candidates[*index].name) == "requests";
        let prefer = group.iter().any(is_requests);
        let mut group: Vec<usize> = group
            .iter()
            .copied()
            .filter(|index| !prefer || is_requests(index))
            .collect();
        // Series of one known measure, such as requests by host, add up. Any others need a choice.
        let first = &candidates[group[0]];
        let alike = group.iter().all(|index| {
            candidates[*index].name == first.name && !candidates[*index].labels.is_empty()
        });
        if alike {
            without_doubles(&mut group, candidates, meanings, reading);
        }
        let known = is_traffic(&meanings[group[0]]) || meanings[group[0]].class.is_some();
        if group.len() > 1 && !(alike && known) {
            let numbered = |index: &usize| {
                let candidate = &candidates[*index];
                format!("{}: {}", candidate.number.unwrap_or(1), candidate.title())
            };
            return Err(TraceError::UnclearTraffic(
                group.iter().map(numbered).collect(),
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
) -> Result<(), TraceError> {
    let classes = &reading.pool.classes;
    let split = &reading.options.split;
    let class_names = || classes.iter().map(|class| class.name.clone()).collect();
    if let Some((name, _)) = split
        .iter()
        .find(|(name, _)| reading.pool.class(name).is_none())
    {
        return Err(TraceError::UnknownClass {
            name: name.clone(),
            classes: class_names(),
        });
    }
    let shared = choices.iter().find(|choice| choice.class.is_none());
    if let Some(shared) = shared.filter(|_| split.iter().all(|(_, share)| *share == 0.0)) {
        return Err(TraceError::UnclearClass {
            series: candidates[shared.candidate].title(),
            classes: class_names(),
        });
    }
    if shared.is_none() && !split.is_empty() && classes.len() > 1 {
        return Err(TraceError::NeedlessSplit);
    }
    for (index, class) in classes.iter().enumerate() {
        let named = split.iter().any(|(name, _)| *name == class.name);
        if !named && !choices.iter().any(|choice| choice.class == Some(index)) {
            let class = class.name.clone();
            return Err(match shared {
                Some(_) => TraceError::ClassWithoutShare(class),
                None => TraceError::ClassWithoutTraffic {
                    class,
                    offered: titles(candidates),
                },
            });
        }
    }
    Ok(())
}
