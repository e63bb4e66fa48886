//! A trace from observations: a source's history, or the input of `decide`.

use std::collections::BTreeMap;

use super::assemble::{Marks, Series, assemble};
use super::names::Field;
use super::{Reading, Trace, TraceError, Unit};
use crate::model::units::{MINUTE, epoch_seconds};
use crate::model::{Bucket, Measurement, Objective, Observation, Sla, late_share};

type Figure = fn(&Measurement) -> Option<f64>;

const FIGURES: [(&str, Field, Figure); 7] = [
    ("arrival_rate", Field::Traffic, |class| class.arrival_rate),
    ("completion_rate", Field::Completions, |class| {
        class.completion_rate
    }),
    ("service_time", Field::ServiceTime, |class| {
        class.service_time
    }),
    ("response_time", Field::ResponseTime, |class| {
        class.response_time
    }),
    ("error_rate", Field::ErrorRate, |class| class.error_rate),
    ("in_flight", Field::InFlight, |class| class.in_flight),
    ("queued", Field::Queued, |class| class.queued),
];

pub(super) fn read(
    format: &str,
    history: &[Observation],
    mut reading: Reading,
) -> Result<Trace, TraceError> {
    let pool = reading.pool;
    let mut own = Vec::new();
    for (index, observation) in history.iter().enumerate() {
        if observation.pool != pool.name {
            reading
                .notes
                .add("Observations of other pools were left out.");
            continue;
        }
        let number = index + 1;
        observation
            .check_names(pool)
            .map_err(|rejected| TraceError::RejectedObservation { number, rejected })?;
        let time = observation
            .time
            .ok_or(TraceError::UntimedObservation { number })?;
        own.push((epoch_seconds(time), observation));
    }
    if own.is_empty() {
        return Err(TraceError::NoObservations(pool.name.clone()));
    }
    let mut series = Vec::new();
    let mut add = |title: String, class, field, figure: &dyn Fn(&Observation) -> Option<f64>| {
        let mut points = Vec::with_capacity(own.len());
        for (time, observation) in &own {
            let value = figure(observation);
            let usable = value.filter(|value| value.is_finite() && *value >= 0.0);
            if usable.is_none() && value.is_some() {
                reading.notes.add(format!(
                    "{title} has negative or infinite values, which were read as unknown."
                ));
            }
            points.push((*time, usable.unwrap_or(f64::NAN)));
        }
        if field == Field::Traffic || points.iter().any(|point| !point.1.is_nan()) {
            series.push(Series {
                title,
                class,
                field,
                unit: Some(Unit::PerSecond),
                points,
            });
        }
    };
    for (index, class) in pool.classes.iter().enumerate() {
        for (name, field, figure) in FIGURES {
            add(
                format!("{}.{name}", class.name),
                Some(index),
                field,
                &|observation| figure(observation.classes.get(&class.name)?),
            );
        }
        for objective in Objective::ALL {
            let title = format!("{}.objectives.{objective}.mean", class.name);
            add(
                title,
                Some(index),
                Field::MeanOf(objective),
                &|observation| {
                    let measured = observation.classes.get(&class.name)?;
                    measured.objectives.get(&objective)?.mean
                },
            );
        }
        let title = format!("{}.attainment", class.name);
        add(title, Some(index), Field::Attainment, &|observation| {
            share_in_time(observation, &class.name, class.sla?)
        });
    }
    add("cpu".to_owned(), None, Field::Cpu, &|observation| {
        observation.cpu
    });
    add("ready".to_owned(), None, Field::Ready, &|observation| {
        let of_groups = || {
            pool.groups
                .iter()
                .map(|group| observation.groups.get(&group.name)?.ready.map(f64::from))
                .sum::<Option<f64>>()
        };
        observation
            .ready
            .map(f64::from)
            .or_else(|| of_groups().filter(|_| !pool.groups.is_empty()))
    });
    let mut trace = assemble(format, series, Marks::End, reading)?;
    for class in &mut trace.classes {
        let measured = own.iter().filter_map(|own| own.1.classes.get(&class.name));
        class.histogram = pooled(measured);
    }
    Ok(trace)
}

/// The share of a class that met the SLA. A histogram does not say how long failures took, so they
/// are taken to be among the quick.
pub(crate) fn share_in_time(observation: &Observation, class: &str, sla: Sla) -> Option<f64> {
    let (measured, _) = observation.classes.get(class)?.plausible();
    let ended = measured
        .completion_rate
        .or(measured.arrival_rate)
        .unwrap_or(0.0);
    let errors = measured.error_rate.filter(|errors| *errors > 0.0);
    let succeeded = 1.0 - errors.map_or(0.0, |errors| (errors / ended).min(1.0));
    let requests = ended * observation.window.unwrap_or(MINUTE);
    let late = || late_share(measured.response_histogram.as_ref()?, sla.within, requests);
    let share = measured.attainment.or_else(|| Some(succeeded - late()?))?;
    Some(share.clamp(0.0, succeeded))
}

/// One histogram of all, at the bounds that most of them have.
fn pooled<'a>(all: impl Iterator<Item = &'a Measurement>) -> Vec<Bucket> {
    let (mut bounds, mut total) = (BTreeMap::<u64, (f64, f64)>::new(), 0.0);
    for (measured, _) in all.map(Measurement::plausible) {
        let Some((rate, buckets)) = measured.rate().zip(measured.response_histogram) else {
            continue;
        };
        total += rate;
        for bucket in buckets {
            let (within, all) = bounds.entry(bucket.within.abs().to_bits()).or_default();
            (*within, *all) = (*within + rate * bucket.share, *all + rate);
        }
    }
    let usual = bounds
        .into_iter()
        .filter(|(_, (_, all))| *all > total / 2.0);
    let bucket = |(bound, (within, all)): (u64, (f64, f64))| Bucket {
        within: f64::from_bits(bound),
        share: within / all,
    };
    usual.map(bucket).collect()
}
