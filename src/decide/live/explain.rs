//! A group's reasons, in sentences.

use super::arrivals::Reading;
use super::class::Class;
use super::damper::patience;
use super::wish::Wish;
use super::{Group, Influence};
use crate::model::units::{DAY, counted, in_words, percent, rounded};
use crate::model::{ClassSettings, PoolSettings, Reason, ReasonCode};

impl Group {
    /// What is wrong with the data, and with the service.
    pub(super) fn explain_data(&self, now: f64, pool: &PoolSettings) -> Vec<Reason> {
        // Classes that are in the same state share one sentence.
        let mut states: Vec<(Reason, Vec<&str>)> = Vec::new();
        for class in &self.classes {
            let Some(reason) = class.explain_rate(now, pool) else {
                continue;
            };
            match states.iter_mut().find(|(same, _)| *same == reason) {
                Some((_, names)) => names.push(&class.name),
                None => states.push((reason, vec![&class.name])),
            }
        }
        let named = |(reason, names): (Reason, Vec<&str>)| {
            Reason::new(
                reason.code(),
                format!(
                    "The arrival rate of {} {}",
                    names.join(", "),
                    reason.to_string()
                ),
            )
        };
        let services = self
            .classes
            .iter()
            .zip(&pool.classes)
            .filter_map(|(class, settings)| class.explain_service(settings));
        let mut reasons: Vec<Reason> = states.into_iter().map(named).chain(services).collect();
        let overdue = self
            .fleet
            .overdue(now, pool)
            .filter(|_| self.influence != Influence::None);
        if let Some(((late, ready), due)) = overdue
            .zip(self.fleet.ready(now, pool))
            .zip(self.fleet.due())
        {
            let text = format!(
                "Only {ready} of {} that should be serving are ready, {} past their start-up time. No more are added for the backlog; check why they do not start, or raise `startup`.",
                counted(due, "replica"),
                in_words(late),
            );
            reasons.push(Reason::new(ReasonCode::NeverReady, text));
        }
        reasons
    }

    pub(super) fn explain_wish(
        &self,
        now: f64,
        wish: &mut Wish,
        is_blind: bool,
        pool: &PoolSettings,
    ) {
        let (load, ahead) = wish.busy_servers(pool);
        let parts = wish.breakdown;
        let replicas = |count: i64| counted(count as f64, "replica");
        let mut say = |code, text: String| wish.reasons.push(Reason::new(code, text));
        let observed = self
            .classes
            .iter()
            .map(|class| class.arrivals.forecaster().observed())
            .fold(f64::MAX, f64::min);
        if wish.replicas == 0 {
            return say(
                ReasonCode::ScaledToZero,
                format!(
                    "No request has come for {} and none is expected.",
                    in_words(pool.scale_to_zero_after)
                ),
            );
        }
        if !is_blind {
            say(
                ReasonCode::LoadNow,
                format!(
                    "The load is {}, which needs {}.",
                    in_hundredths(load),
                    replicas(parts.load_now)
                ),
            );
        }
        if parts.forecast != 0
            && (ahead > load) == (parts.forecast > 0)
            && (ahead - load).abs() > 0.01 * load
        {
            let (code, verb) = if ahead > load {
                (ReasonCode::LoadRising, "reach")
            } else {
                (ReasonCode::LoadFalling, "fall to")
            };
            say(
                code,
                format!(
                    "Load is expected to {verb} {} in {}.",
                    in_hundredths(ahead),
                    in_words(pool.startup)
                ),
            );
        }
        if let Some(event) = pool
            .schedule
            .event_during(now, now + pool.startup + pool.interval)
        {
            say(
                ReasonCode::AnnouncedEvent,
                format!(
                    "The event {:?} is announced at {} times the usual load.",
                    event.name, event.factor
                ),
            );
        }
        if parts.margin > 0 {
            let left = self
                .classes
                .iter()
                .filter_map(|class| class.record.budget_left(&class.sla?))
                .min_by(f64::total_cmp);
            let budget = left.map_or(String::new(), |left| {
                format!(
                    ", with {:.0}% of the error budget left",
                    100.0 * left.max(0.0)
                )
            });
            say(
                ReasonCode::Margin,
                format!(
                    "The forecast's errors call for a margin of {}{budget}.",
                    replicas(parts.margin)
                ),
            );
        }
        if parts.backlog > 0 {
            say(
                ReasonCode::Backlog,
                format!(
                    "Draining the waiting requests takes another {}.",
                    replicas(parts.backlog)
                ),
            );
        }
        if parts.held > 0 && !is_blind && i64::from(wish.replicas) > parts.held.min(1) {
            let text = format!(
                "Keeping {} more than that: a replica goes only when it has been clearly spare for {} and will not be wanted within a start-up time.",
                parts.held,
                in_words(patience(pool))
            );
            say(ReasonCode::ShrinkDelayed, text);
        }
        let starting = self.fleet.starting();
        if starting > 0 && self.influence != Influence::None {
            say(
                ReasonCode::Starting,
                format!(
                    "The count includes {} still starting.",
                    counted(starting, "replica")
                ),
            );
        }
        if observed > 0.0 && observed < 14.0 * DAY {
            say(ReasonCode::ForecastBasis, basis(observed));
        }
    }

    pub(in crate::decide) fn forecast_basis(&self) -> String {
        basis(
            self.classes
                .iter()
                .map(|class| class.arrivals.forecaster().observed())
                .fold(f64::MAX, f64::min),
        )
    }
}

fn in_hundredths(load: f64) -> f64 {
    rounded((load * 100.0).round() / 100.0)
}

fn basis(observed: f64) -> String {
    let rests_on = match observed {
        0.0 => return "There is no history to forecast from yet.".to_owned(),
        _ if observed < DAY => "level and trend only",
        _ if observed < 7.0 * DAY => "level, trend and the daily shape",
        _ => "level, trend, and the daily and weekly shapes",
    };
    format!(
        "The forecast rests on {} of history: {rests_on}.",
        in_words(observed.min(21.0 * DAY))
    )
}

impl Class {
    /// The text follows "The arrival rate of CLASS".
    fn explain_rate(&self, now: f64, pool: &PoolSettings) -> Option<Reason> {
        let age = self.arrivals.latest().map(|latest| now - latest.time);
        let (code, text) = match (self.arrivals.reading(), age) {
            (_, None) => (
                ReasonCode::NoData,
                "has not been observed yet, so the pool does not shrink.".to_owned(),
            ),
            (Reading::Glitch { rate, .. }, _) => (
                ReasonCode::Glitch,
                format!(
                    "is {} a second, far above its neighbours, and nothing confirms that yet, so the pool holds.",
                    rounded(rate)
                ),
            ),
            (Reading::Recovering, _) => (
                ReasonCode::StaleData,
                "is back but low, as when its window is still filling, so the pool does not shrink yet.".to_owned(),
            ),
            (Reading::Unknown, _) => (
                ReasonCode::NoData,
                "is unknown, so the pool does not shrink; it may still grow with the forecast.".to_owned(),
            ),
            (_, Some(age)) if !self.arrivals.is_known(now, pool) => (
                ReasonCode::StaleData,
                format!(
                    "is {} old, so the pool does not shrink; it may still grow with the forecast.",
                    in_words(age.abs())
                ),
            ),
            _ => {
                let floor = self.arrivals.slump_floor(now, pool)?;
                (
                    ReasonCode::LoadUnusuallyLow,
                    format!(
                        "is far under the forecast, as when callers are down, so the pool stays ready for {} a second and shrinks slowly.",
                        rounded(floor)
                    ),
                )
            }
        };
        Some(Reason::new(code, text))
    }

    fn explain_service(&self, settings: &ClassSettings) -> Option<Reason> {
        let (name, slowdown) = (&self.name, self.service_time.slowdown());
        if self.followed_share() < 1.0 {
            let text = format!(
                "Service for {name} takes {} times as long as normal, and more replicas have not been seen to help, so the pool is sized for {} times. Look for a slow dependency; if this is the new normal, set the class's service_time to it.",
                rounded(slowdown),
                rounded(slowdown * self.followed_share()),
            );
            return Some(Reason::new(ReasonCode::SlowService, text));
        }
        if let Some((sla, tables)) = self
            .target()
            .filter(|(sla, tables)| tables.lateness.by_service >= 1.0 - sla.probability)
        {
            let assumed = match (settings.service_cv, self.spread.fit()) {
                (None, None) => {
                    " The spread of service times is a guess until attainment is measured."
                }
                _ => "",
            };
            let text = format!(
                "Service times alone let only {} of {name} finish within {}, under the SLA's {}. More replicas cannot mend that, so the pool is sized to keep waiting short.{assumed}",
                percent(1.0 - tables.lateness.by_service),
                in_words(sla.within),
                percent(sla.probability),
            );
            return Some(Reason::new(ReasonCode::SlaUnreachable, text));
        }
        self.service_is_inferred.then(|| {
            let text = format!("The service time of {name}, {}, is estimated from response times in lightly loaded periods.", in_words(self.service_time.mean()));
            Reason::new(ReasonCode::ServiceEstimated, text)
        })
    }
}
