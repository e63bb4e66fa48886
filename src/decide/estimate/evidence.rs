//! What one measurement says about one class.

use super::arrivals::RateSample;
use super::class::ClassEstimator;
use super::period::Period;
use super::screen::failed_share;
use super::seen::Seen;
use super::service_time::TimeSample;
use super::spread::Tails;
use super::tally::Tally;
use crate::model::{ClassSettings, Measurement, PoolSettings};
use crate::queueing::{OfferedLoad, SlotQueue, Wait};

/// Another figure confirms a surge when it rises by this factor, and a count by this many more.
const CONFIRMING_RISE: f64 = 3.0;
const COUNT_NOISE: f64 = 5.0;
/// A response time says little of the service time where the count of replicas is unknown, and
/// at least a little however long the wait.
const TRUST_WITHOUT_COUNT: f64 = 0.1;
const LEAST_TRUST: f64 = 0.05;
/// A sample that weighs less than this is not worth learning.
const NEGLIGIBLE_WEIGHT: f64 = 0.01;
/// Enough to find a service time to a ten-thousandth of the response time.
const BISECTIONS: u32 = 14;
/// Waiting hides the spread once it causes this share of the misses that service does, which are
/// taken to be at least the second share of those that the SLA allows.
const NOTICEABLE_WAITING: f64 = 0.4;
const LEAST_BY_SERVICE: f64 = 0.3;
/// In mean service times: a bucket here tells the spread where the SLA's time is beyond the last.
const TELLING_BUCKETS: std::ops::RangeInclusive<f64> = 2.0..=5.0;
const FAR_IN_THE_TAIL: f64 = 6.0;
/// Waiting hides the spread at such a bucket once it puts this share beyond it.
const NOTICEABLE_AT_BUCKET: f64 = 0.01;

/// Feeds the rate to the forecast and to MOL, unless it is missing or not believed.
pub(super) fn learn_arrivals<'a>(
    class: &mut ClassEstimator,
    period: Period,
    measured: &'a Measurement,
    pool: &PoolSettings,
) -> Option<Seen<'a>> {
    let Some(rate) = measured.arrival_rate else {
        class.arrivals.miss_sample();
        (class.in_flight, class.queued) = (None, None);
        return None;
    };
    let tripled = |now: Option<f64>, before: Option<f64>, noise: f64| {
        now.zip(before)
            .map(|(now, before)| now > CONFIRMING_RISE * before + noise)
    };
    let witnesses = [
        tripled(measured.in_flight, class.in_flight, COUNT_NOISE),
        tripled(measured.response_time, class.response_time, 0.0),
    ];
    let corroborated = witnesses.into_iter().flatten().max();
    let is_first = class.arrivals.latest().is_none();
    if !class.arrivals.observe(
        RateSample {
            period,
            rate,
            corroborated,
        },
        pool,
    ) {
        return None;
    }
    let (serving, holding) = pool.stage_times(class.work());
    let before = if is_first {
        OfferedLoad::steady(rate, serving, holding)
    } else {
        class.offered
    };
    class.offered = before.after(period.seconds(), rate, serving, holding);

    let in_period = |rate: f64| rate * period.seconds() * pool.requests_per_arrival();
    let arrived = in_period(rate);
    // No more can have joined than arrived, give or take sampling. A figure that says so is
    // believed the second time.
    let most = class
        .in_flight
        .map_or(f64::MAX, |before| 1.2 * before + 2.0 * arrived + 10.0);
    let in_flight = measured.in_flight.filter(|in_flight| *in_flight <= most);
    let joined = in_flight
        .zip(class.in_flight)
        .map_or(0.0, |(now, before)| now - before);
    (class.in_flight, class.in_flight_at_most) = (in_flight, measured.in_flight);
    class.queued = measured
        .queued
        .filter(|_| in_flight.is_some() || measured.in_flight.is_none());
    class.response_time = measured.response_time;
    Some(Seen {
        measured,
        requests: measured
            .completion_rate
            .map_or((arrived - joined).max(0.0), in_period),
    })
}

/// The pool as the model sees it during one period.
pub(super) struct Conditions<'a> {
    pub queue: &'a SlotQueue,
    pub servers: f64,
    pub load: f64,
}

pub(super) fn learn_service_time(
    class: &mut ClassEstimator,
    settings: &ClassSettings,
    seen: &Seen,
    period: Period,
    conditions: Option<&Conditions>,
) {
    let (mean, trust) = match (
        seen.measured.service_time,
        seen.measured.response_time,
        conditions,
    ) {
        (Some(measured), ..) => (measured, 1.0),
        (None, Some(response), Some(conditions)) => {
            // The servers cannot have worked for longer than the period lasted.
            let longest = conditions.servers * period.seconds() / seen.requests;
            let (mean, trust) = infer_service_time(class.service_time.mean(), response, conditions);
            (mean.min(longest), trust)
        }
        (None, Some(response), None) => (response, TRUST_WITHOUT_COUNT),
        (None, None, _) => return,
    };
    class.service_is_inferred = seen.measured.service_time.is_none();
    if mean > 0.0 && seen.requests * trust > NEGLIGIBLE_WEIGHT {
        let sample = TimeSample {
            mean,
            requests: seen.requests * trust,
            length: period.length,
        };
        class
            .service_time
            .learn(sample, class.service(settings).cv());
        if !class.service_is_inferred {
            class.service_time.learn_scatter(sample);
        }
        if class.followed_share() == 1.0 {
            class.service_time.accept_as_normal(sample);
        }
    }
}

/// The service time that would give this response time, and how much to trust it: lightly loaded
/// periods count most, because there the model's wait matters least.
fn infer_service_time(believed: f64, response: f64, conditions: &Conditions) -> (f64, f64) {
    let wait = |service: f64| {
        conditions
            .queue
            .wait(conditions.servers, conditions.load * service / believed)
    };
    let (mut low, mut high) = (0.0, response);
    for _ in 0..BISECTIONS {
        let service = 0.5 * (low + high);
        if service * (1.0 + wait(service).mean() / believed) < response {
            low = service;
        } else {
            high = service;
        }
    }
    (
        high,
        (1.0 - wait(believed).probability).powi(2).max(LEAST_TRUST),
    )
}

pub(super) fn measured_wait(class: &ClassEstimator, measured: &Measurement) -> Option<f64> {
    Some(
        (measured.response_time? - measured.service_time.unwrap_or(class.service_time.mean()))
            .max(0.0),
    )
}

pub(super) fn learn_spread(
    class: &mut ClassEstimator,
    settings: &ClassSettings,
    seen: &Seen,
    period: Period,
    wait: Option<Wait>,
) {
    let service = class.service(settings);
    let Some((sla, tables)) = class
        .target()
        .filter(|_| !class.service_time.is_moving(service.cv()))
    else {
        return;
    };
    let Some(wait) = wait else { return };
    let by_wait = tables.lateness.by_wait(wait);
    let noticeable = NOTICEABLE_WAITING
        * tables
            .lateness
            .by_service
            .max(LEAST_BY_SERVICE * (1.0 - sla.probability));
    let calm = 1.0 / (1.0 + (by_wait / noticeable).powi(4));
    let telling = seen
        .measured
        .response_histogram
        .iter()
        .flatten()
        .rfind(|bucket| {
            TELLING_BUCKETS.contains(&(bucket.within / service.mean()))
                && sla.within > FAR_IN_THE_TAIL * service.mean()
        });
    let evidence = match (telling, seen.measured.attainment) {
        (Some(bucket), _) => {
            let by_wait = wait.makes_late(&service, bucket.within);
            Some((
                Tails::new(service.mean(), bucket.within),
                1.0 - bucket.share - by_wait,
                calm / (1.0 + (by_wait / NOTICEABLE_AT_BUCKET).powi(4)),
            ))
        }
        (None, Some(attainment)) => Some((
            tables.tails.clone(),
            1.0 - attainment - failed_share(seen.measured) - by_wait,
            calm,
        )),
        (None, None) => None,
    };
    if let Some((tails, slow, calm)) = evidence.filter(|(_, _, calm)| *calm > NEGLIGIBLE_WEIGHT) {
        class
            .spread
            .learn(&tails, slow, seen.requests * calm, period.length);
    }
}

/// Splits the misses into those that waiting or refusing caused and the rest. Without a measured attainment
/// they are what the wait implies.
pub(super) fn tally(
    class: &ClassEstimator,
    attainment: Option<f64>,
    failed: f64,
    wait: Option<Wait>,
    requests: f64,
) -> Option<Tally> {
    let (sla, tables) = class.target()?;
    let lateness = &tables.lateness;
    let by_wait = wait.map(|wait| lateness.by_wait(wait));
    let (missed, curable) = match (attainment.map(|attainment| 1.0 - attainment), by_wait) {
        (Some(missed), Some(by_wait)) => (
            missed,
            failed + (missed - failed).max(0.0) * by_wait / (by_wait + lateness.by_service + 1e-9),
        ),
        (Some(missed), None) => (missed, missed - lateness.by_service),
        (None, Some(by_wait)) => {
            // A long mean wait is a backlog that every request sits through, not a few unlucky ones.
            let backlog = wait.map_or(0.0, |wait| (wait.mean() / sla.within).powi(2).min(1.0));
            let by_wait = by_wait.max(backlog * (1.0 - lateness.by_service));
            (by_wait + lateness.by_service, by_wait)
        }
        (None, None) => return None,
    };
    Some(Tally {
        requests,
        missed: missed * requests,
        curable: curable * requests,
        ..Tally::default()
    })
}
