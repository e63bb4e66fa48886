//! Builds a controller's views: its state, its plan ahead and its demand.

use jiff::Timestamp;

use super::Controller;
use super::limits::{apportion, bounded};
use super::part::Part;
use crate::forecast::HORIZONS;
use crate::model::units::{DAY, HOUR, MINUTE, epoch_seconds, percent, timestamp};
use crate::model::{CurvePoint, Demand, Outlook, OutlookPoint, PoolState};

/// The most counts on a demand curve between the load and the top.
const CURVE_STEPS: u32 = 48;

impl Controller {
    /// The time of the latest observation.
    pub(crate) fn observed_at(&self) -> Option<Timestamp> {
        self.cadence.latest().map(timestamp)
    }

    /// The later of the latest observation's time and the latest decision's.
    fn as_of(&self) -> f64 {
        let decided = self.latest.as_ref().map(|latest| latest.time);
        decided
            .into_iter()
            .chain(self.cadence.latest())
            .fold(0.0, f64::max)
    }

    /// Cheap enough for every tick.
    pub(crate) fn state(&self) -> PoolState {
        let mut state = self.state_without_predictions();
        for Part {
            group,
            settings,
            formulas,
            ..
        } in &self.parts
        {
            let Some(replicas) = group.asked() else {
                continue;
            };
            let predicted = group.predictor(self.as_of(), 0, formulas, settings)(replicas);
            for (class, predicted) in settings.classes.iter().zip(predicted) {
                if let Some(class) = state.classes.get_mut(&class.name) {
                    class.predicted_attainment = class.arrival_rate.map(|_| predicted);
                }
            }
        }
        state
    }

    /// Costs no queueing formula.
    pub(crate) fn state_without_predictions(&self) -> PoolState {
        let now = self.as_of();
        let mut state = PoolState {
            observed_at: self.observed_at(),
            ready: self.parts.iter().try_fold(0u32, |sum, part| {
                Some(sum.saturating_add(part.group.ready(now, &part.settings)?))
            }),
            ..PoolState::default()
        };
        for Part {
            group, settings, ..
        } in &self.parts
        {
            let names = settings.classes.iter().map(|class| class.name.clone());
            state
                .classes
                .extend(names.zip(group.class_states(now, settings)));
        }
        let is_known = state
            .classes
            .values()
            .all(|class| class.arrival_rate.is_some());
        state.load = self
            .latest
            .as_ref()
            .filter(|_| is_known)
            .map(|latest| latest.load);
        state.forecast_load = self
            .latest
            .as_ref()
            .map(|latest| latest.forecast_load)
            .filter(|load| is_known || *load > 0.0);
        state
    }

    /// Costs about as much as a hundred decisions: call it on request, not at every tick.
    pub(crate) fn outlook(&self, now: Timestamp) -> Outlook {
        let (now, startup) = (epoch_seconds(now), self.settings.startup);
        let mut times = vec![0.0, startup / 2.0, startup];
        times.dedup();
        let first_hour = (1..12).map(|step| f64::from(step) * 5.0 * MINUTE);
        let rest_of_day = (4..=(4.0 * DAY / HOUR) as u32).map(|step| f64::from(step) * HOUR / 4.0);
        times.extend(
            first_hour
                .chain(rest_of_day)
                .filter(|ahead| *ahead > startup),
        );

        let mut formulas: Vec<_> = self
            .parts
            .iter()
            .map(|part| part.formulas.clone())
            .collect();
        let point = |ahead: f64| {
            let points = self
                .parts
                .iter()
                .zip(&mut formulas)
                .filter_map(|(part, formulas)| {
                    part.group.foresee(now, ahead, formulas, &part.settings)
                });
            let point = points.reduce(|sum, part| OutlookPoint {
                time: sum.time,
                arrival_rate: sum.arrival_rate + part.arrival_rate,
                load: sum.load + part.load,
                load_low: sum.load_low + part.load_low,
                load_high: sum.load_high + part.load_high,
                replicas: sum.replicas.saturating_add(part.replicas),
            })?;
            Some(OutlookPoint {
                replicas: bounded(point.replicas, now + ahead, now + ahead, &self.settings),
                ..point
            })
        };
        Outlook {
            points: times.into_iter().filter_map(point).collect(),
            basis: self
                .parts
                .first()
                .map(|part| part.group.forecast_basis())
                .unwrap_or_default(),
        }
    }

    /// As of the latest decision. Costs several decisions: call it only where it is needed.
    pub(crate) fn demand(&self) -> Demand {
        let pool = &self.settings;
        let bounds = Demand {
            replicas: pool.min_replicas,
            min_replicas: pool.min_replicas,
            max_replicas: pool.max_replicas,
            ..Demand::default()
        };
        let Some(latest) = self
            .latest
            .as_ref()
            .filter(|latest| latest.wishes.len() == self.parts.len())
        else {
            return bounds;
        };
        let top = latest
            .demand
            .saturating_add(2 + latest.demand / 10)
            .min(pool.max_replicas)
            .max(pool.min_replicas);
        // Well under the load nothing is on time, so the curve is flat there.
        let bend = ((0.7 * latest.forecast_load / f64::from(pool.concurrency)) as u32)
            .clamp(pool.min_replicas, top);
        let from = if top - pool.min_replicas <= CURVE_STEPS {
            pool.min_replicas
        } else {
            bend
        };
        let step = (top - from).div_ceil(CURVE_STEPS).max(1);
        let mut counts: Vec<u32> = (from..top)
            .step_by(step as usize)
            .chain([
                pool.min_replicas,
                latest.demand.clamp(pool.min_replicas, top),
                top,
            ])
            .collect();
        counts.sort_unstable();
        counts.dedup();

        let mut predict = self.predictor(latest.time);
        let point = |replicas| CurvePoint {
            replicas,
            attainment: predict(&apportion(replicas, &latest.wishes))
                .into_iter()
                .map(|(name, share)| (name.to_owned(), share))
                .collect(),
        };
        let rates = self.parts.iter().flat_map(|part| {
            part.settings
                .classes
                .iter()
                .map(|class| class.name.clone())
                .zip(part.group.rates_ahead(latest.time, &part.settings))
        });
        Demand {
            replicas: latest.demand,
            arrival_rates: rates.collect(),
            curve: counts.into_iter().map(point).collect(),
            ..bounds
        }
    }

    /// A phrase for each class that these counts, one for each part, leave under its SLA.
    pub(super) fn suffering(&self, now: f64, replicas: &[u32]) -> Vec<String> {
        let phrase = |(name, attainment): (&str, f64)| {
            let sla = self
                .settings
                .class(name)?
                .sla
                .filter(|sla| attainment < sla.probability)?;
            Some(format!(
                "{name} to reach {} against its SLA's {}",
                percent((attainment * 1e4).floor() / 1e4),
                percent(sla.probability)
            ))
        };
        self.predictor(now)(replicas)
            .into_iter()
            .filter_map(phrase)
            .collect()
    }

    /// Gives each class's attainment a start-up time ahead, for a count in each part.
    fn predictor<'a>(&'a self, now: f64) -> impl FnMut(&[u32]) -> Vec<(&'a str, f64)> {
        let mut predictors: Vec<_> = self
            .parts
            .iter()
            .map(|part| {
                part.group
                    .predictor(now, HORIZONS - 1, &part.formulas, &part.settings)
            })
            .collect();
        move |replicas| {
            let parts = self.parts.iter().zip(&mut predictors).zip(replicas);
            parts
                .flat_map(|((part, predict), replicas)| {
                    part.settings
                        .classes
                        .iter()
                        .map(|class| class.name.as_str())
                        .zip(predict(*replicas))
                })
                .collect()
        }
    }
}
