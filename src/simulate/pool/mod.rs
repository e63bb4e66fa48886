//! A simulated pool that speaks the controller's language: observations out, decisions in.
//!
//! A tick is `set_rates`, `run_until`, `observe`, and then `apply` with the decision.

use jiff::Timestamp;

mod group;
mod reduction;

use crate::model::units::{epoch_seconds, timestamp};
use crate::model::{
    ClassSettings, Decision, GroupObservation, Measurement, Observation, PoolSettings, Sla,
};
use crate::simulate::{ClassTally, Service};
pub(crate) use group::*;
pub(crate) use reduction::*;

/// A pool's replicas and requests. Classes are numbered as in the settings, and times are seconds
/// from the start.
#[derive(Debug, Clone)]
pub(crate) struct SimulatedPool {
    pool: String,
    start: f64,
    /// One for each group; a shared pool has one in all.
    pub parts: Vec<SimulatedGroup>,
}

impl SimulatedPool {
    /// No traffic yet, `min_replicas` serving, and the service times of the settings.
    pub(crate) fn new(settings: &PoolSettings, start: Timestamp, seed: u64) -> Self {
        let part = |(index, (group, part)): (usize, (Option<String>, PoolSettings))| {
            let is_in_part = |class: &usize| part.class(&settings.classes[*class].name).is_some();
            let classes = (0..settings.classes.len()).filter(is_in_part).collect();
            SimulatedGroup::new(group, part, classes, part_seed(seed, index))
        };
        Self {
            pool: settings.name.clone(),
            start: epoch_seconds(start),
            parts: settings.parts().into_iter().enumerate().map(part).collect(),
        }
    }

    /// Seconds from the start.
    pub(crate) fn elapsed(&self) -> f64 {
        self.parts.first().map_or(0.0, |part| part.now)
    }

    pub(crate) fn time(&self) -> Timestamp {
        timestamp(self.start + self.elapsed())
    }

    /// One arrival rate for each class, from now on.
    pub(crate) fn set_rates(&mut self, rates: &[f64]) {
        for part in &mut self.parts {
            part.set_rates(rates);
        }
    }

    /// What a class's requests really take, which the controller is not told.
    pub(crate) fn set_service(&mut self, class: usize, service: Service) {
        if let Some((part, index)) = self.find(class) {
            part.set_service(index, service);
        }
    }

    /// Changes what a class's attainment is measured against.
    pub(crate) fn set_sla(&mut self, class: usize, sla: Sla) {
        if let Some((part, index)) = self.find(class) {
            part.set_sla(index, sla);
        }
    }

    /// Has replicas serving at once, enough to be half busy at the present rates.
    pub(crate) fn warm_start(&mut self) {
        for part in &mut self.parts {
            let pool = &part.settings;
            let busy = part.load() / f64::from(pool.concurrency);
            let replicas = ((2.0 * busy) as u32).saturating_add(1);
            part.set_ready(replicas.max(pool.min_replicas).min(pool.max_replicas));
        }
    }

    /// From now on, pools that are given the same seed and rates meet the same requests.
    pub(crate) fn reseed(&mut self, seed: u64) {
        for (index, part) in self.parts.iter_mut().enumerate() {
            part.reseed(part_seed(seed, index));
        }
    }

    pub(crate) fn run_until(&mut self, elapsed: f64) {
        for part in &mut self.parts {
            part.run_until(elapsed);
        }
    }

    /// Ends a period, which each part then holds.
    pub(crate) fn close_period(&mut self) {
        self.parts.iter_mut().for_each(SimulatedGroup::close_period);
    }

    /// Ends a period, and reports it as a perfect source would.
    pub(crate) fn observe(&mut self) -> Observation {
        self.close_period();
        self.observation()
    }

    /// The period that was closed last.
    pub(crate) fn observation(&self) -> Observation {
        let mut observation = Observation {
            time: Some(self.time()),
            pool: self.pool.clone(),
            ready: Some(self.parts.iter().map(SimulatedGroup::ready).sum()),
            ..Observation::default()
        };
        for part in &self.parts {
            let tally = &part.period.tally;
            for (class, counts) in part.settings.classes.iter().zip(&tally.classes) {
                let measured = measurement(class, counts, tally.seconds);
                observation.classes.insert(class.name.clone(), measured);
            }
            if let Some(group) = &part.group {
                let ready = Some(part.ready());
                observation
                    .groups
                    .insert(group.clone(), GroupObservation { ready });
            }
        }
        observation
    }

    /// Does as an executor would. The admission limit binds in `admission` and `sessions` pools.
    pub(crate) fn apply(&mut self, decision: &Decision) {
        if !decision.apply {
            return;
        }
        for part in &mut self.parts {
            let mut groups = decision.groups.iter();
            let (replicas, limit) = match &part.group {
                None => (decision.replicas, decision.admission_limit),
                Some(name) => match groups.find(|group| group.name == *name) {
                    Some(group) => (group.replicas, group.admission_limit),
                    None => continue,
                },
            };
            part.scale_to(replicas);
            if part.settings.admission.is_some() || part.settings.sessions.is_some() {
                part.set_limit(limit);
            }
            part.follow_priority(&decision.allocation.priority);
        }
    }

    fn find(&mut self, class: usize) -> Option<(&mut SimulatedGroup, usize)> {
        self.parts.iter_mut().find_map(|part| {
            let index = part.classes.iter().position(|known| *known == class)?;
            Some((part, index))
        })
    }
}

fn part_seed(seed: u64, part: usize) -> u64 {
    seed.wrapping_add((part as u64) << 32)
}

fn measurement(class: &ClassSettings, tally: &ClassTally, seconds: f64) -> Measurement {
    Measurement {
        arrival_rate: (seconds > 0.0).then(|| tally.arrivals / seconds),
        service_time: tally.service_time(),
        response_time: tally.response_time(),
        attainment: class.sla.and(tally.attainment()),
        in_flight: Some(tally.in_flight),
        ..Measurement::default()
    }
}
