//! What is wrong with the data, and with the service.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use crate::model::{
    ClassSettings, DataReason, Moment, PoolSettings, RateDoubt, Reason, ServiceReason, TimeSpan,
};

impl Estimator {
    pub(in crate::decide) fn explain(&self, now: Moment, pool: &PoolSettings) -> Vec<Reason> {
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
        let services = (self.classes.iter().zip(&pool.classes))
            .filter_map(|(class, settings)| class.explain_service(settings))
            .chain(self.explain_replicas(now, pool));
        rates.chain(services.map(Reason::from)).collect()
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
        if let Some((sla, tables)) = self.target()
            && tables.lateness.by_service >= 1.0 - sla.probability
        {
            return Some(ServiceReason::Unreachable {
                class: class(),
                sla,
                at_best: 1.0 - tables.lateness.by_service,
                is_spread_guessed: settings.service_cv.is_none() && self.spread.fit().is_none(),
            });
        }
        self.service_is_inferred.then(|| ServiceReason::Estimated {
            class: class(),
            service_time: TimeSpan::seconds(self.service_time.mean()),
        })
    }
}
