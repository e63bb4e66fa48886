//! The HTML report of one or several placements.

use super::summary::{best, figures, over_bound, percent, remarks, title};
use crate::model::units::{HOUR, rounded};
use crate::placement::{Moment, Placement, Scores};
use crate::web::{Axis, Chart, Report, Series, Table, Tone};

/// The most hosts to draw; a longer list is sampled evenly.
const MOST_POINTS: usize = 500;

pub(super) fn html(placements: &[&Placement], notes: &[String]) -> String {
    let subtitle = placements
        .first()
        .map(|placement| title(placement))
        .unwrap_or_default();
    let mut report = Report::new("Placement", &subtitle);
    headlines(&mut report, placements);
    if placements
        .windows(2)
        .any(|pair| pair[0].unplaced.len() != pair[1].unplaced.len())
    {
        let names = placements.iter().map(|placement| placement.policy.name());
        let unplaced = Series::bars(
            "Unplaced",
            placements
                .iter()
                .map(|placement| placement.unplaced.len() as f64),
        );
        report.chart(
            &Chart::bars("VMs without a host", Axis::number("VMs"), names)
                .with(unplaced)
                .note("A policy that places fewer VMs also uses less energy."),
        );
    }
    if placements.len() > 1 {
        let bars = |title, unit, score: fn(&Scores) -> f64| {
            let names = placements.iter().map(|placement| placement.policy.name());
            Chart::bars(title, Axis::number(unit), names)
                .with(Series::bars(
                    title,
                    placements.iter().map(|placement| score(&placement.scores)),
                ))
                .half_width()
        };
        report
            .chart(&bars("Energy", "kWh", |scores| scores.energy_kwh))
            .chart(&bars("Most hosts on at once", "Hosts", |scores| {
                scores.peak_hosts as f64
            }))
            .chart(&bars(
                "Data centre imbalance",
                "Lower is more even",
                |scores| scores.balance.data_centre_imbalance,
            ))
            .chart(&bars("Host imbalance", "Lower is more even", |scores| {
                scores.balance.host_imbalance
            }));
    }
    let over_time = |title, unit, figure: fn(&Moment) -> f64| {
        let line = |placement: &Placement| {
            let points = placement.timeline.iter().map(|moment| {
                (
                    (moment.time - placement.period.start) / HOUR,
                    figure(moment),
                )
            });
            Series::line(placement.policy.name(), points)
        };
        let chart = Chart::new(
            title,
            Axis::number("Hours from the first start"),
            Axis::number(unit),
        )
        .half_width();
        placements
            .iter()
            .fold(chart, |chart, placement| chart.with(line(placement)))
    };
    report
        .chart(&over_time("Hosts on", "Hosts", |moment| {
            moment.hosts_on as f64
        }))
        .chart(&over_time("Power", "kW", |moment| moment.watts / 1e3))
        .chart(&over_time(
            "Host imbalance at each moment",
            "Imbalance",
            |moment| moment.host_imbalance,
        ))
        .chart(&host_loads(placements));
    for figures in figures(placements) {
        let mut table = Table::new(figures.caption, figures.header);
        for row in figures.rows {
            table.row(row);
        }
        report.table(&table);
    }
    for sentence in remarks(placements).iter().chain(notes) {
        report.paragraph(sentence);
    }
    report.html()
}

fn headlines(report: &mut Report, placements: &[&Placement]) {
    let (Some(frugal), Some(even)) = (
        best(placements, |scores| scores.energy_kwh),
        best(placements, |scores| scores.balance.host_imbalance),
    ) else {
        return;
    };
    let (policy, unplaced, all) = (
        frugal.policy.name(),
        frugal.unplaced.len(),
        frugal.assignments.len(),
    );
    let tone = if unplaced == 0 { Tone::Good } else { Tone::Bad };
    let kwh = format!("{} kWh", rounded(frugal.scores.energy_kwh));
    report
        .figure(
            "VMs placed",
            &format!("{} of {all}", all - unplaced),
            policy,
            tone,
        )
        .figure(
            "Energy",
            &kwh,
            &format!("{policy}, {} over the lower bound", over_bound(frugal)),
            Tone::default(),
        )
        .figure(
            "Hosts on at once",
            &frugal.scores.peak_hosts.to_string(),
            &format!("{policy}; the lower bound is {}", frugal.lower_bound.hosts),
            Tone::default(),
        )
        .figure(
            "Host imbalance",
            &format!("{:.5}", even.scores.balance.host_imbalance),
            &format!(
                "{}; the busiest host averages {}",
                even.policy.name(),
                percent(even.scores.balance.makespan)
            ),
            Tone::default(),
        );
}

fn host_loads(placements: &[&Placement]) -> Chart {
    let line = |placement: &Placement| {
        let mut loads: Vec<f64> = placement
            .hosts
            .iter()
            .map(|host| host.utilisation.mean)
            .collect();
        loads.sort_by(|one, other| other.total_cmp(one));
        let stride = loads.len().div_ceil(MOST_POINTS).max(1);
        Series::line(
            placement.policy.name(),
            (1..).map(f64::from).zip(loads).step_by(stride),
        )
    };
    let chart = Chart::new(
        "Mean utilisation of each host",
        Axis::number("Hosts, busiest first"),
        Axis::share("Utilisation"),
    )
    .half_width();
    placements
        .iter()
        .fold(chart, |chart, placement| chart.with(line(placement)))
}
