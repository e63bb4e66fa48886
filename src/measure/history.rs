//! A pool's past load, kept in columns: weeks of observations would take a hundred times the memory.

use std::collections::BTreeMap;

use crate::model::units::timestamp;
use crate::model::{Measurement, Observation};

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct History {
    pub(super) pool: String,
    /// The first point's time, in seconds since the epoch.
    pub(super) start: f64,
    pub(super) step: f64,
    pub(super) classes: BTreeMap<String, Columns>,
}

/// One value a step, NaN where it is unknown. A column may end early.
#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Columns {
    pub arrival_rate: Vec<f64>,
    pub service_time: Vec<f64>,
}

impl History {
    /// One class at one rate, a point a minute.
    #[cfg(test)]
    pub(crate) fn steady(class: &str, rate: f64, start: f64, end: f64) -> Self {
        let columns = Columns {
            arrival_rate: vec![rate; ((end - start) / 60.0) as usize],
            service_time: Vec::new(),
        };
        Self {
            start,
            step: 60.0,
            classes: [(class.to_owned(), columns)].into(),
            ..Self::default()
        }
    }

    /// Oldest first, each with its time. Steps at which no arrival rate is known are left out.
    pub(crate) fn observations(&self) -> impl Iterator<Item = Observation> {
        let lengths = self.classes.values().map(|class| class.arrival_rate.len());
        (0..lengths.max().unwrap_or(0)).filter_map(|index| self.observation(index))
    }

    fn observation(&self, index: usize) -> Option<Observation> {
        let known = |column: &[f64]| column.get(index).copied().filter(|value| !value.is_nan());
        let measured = |(name, columns): (&String, &Columns)| {
            let measurement = Measurement {
                arrival_rate: Some(known(&columns.arrival_rate)?),
                service_time: known(&columns.service_time),
                ..Measurement::default()
            };
            Some((name.clone(), measurement))
        };
        let classes: BTreeMap<_, _> = self.classes.iter().filter_map(measured).collect();
        (!classes.is_empty()).then(|| Observation {
            time: Some(timestamp(self.start + index as f64 * self.step)),
            pool: self.pool.clone(),
            classes,
            ..Observation::default()
        })
    }
}
