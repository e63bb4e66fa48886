//! A trace from observations: a source's history, or the input of `decide`.

use super::assemble::{Marks, Series, assemble};
use super::names::Field;
use super::{Reading, Trace, TraceError, Unit};
use crate::model::units::epoch_seconds;
use crate::model::{Measurement, Observation};

type Figure = fn(&Measurement) -> Option<f64>;

const FIGURES: [(&str, Field, Figure); 6] = [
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
    ("attainment", Field::Attainment, |class| class.attainment),
    ("in_flight", Field::InFlight, |class| class.in_flight),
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
    }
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
    assemble(format, series, Marks::End, reading)
}
