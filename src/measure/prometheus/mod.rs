//! Measures with PromQL: one query for each field of an observation, shared by pools that are alike.

mod backfill;
mod client;
mod cohort;
mod explorer;
mod fault;
mod histogram;
mod objectives;
mod round;
mod server;
mod survey;
mod targets;
#[cfg(test)]
mod tests;
mod values;

use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use jiff::Timestamp;
use tokio::time::Instant;

pub(crate) use self::explorer::{Explorer, Labels};
pub(crate) use self::fault::{Fault, Trouble};

use self::cohort::Member;
use self::fault::{Owner, sentences};
use self::round::{Findings, Subject};
use self::targets::Floor;
use self::values::Figures;
use super::{History, Reading, Source, SourceError, verdict};
use crate::config::source::{Field, Origin, PrometheusConfig};
use crate::model::units::{epoch_seconds, in_words};
use crate::model::{GroupObservation, Measurement, Observation, PoolSettings, Workload};
use crate::outbound::{Outbound, locked};

pub(super) struct Prometheus {
    config: Arc<PrometheusConfig>,
    member: Member,
    /// One for each class.
    floors: Mutex<Vec<Floor>>,
}

impl Prometheus {
    pub(super) fn new(config: &Arc<PrometheusConfig>, outbound: &Outbound) -> Self {
        Self {
            config: Arc::clone(config),
            member: Member::join(config, outbound),
            floors: Mutex::new(config.classes.iter().map(|_| Floor::default()).collect()),
        }
    }

    /// Each class's SLA time in force.
    fn within(&self, pool: &PoolSettings) -> Vec<Option<f64>> {
        let classes = self.config.classes.iter();
        classes
            .map(|class| Some(pool.class(&class.name)?.sla?.within))
            .collect()
    }

    async fn read(&self, pool: &PoolSettings, now: Timestamp) -> (Reading, Option<Findings>) {
        let within = self.within(pool);
        let Some(mut found) = self.member.measure(within.clone()).await else {
            let reading = Reading {
                observation: None,
                faults: vec!["The measurement failed on a bug; please report it.".to_owned()],
            };
            return (reading, None);
        };
        self.withhold_partial_sums(&mut found);
        let parts = || found.classes.iter().chain(&found.replicas);
        let figures: Vec<_> = parts().map(|part| &part.figures).collect();
        let mut observation = Observation {
            time: Some(now),
            pool: pool.name.clone(),
            window: found.window,
            ..observation(&found.config, &within, &figures)
        };
        for (measured, part) in observation.classes.values_mut().zip(&found.classes) {
            // With its errors unknown, a share that was worked out would count failures as on time.
            if part
                .faults
                .iter()
                .any(|fault| fault.field == Field::ErrorRate)
            {
                measured.attainment = part.figures.get(Field::Attainment);
            }
        }
        let mut measured = observation.classes.values();
        let is_known = measured.any(|own| *own != Measurement::default());
        let faults: Vec<_> = parts()
            .flat_map(|part| part.faults.iter().cloned())
            .collect();
        let reading = Reading {
            observation: (is_known || observation.ready.is_some()).then_some(observation),
            faults: sentences(&faults),
        };
        (reading, Some(found))
    }

    /// Means and shares hold without the targets that are down. Sums and counts do not.
    fn withhold_partial_sums(&self, found: &mut Findings) {
        let window = found.window.unwrap_or(0.0);
        let mut floors = locked(&self.floors);
        let mut misses_replicas = false;
        for ((part, floor), class) in found
            .classes
            .iter_mut()
            .zip(floors.iter_mut())
            .zip(&self.config.classes)
        {
            misses_replicas |= part.targets.silent > 0;
            if let Some((rate, (field, query))) = part.figures.rate().zip(part.rate_query.as_ref())
                && !floor.admits(rate, part.targets, window, Instant::now())
            {
                let owner = Owner::Class(&class.name);
                part.faults
                    .push(Fault::new(owner, *field, query, part.targets.trouble()));
                for field in Field::ALL.into_iter().filter(|field| field.is_count()) {
                    part.figures.set(field, None);
                }
                misses_replicas = true;
            }
        }
        let parts = found.replicas.iter_mut().zip(&found.config.replicas);
        for (part, configured) in parts.filter(|_| misses_replicas) {
            for (field, _) in configured
                .queries
                .iter()
                .filter(|own| own.1.origin != Origin::Written)
            {
                part.figures.set(field, None);
            }
        }
    }

    /// What an operator should know of figures that are sound.
    fn remarks(&self, pool: &PoolSettings, found: &Findings) -> Vec<String> {
        let mut remarks = Vec::new();
        if let Some((spacing, window)) = found.spacing.zip(found.window) {
            let (spacing, window) = (in_words(spacing), in_words(window));
            remarks.push(format!(
                "Samples are up to {spacing} apart, and rates span {window}."
            ));
        }
        for ((class, part), within) in found
            .config
            .classes
            .iter()
            .zip(&found.classes)
            .zip(self.within(pool))
        {
            let has = |field| class.queries.get(field).is_some();
            let mut remark = |text: &str| remarks.push(format!("{}: {text}.", class.name));
            let is_learnt = pool.learns_capacity() || pool.learnt.lacks_service_time(&class.name);
            let is_timed = has(Field::ResponseTime) || has(Field::ResponseHistogram);
            match (has(Field::ServiceTime), is_learnt) {
                _ if pool.workload() != Workload::Requests => {}
                (true, _) => {}
                (false, true) if is_timed => {}
                (false, true) => remark(
                    "no query measures times, so the service cannot be learnt; add response_time or response_histogram",
                ),
                (false, false) if has(Field::ResponseTime) => {
                    remark("service_time is estimated from response_time in lightly loaded periods")
                }
                (false, false) => {
                    remark("no query measures times, so the configured service_time stands")
                }
            }
            let measured = part.figures.measurement(None);
            if let Some(settings) = pool.class(&class.name) {
                let lacks = objectives::remarks(settings, &class.queries, &measured);
                lacks.iter().for_each(|text| remark(text));
            }
            match (
                measured.response_histogram,
                within.filter(|_| !has(Field::Attainment)),
            ) {
                (Some(buckets), Some(within))
                    if histogram::bucket_at(&buckets, within).is_none() =>
                {
                    let within = in_words(within);
                    remark(&format!(
                        "no bucket ends at {within}, so attainment is only estimated; add that bucket to the histogram"
                    ));
                }
                (None, Some(_))
                    if has(Field::ResponseHistogram) && measured.response_time.is_some() =>
                {
                    remark(
                        "the histogram has no buckets, so attainment is unknown; have the application publish them",
                    );
                }
                _ => {}
            }
        }
        let parts = found.classes.iter().chain(&found.replicas);
        remarks.extend(
            parts
                .flat_map(|part| &part.passed_over)
                .map(|own| format!("Left out: {own}")),
        );
        remarks
    }
}

/// `figures` are those of the classes, and then those of the replicas.
fn observation(
    config: &PrometheusConfig,
    within: &[Option<f64>],
    figures: &[&Figures],
) -> Observation {
    let (classes, replicas) = figures.split_at(config.classes.len());
    let total = |field| {
        replicas
            .iter()
            .map(|own| own.get(field))
            .sum::<Option<f64>>()
    };
    let count = |ready: f64| ready.round() as u32;
    let mut observation = Observation {
        ready: total(Field::Ready).map(count),
        cpu: total(Field::Cpu),
        ..Observation::default()
    };
    for ((class, figures), within) in config.classes.iter().zip(classes).zip(within) {
        let within = within.filter(|_| class.queries.get(Field::Attainment).is_none());
        observation
            .classes
            .insert(class.name.clone(), figures.measurement(within));
    }
    for (part, figures) in config.replicas.iter().zip(replicas) {
        if let Some((group, ready)) = part.group.clone().zip(figures.get(Field::Ready)) {
            let ready = Some(count(ready));
            observation.groups.insert(group, GroupObservation { ready });
        }
    }
    observation
}

impl Source for Prometheus {
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading> {
        Box::pin(async move { self.read(pool, now).await.0 })
    }

    fn history<'a>(
        &'a self,
        pool: &'a PoolSettings,
        since: Option<Timestamp>,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<History, SourceError>> {
        let subject = Subject {
            config: Arc::clone(&self.config),
            within: self.within(pool),
        };
        let (since, now) = (since.map(epoch_seconds), epoch_seconds(now));
        Box::pin(async move {
            let cohort = &self.member.cohort;
            let history = backfill::history(
                &cohort.backlog,
                cohort.size(),
                &pool.name,
                subject,
                since,
                now,
            );
            history.await.map_err(SourceError::Query)
        })
    }

    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, SourceError>> {
        Box::pin(async move {
            let (reading, found) = self.read(pool, now).await;
            let remarks = found.map(|found| self.remarks(pool, &found));
            verdict(&reading, pool, remarks.unwrap_or_default())
        })
    }
}
