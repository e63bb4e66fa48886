//! The rows and sentences that the terminal and the report share.

use std::collections::BTreeMap;

use crate::cli::output::table;
use crate::model::units::{counted, in_words, rounded};
use crate::placement::{Placement, Scores, Unplaced};

/// Longer lists of VMs are left to the JSON.
const MOST_LISTED: usize = 40;

/// A table of text, with its caption.
pub(super) struct Figures {
    pub caption: &'static str,
    pub header: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
}

/// With one decimal always, so that a column lines up.
pub(super) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

fn balance_cells(scores: &Scores) -> [String; 5] {
    let balance = &scores.balance;
    [
        percent(balance.utilisation.mean),
        percent(balance.makespan),
        percent(balance.utilisation_efficiency),
        format!("{:.5}", balance.host_imbalance),
        format!("{:.5}", balance.data_centre_imbalance),
    ]
}

fn energy_cells(scores: &Scores) -> [String; 4] {
    [
        scores.hosts_used as f64,
        scores.peak_hosts as f64,
        rounded(scores.power_on_hours),
        rounded(scores.energy_kwh),
    ]
    .map(|figure| figure.to_string())
}

pub(super) fn over_bound(placement: &Placement) -> String {
    match placement.lower_bound.energy_kwh {
        bound if bound > 0.0 => format!(
            "+{}",
            percent((placement.scores.energy_kwh / bound - 1.0).max(0.0))
        ),
        _ => "-".to_owned(),
    }
}

pub(super) fn figures(placements: &[&Placement]) -> Vec<Figures> {
    const ENERGY: [&str; 4] = ["Hosts used", "At once", "Host-hours", "kWh"];
    const BALANCE: [&str; 5] = [
        "Utilisation",
        "Makespan",
        "Efficiency",
        "Host imbalance",
        "Data centre imbalance",
    ];
    let by_policy = |caption,
                     header: &[&[&'static str]],
                     cells: &dyn Fn(&Placement) -> Vec<String>| Figures {
        caption,
        header: [&["Policy"], &header.concat()[..]].concat(),
        rows: placements
            .iter()
            .map(|placement| [vec![placement.policy.name().to_owned()], cells(placement)].concat())
            .collect(),
    };
    let mut figures = vec![
        by_policy(
            "Hosts and energy",
            &[&["Placed", "Unplaced"], &ENERGY, &["Over bound"]],
            &|placement| {
                let unplaced = placement.unplaced.len();
                let counts = [placement.assignments.len() - unplaced, unplaced]
                    .map(|count| count.to_string());
                [
                    &counts[..],
                    &energy_cells(&placement.scores),
                    &[over_bound(placement)],
                ]
                .concat()
            },
        ),
        by_policy("Balance", &[&BALANCE], &|placement| {
            balance_cells(&placement.scores).into()
        }),
    ];
    if placements
        .iter()
        .any(|placement| !placement.waits.is_empty() || !placement.migrations.is_empty())
    {
        figures.push(by_policy(
            "Waits and moves",
            &[&["Waited", "Longest wait", "Migrations"]],
            &|placement| {
                let longest = placement
                    .waits
                    .values()
                    .copied()
                    .reduce(f64::max)
                    .map_or("-".to_owned(), in_words);
                vec![
                    placement.waits.len().to_string(),
                    longest,
                    placement.migrations.len().to_string(),
                ]
            },
        ));
    }
    if let [only] = placements {
        if only.data_centres.len() > 1 {
            let row = |(name, scores): (&String, &Scores)| {
                [
                    &[plain(name)][..],
                    &energy_cells(scores),
                    &balance_cells(scores),
                ]
                .concat()
            };
            figures.push(Figures {
                caption: "Data centres",
                header: [&["Name"][..], &ENERGY, &BALANCE].concat(),
                rows: only.data_centres.iter().map(row).collect(),
            });
        }
        if only.assignments.len() <= MOST_LISTED {
            let row = |(vm, host): (&String, &Option<String>)| {
                vec![plain(vm), host.as_deref().map_or("none".to_owned(), plain)]
            };
            figures.push(Figures {
                caption: "Assignments",
                header: vec!["VM", "Host"],
                rows: only.assignments.iter().map(row).collect(),
            });
        }
    }
    figures
}

/// A user's name without the characters that would steer a terminal.
fn plain(name: &str) -> String {
    name.replace(char::is_control, " ")
}

pub(super) fn title(placement: &Placement) -> String {
    format!(
        "{} on {} over {}",
        counted(placement.assignments.len() as f64, "VM"),
        counted(placement.hosts.len() as f64, "host"),
        in_words(placement.period.end - placement.period.start)
    )
}

/// The one that places most VMs, and among those the one with the least `score`.
pub(super) fn best<'a>(
    placements: &[&'a Placement],
    score: impl Fn(&Scores) -> f64,
) -> Option<&'a Placement> {
    let order = |one: &&Placement, other: &&Placement| {
        one.unplaced
            .len()
            .cmp(&other.unplaced.len())
            .then(score(&one.scores).total_cmp(&score(&other.scores)))
    };
    placements.iter().copied().min_by(order)
}

pub(super) fn remarks(placements: &[&Placement]) -> Vec<String> {
    let Some(best) = best(placements, |scores| scores.energy_kwh) else {
        return Vec::new();
    };
    let (policy, bound) = (best.policy.name(), best.lower_bound);
    let mut remarks = vec![format!(
        "Lower bound for the VMs that {policy} ran: {} at once and {} kWh.",
        counted(bound.hosts as f64, "host"),
        rounded(bound.energy_kwh)
    )];
    let mut by_cause = BTreeMap::<_, Vec<&String>>::new();
    for (vm, cause) in &best.unplaced {
        let cause = match cause {
            Unplaced::TooLarge => "too large for every host",
            Unplaced::NoRoom => "no host had room",
            Unplaced::UnknownDataCentre => "no host is in the data centre named",
        };
        by_cause.entry(cause).or_default().push(vm);
    }
    for (cause, vms) in by_cause {
        remarks.push(format!(
            "Unplaced under {policy}, {cause}: {}, such as {}.",
            counted(vms.len() as f64, "VM"),
            plain(vms[0])
        ));
    }
    if placements
        .iter()
        .any(|placement| placement.unplaced.len() != best.unplaced.len())
    {
        remarks.push("The policies placed different numbers of VMs, so their scores are not for the same work.".to_owned());
    }
    remarks
}

pub(super) fn text(placements: &[&Placement]) -> String {
    let title = placements.first().map(|placement| title(placement));
    let tables = figures(placements).into_iter().map(|figures| {
        format!(
            "{}\n{}",
            figures.caption,
            table(&figures.header, figures.rows)
        )
    });
    title
        .into_iter()
        .chain(tables)
        .chain([remarks(placements).join("\n")])
        .collect::<Vec<_>>()
        .join("\n\n")
}
