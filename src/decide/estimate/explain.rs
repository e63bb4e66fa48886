//! What is wrong with the data, and with the service.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use crate::model::{
    ClassSettings, DataReason, Moment, PoolSettings, RateDoubt, Reason, ServiceReason, TimeSpan,
};
use crate::queueing::{ServiceModel, UncertainLoad};

/// A stated concurrency that is off by this factor is the key to blame.
const FAR_OFF: f64 = 1.3;
const CHANGE_IS_NEWS: TimeSpan = TimeSpan::minutes(30.0);

impl Estimator {
    pub(in crate::decide) fn explain(
        &self,
        now: Moment,
        stated_startup: TimeSpan,
        pool: &PoolSettings,
    ) -> Vec<Reason> {
        let mut doubts: Vec<(RateDoubt, Vec<String>)> = Vec::new();
        for class in &self.classes {
            let Some(doubt) = class.arrivals.doubt(now, pool) else {
                continue;
            };
            match doubts.iter_mut().find(|(same, _)| *same == doubt) {
                Some((_, names)) => names.push(class.name.clone()),
                None => doubts.push((doubt, vec![class.name.clone()])),
            }
        }
        let rates =
            (doubts.into_iter()).map(|(doubt, classes)| DataReason::Rate { classes, doubt }.into());
        let times = self.classes.iter().filter_map(|class| {
            let (class, doubt) = (&class.name, class.screen.doubt()?);
            Some(DataReason::Times {
                class: class.clone(),
                doubt,
            })
        });
        let classes = self.classes.iter().zip(&pool.classes).enumerate();
        let service = self.service_model(pool);
        let services = classes.filter_map(|(index, (class, settings))| match self.is_learnt() {
            true => class.explain_curve(service.late_at_best(index), self.trouble.is_resigned()),
            false => class.explain_service(settings),
        });
        let pool_wide = [
            self.explain_trouble(now, pool)
                .filter(|_| !self.is_guarded()),
            self.explain_capacity(pool),
            self.explain_startup(stated_startup, pool),
            self.explain_change(now),
            self.explain_replicas(now, pool),
        ];
        let data = times.chain(self.explain_lack(now, pool)).map(Reason::from);
        let services = services
            .chain(self.explain_objectives(&service, pool))
            .chain(pool_wide.into_iter().flatten());
        rates
            .chain(data)
            .chain(services.map(Reason::from))
            .collect()
    }

    fn explain_lack(&self, now: Moment, pool: &PoolSettings) -> Option<DataReason> {
        let has_traffic = self.is_learnt() && self.recent_load(pool) > 0.0;
        match self.replicas.serving(now, pool) {
            None if has_traffic => Some(DataReason::NoCount),
            _ if self.workload.is_in_use() => {
                let is_untimed = (self.workload.tokens.as_ref())
                    .is_some_and(|tokens| tokens.has_begun() && !tokens.is_timed(pool));
                let lacks_depth = self.lacks_capacity(pool)
                    && self.classes.iter().any(|class| class.depth.is_empty());
                let lack = is_untimed
                    .then_some(DataReason::NoTokenTimes)
                    .or(lacks_depth.then_some(DataReason::NoDepth));
                lack.filter(|_| has_traffic)
            }
            _ => (has_traffic && self.curve.has_begun() && !self.curve.is_timed())
                .then_some(DataReason::NoTimes),
        }
    }

    /// Objectives that a request misses even when it is alone.
    fn explain_objectives(
        &self,
        service: &dyn ServiceModel,
        pool: &PoolSettings,
    ) -> impl Iterator<Item = ServiceReason> {
        pool.promises().enumerate().filter_map(|(index, promise)| {
            let ((objective, sla), at_best) = (
                promise.objective.zip(promise.sla)?,
                1.0 - service.late_at_best(index),
            );
            (at_best < sla.probability).then(|| ServiceReason::ObjectiveUnreachable {
                class: pool.classes[promise.class].name.clone(),
                objective,
                sla,
                at_best,
            })
        })
    }

    fn explain_trouble(&self, now: Moment, pool: &PoolSettings) -> Option<ServiceReason> {
        let trying = self.trouble.wanted().map(|replicas| replicas as u32);
        // An SLA that is out of reach has a warning of its own.
        let service = self.service_model(pool);
        let is_out_of_reach = |(index, class): (usize, &ClassEstimator)| {
            class
                .sla
                .is_some_and(|sla| service.late_at_best(index) >= 1.0 - sla.probability)
        };
        let is_explained =
            || !self.trouble.is_troubled() && self.classes.iter().enumerate().any(is_out_of_reach);
        let is_late = (self.workload.jobs.as_ref()).is_some_and(|jobs| jobs.is_late(pool));
        let partitions = pool
            .partitions
            .filter(|count| self.replicas.asked() >= Some(*count));
        if let Some(partitions) = partitions.filter(|_| is_late || self.trouble.is_persistent()) {
            return Some(ServiceReason::OutOfPartitions { partitions });
        }
        match self
            .futility()
            .filter(|_| trying.is_none() && !is_explained())
        {
            Some(futile) => Some(ServiceReason::GrowthFutile {
                from: futile.from as u32,
                to: futile.to as u32,
                retry_in: (futile.retry_at - now).max(TimeSpan::ZERO),
            }),
            None => (is_late || self.trouble.is_persistent())
                .then_some(ServiceReason::Missed { trying }),
        }
    }

    fn explain_capacity(&self, pool: &PoolSettings) -> Option<ServiceReason> {
        let (stated, measured) = (
            pool.concurrency,
            self.is_learnt().then(|| self.concurrency(pool))?,
        );
        let is_far = (measured / f64::from(stated)).ln().abs() > FAR_OFF.ln();
        if self.workload.is_in_use() {
            return (is_far && !pool.learnt.concurrency)
                .then_some(ServiceReason::ConcurrencyOverruled { stated, measured });
        }
        if pool.learns_capacity() {
            let is_contradicted =
                !pool.learnt.concurrency && is_far && self.curve.has_seen_knee(pool);
            return is_contradicted
                .then_some(ServiceReason::ConcurrencyOverruled { stated, measured });
        }
        Some(match is_far {
            true => ServiceReason::ConcurrencyOverruled { stated, measured },
            false => ServiceReason::CapacityOverruled {
                concurrency: stated,
                dispatch: pool.dispatch,
                carried: self.carried(pool),
            },
        })
    }

    /// The busy servers on each replica at which the SLAs are just met, at the present load.
    pub(super) fn carried(&self, pool: &PoolSettings) -> f64 {
        let concurrency = self.concurrency(pool);
        let load = self.settled_load(pool).max(concurrency);
        let servers = (self.service_model(pool)).servers_for(
            UncertainLoad::certain(load),
            &self.rooms(pool),
            load,
        );
        concurrency * load / servers.max(load)
    }

    fn explain_startup(&self, stated: TimeSpan, pool: &PoolSettings) -> Option<ServiceReason> {
        let measured = self.measured_startup.filter(|_| !pool.learnt.startup)?;
        Some(ServiceReason::StartupOverruled { stated, measured })
    }

    fn explain_change(&self, now: Moment) -> Option<ServiceReason> {
        let (when, factor) = match &self.workload.tokens {
            Some(tokens) => tokens.last_change()?,
            None => self.learnt.as_ref().and(self.curve.last_change())?,
        };
        (now - when < CHANGE_IS_NEWS).then(|| ServiceReason::Changed {
            factor,
            ago: now - when,
        })
    }

    fn explain_replicas(&self, now: Moment, pool: &PoolSettings) -> Option<ServiceReason> {
        let replicas = Some(&self.replicas).filter(|replicas| replicas.is_steered())?;
        Some(ServiceReason::NeverReady {
            overdue: replicas.overdue(now, pool)?,
            ready: replicas.ready(now, pool)?,
            due: replicas.due()?,
        })
    }
}

impl ClassEstimator {
    /// The curve's own word is not enough: more replicas must have been tried.
    fn explain_curve(&self, late_at_best: f64, is_resigned: bool) -> Option<ServiceReason> {
        let sla = self
            .sla
            .filter(|sla| is_resigned && late_at_best >= 1.0 - sla.probability)?;
        Some(ServiceReason::Unreachable {
            class: self.name.clone(),
            sla,
            at_best: 1.0 - late_at_best,
            is_spread_guessed: false,
        })
    }

    fn explain_service(&self, settings: &ClassSettings) -> Option<ServiceReason> {
        let class = || self.name.clone();
        if self.followed_share() < 1.0 {
            let slowdown = self.service_time.slowdown();
            return Some(ServiceReason::Slow {
                class: class(),
                slowdown,
                sized_for: slowdown * self.followed_share(),
            });
        }
        if let Some((sla, at_best)) = self.sla.zip(self.out_of_reach()) {
            return Some(ServiceReason::Unreachable {
                class: class(),
                sla,
                at_best,
                is_spread_guessed: settings.service_cv.is_none() && self.spread.fit().is_none(),
            });
        }
        self.service_is_inferred.then(|| ServiceReason::Estimated {
            class: class(),
            service_time: TimeSpan::seconds(self.service_time.mean()),
        })
    }
}
