//! A plan for people to read.

use crate::cli::output::table;
use crate::model::Sla;
use crate::model::units::{counted, in_words, percent, rounded};
use crate::plan::{Plan, PlanRow, PlannedClass, SimulatedSize, SquareRootRule, Transient};

pub(super) fn report(plan: &Plan) -> String {
    let mut sections = vec![summary(plan), classes(plan)];
    let groups = plan.table.chunk_by(|a, b| a.group == b.group);
    sections.extend(groups.map(|rows| servers(plan, rows)));
    if plan.classes.len() > 1 {
        sections.push(allocation(plan));
    }
    sections.extend(plan.comparisons.qed.map(square_root_rule));
    sections.extend(plan.transient.as_ref().map(transient));
    sections.join("\n\n")
}

fn summary(plan: &Plan) -> String {
    let decision = &plan.decision;
    let mut lines = vec![format!(
        "{}, {}, admission limit {}",
        counted(decision.replicas, "replica"),
        counted(decision.servers, "server"),
        decision.admission_limit,
    )];
    lines.extend(decision.reasons.iter().map(|reason| {
        let mark = if reason.code().is_warning() {
            "Warning: "
        } else {
            ""
        };
        format!("{mark}{reason}")
    }));
    lines.join("\n")
}

/// With a fixed number of decimals, so that a column lines up.
fn share(value: f64) -> String {
    format!("{:.3}%", 100.0 * value)
}

/// Whether the whole response is shown, and not only the wait.
fn has_own_column(class: &PlannedClass) -> bool {
    class.sla.is_some() || class.objectives.is_empty()
}

fn classes(plan: &Plan) -> String {
    let target = |sla: Sla, verb: &str| {
        let (share, time) = (percent(sla.probability), in_words(sla.within));
        format!("{share} {verb}within {time}")
    };
    let mut rows = Vec::new();
    for (name, class) in &plan.classes {
        let mut add = |target, attainment, best| {
            rows.push([
                name.clone(),
                rounded(class.arrival_rate).to_string(),
                in_words(class.service_time),
                target,
                share(attainment),
                share(best),
            ]);
        };
        if has_own_column(class) {
            let sla = class.sla.map(|sla| target(sla, ""));
            let sla = sla.unwrap_or_else(|| "none (not delayed)".to_owned());
            add(sla, class.attainment, class.best_attainment);
        }
        for wait in class.objectives.values() {
            add(target(wait.sla, "begun "), wait.attainment, 1.0);
        }
    }
    table(
        &[
            "Class",
            "Per second",
            "Service time",
            "SLA",
            "Attainment",
            "Best possible",
        ],
        rows,
    )
}

fn servers(plan: &Plan, rows: &[PlanRow]) -> String {
    let group =
        (plan.decision.groups.iter()).find(|group| Some(&group.name) == rows[0].group.as_ref());
    let answer = group.map_or(plan.decision.servers, |group| group.servers);
    let has_limit = rows.iter().any(|row| row.admission_limit.is_some());
    let shares = |row: &PlanRow| {
        let responses = (row.attainment.iter())
            .filter(|(name, _)| plan.classes.get(*name).is_none_or(has_own_column))
            .map(|(name, share)| (name.clone(), *share));
        let others = row.objectives.iter().flat_map(|(name, own)| {
            (own.iter()).map(move |(objective, share)| (format!("{name} {objective}"), *share))
        });
        responses.chain(others).collect::<Vec<_>>()
    };
    let (mut header, columns) = (vec!["Servers", "Replicas"], shares(&rows[0]));
    header.extend(columns.iter().map(|(name, _)| name.as_str()));
    header.extend(["Delayed", "Mean wait"]);
    if has_limit {
        header.extend(["Limit", "Refused"]);
    }
    let cells = |row: &PlanRow| {
        let mark = if row.servers == answer { " *" } else { "" };
        let mut cells = vec![format!("{}{mark}", row.servers), row.replicas.to_string()];
        cells.extend(shares(row).into_iter().map(|(_, value)| share(value)));
        cells.push(share(row.delay_probability));
        cells.push(row.mean_delay.map_or("overload".to_owned(), in_words));
        cells.extend(row.admission_limit.map(|limit| limit.to_string()));
        cells.extend(row.blocking_probability.map(share));
        cells
    };
    let whose = group.map(|group| format!(" in group {}", group.name));
    let order = if rows[0].attainment.len() > 1 {
        ", under FCFS"
    } else {
        ""
    };
    format!(
        "Attainment by servers{}{order} (* the answer)\n{}",
        whose.unwrap_or_default(),
        table(&header, rows.iter().map(cells))
    )
}

fn allocation(plan: &Plan) -> String {
    let (advice, compared) = (&plan.decision.allocation, &plan.comparisons);
    let options = advice.options;
    let best = advice
        .groups
        .iter()
        .map(|group| format!("{} on {}", group.classes.join(" + "), group.servers));
    let searched = |found: &Option<SimulatedSize>| match found {
        None => "not simulated".to_owned(),
        Some(SimulatedSize {
            at_least, at_most, ..
        }) => match at_most {
            Some(most) if most == at_least => format!("simulated: {most}"),
            Some(most) => format!("simulated: {at_least} to {most}"),
            None => format!("simulated: {at_least} or more"),
        },
    };
    let mut rows = vec![
        ("Shared", options.shared, String::new()),
        ("Dedicated", options.dedicated, String::new()),
        (
            "Best groups",
            options.best,
            best.collect::<Vec<_>>().join("; "),
        ),
        (
            "Shared with HOL",
            options.hol,
            format!(
                "{}; order: {}",
                searched(&compared.hol),
                advice.priority.join(", ")
            ),
        ),
        ("Shared with PDP", options.pdp, searched(&compared.pdp)),
    ];
    // With objectives on the wait, priority is not tried.
    if advice.priority.is_empty() {
        rows.truncate(3);
    }
    rows.extend(compared.heuristic.as_ref().map(|rule| {
        let groups: Vec<String> = rule.groups.iter().map(|group| group.join(" + ")).collect();
        ("Hu's heuristic", rule.servers, groups.join("; "))
    }));
    let lines = rows.iter().map(|(name, servers, note)| {
        format!("\n{name:<15}  {servers:>7}  {note}")
            .trim_end()
            .to_owned()
    });
    format!("Allocation       Servers{}", lines.collect::<String>())
}

fn square_root_rule(rule: SquareRootRule) -> String {
    let outcome = rule
        .delay_probability
        .map(|delayed| format!(", with which {} wait", percent(delayed)));
    format!(
        "The QED rule alone (beta {:.3}, eta {:.3}) gives {} and a limit of {}{}.",
        rule.beta,
        rule.eta,
        counted(rule.servers, "server"),
        rule.admission_limit,
        outcome.unwrap_or_default(),
    )
}

fn transient(course: &Transient) -> String {
    let rows = course.points.iter().map(|point| {
        [
            in_words(point.after),
            format!("{:.2}", point.users),
            format!("{:.2}", point.in_flight),
            share(point.blocking_probability),
            share(point.attainment),
        ]
    });
    format!(
        "From the given state, with {} and a limit of {} ({})\n{}",
        counted(course.servers, "server"),
        counted(course.admission_limit, "user"),
        if course.exact { "exact" } else { "approximate" },
        table(
            &["After", "Users", "In flight", "Refused", "Attainment"],
            rows
        ),
    )
}
