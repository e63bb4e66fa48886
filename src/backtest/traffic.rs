//! One class's requests: how many come, and how long they take.

use std::ops::Range;

use super::ReplayError;
use super::curve::Curve;
use super::learn::{FittedBatching, FittedService};
use crate::import::trace::ClassTrace;
use crate::model::units::in_words;
use crate::model::{Bucket, ClassSettings, Objective, late_share};
use crate::queueing::bisect;
use crate::simulate::Service;

/// The share of steps that count as quiet: about a night's part of a day.
const QUIET_SHARE: f64 = 0.25;
/// Enough to have some beyond an SLA of 99.9%.
const QUANTILES: u32 = 10_000;

/// What a class's requests take; of a fitted service, only their work.
#[derive(Debug)]
pub(super) struct Times {
    pub service: Service,
    /// The mean, where it changed.
    pub means: Option<Curve>,
    /// What of this is not measured, in words.
    pub assumed: Vec<String>,
    /// What is, likewise.
    pub origin: Option<&'static str>,
}

#[derive(Debug)]
pub(super) struct ClassTraffic {
    pub rate: Curve,
    pub times: Times,
}

impl Times {
    pub(super) fn batched(server: &FittedBatching) -> Self {
        Self {
            service: server.full_batch_time(),
            means: None,
            assumed: server.assumed(),
            origin: None,
        }
    }

    pub(super) fn fitted(service: &FittedService, class: usize) -> Self {
        let (work, (step, costs)) = (service.work(class), service.costs());
        Self {
            means: Curve::new(costs.map(|cost| Some(cost * work.mean())), step),
            service: work,
            assumed: Vec::new(),
            origin: None,
        }
    }

    /// `stated` is the configured mean, and `cv` the spread that a flag gives.
    pub(super) fn textbook(
        class: &ClassSettings,
        (stated, cv): (Option<f64>, Option<f64>),
        seen: &ClassTrace,
        rows: &Range<usize>,
        step: f64,
    ) -> Self {
        let is_unknown =
            stated.or(cv).or(class.service_cv).is_none() && seen.service_time.is_empty();
        let drawn = |times: &[f64], origin| Some((Service::empirical(times)?, origin));
        let of_histogram = || {
            let origin = "drawn from the recorded response times, waits included";
            drawn(&quantiles(&seen.histogram), origin).filter(|_| is_unknown)
        };
        let drawn =
            drawn(&seen.durations, "drawn from the trace's durations").or_else(of_histogram);
        if let Some((service, origin)) = drawn {
            return Self {
                service,
                means: None,
                assumed: Vec::new(),
                origin: Some(origin),
            };
        }
        let means = seen.service_time.get(rows.clone()).unwrap_or_default();
        let means = means.iter().map(|mean| mean.filter(|mean| *mean > 0.0));
        let (sum, count) = (means.clone().flatten()).fold((0.0, 0.0), |(s, n), m| (s + m, n + 1.0));
        let quiet = quiet_response(seen, rows);
        let known = [
            (
                (count > 0.0).then(|| sum / count),
                "around the trace's means",
            ),
            (stated, "around the configured mean"),
            (quiet, "around the response time of the quietest steps"),
            (
                class
                    .objectives
                    .get(&Objective::Wait)
                    .and_then(|_| quiet_stay(seen, rows, step)),
                "around the time for which jobs stayed in the quietest steps",
            ),
        ];
        let known = known
            .into_iter()
            .find_map(|(mean, origin)| Some((mean?, origin)));
        let mean = known.map_or_else(|| guessed_time(class), |(mean, _)| mean);
        let cv = cv.or(class.service_cv);
        let assumed = [
            (
                known.is_none(),
                format!("a service time of {}", in_words(mean)),
            ),
            (cv.is_none(), "exponential service times".to_owned()),
        ];
        let assumed = assumed
            .into_iter()
            .filter_map(|(is_so, text)| is_so.then_some(text));
        Self {
            service: Service::with_cv(mean, cv.unwrap_or(1.0)),
            means: Curve::new(means, step),
            assumed: assumed.collect(),
            origin: known.map(|(_, origin)| origin),
        }
    }
}

impl ClassTraffic {
    pub(super) fn new(
        times: Times,
        seen: &ClassTrace,
        rows: &Range<usize>,
        step: f64,
        scale: f64,
    ) -> Result<Self, ReplayError> {
        let per_second = |count: &Option<f64>| count.map(|count| count * scale / step);
        let rate = Curve::new(seen.requests[rows.clone()].iter().map(per_second), step);
        let class = seen.name.clone();
        let rate = rate.ok_or(ReplayError::NoTraffic { class })?;
        Ok(Self { rate, times })
    }

    pub(super) fn mean_time(&self, time: f64) -> f64 {
        let means = self.times.means.as_ref();
        means.map_or(self.times.service.mean(), |mean| mean.at(time))
    }

    /// The mean load over a span, from every row in it.
    pub(super) fn load_over(&self, start: f64, span: f64, step: f64) -> f64 {
        let samples = (span / step).ceil();
        let load = |sample| {
            let time = start + (f64::from(sample) + 0.5) * span / samples;
            self.rate.at(time) * self.mean_time(time)
        };
        (0..samples as u32).map(load).sum::<f64>() / samples
    }
}

/// Equally likely times, none of them far beyond the last bound.
fn quantiles(histogram: &[Bucket]) -> Vec<f64> {
    let quantile = |index: u32| {
        let (late, longest) = (
            (f64::from(index) + 0.5) / f64::from(QUANTILES),
            4.0 * histogram.last()?.within,
        );
        let is_past = |time| late_share(histogram, time, f64::from(QUANTILES)) <= Some(late);
        Some(bisect(0.0, longest, is_past))
    };
    (0..QUANTILES).filter_map(quantile).collect()
}

/// Half of the longest mean at which exponential times could meet the SLA.
fn guessed_time(class: &ClassSettings) -> f64 {
    class.sla.map_or(class.service_time, |sla| {
        sla.within / (-2.0 * (-sla.probability).ln_1p()).max(2.0)
    })
}

/// The median response time of the steps with the least traffic, where little of it is waiting.
fn quiet_response(seen: &ClassTrace, rows: &Range<usize>) -> Option<f64> {
    let timed = |row: usize| Some((seen.requests[row]?, (*seen.response_time.get(row)?)?));
    let mut steps: Vec<(f64, f64)> = (rows.clone().filter_map(timed))
        .filter(|&(requests, time)| requests > 0.0 && time > 0.0)
        .collect();
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));
    steps.truncate((steps.len() as f64 * QUIET_SHARE).ceil() as usize);
    steps.sort_by(|a, b| a.1.total_cmp(&b.1));
    steps.get(steps.len() / 2).map(|&(_, time)| time)
}

/// By Little's law, where nothing times the jobs. What is known of their waiting is taken off.
fn quiet_stay(seen: &ClassTrace, rows: &Range<usize>, step: f64) -> Option<f64> {
    let counted = |row: usize| {
        let rate = seen.requests[row].filter(|jobs| *jobs > 0.0)? / step;
        let wait = seen
            .mean_of(Objective::Wait, row)
            .filter(|_| seen.queued.is_empty());
        Some((rate, seen.begun(row)? - wait.unwrap_or(0.0) * rate))
    };
    let mut steps: Vec<(f64, f64)> = rows.clone().filter_map(counted).collect();
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));
    steps.truncate((steps.len() as f64 * QUIET_SHARE).ceil() as usize);
    let total = |part: fn(&(f64, f64)) -> f64| steps.iter().map(part).sum::<f64>();
    Some(total(|step| step.1) / total(|step| step.0)).filter(|time| *time > 0.0)
}
