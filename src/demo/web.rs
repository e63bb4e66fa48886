//! How the demo's `web` service really works, and what its monitoring has recorded of it.

use jiff::Timestamp;

use crate::model::units::MINUTE;
use crate::model::{Bucket, Measurement, Observation, PoolSettings};
use crate::simulate::{Balancer, ExporterOptions, Metric, ServiceTruth, SimulatedPool};

const CORES: f64 = 2.0;
/// The shares of the cores in use at which the service is sampled: closer where latency bends.
const SAMPLED: [f64; 8] = [0.2, 0.45, 0.6, 0.7, 0.78, 0.85, 0.91, 0.97];
/// More replicas than this hardly change how well the balancer does.
const SAMPLED_REPLICAS: u32 = 10;
/// A sample has some thousands of requests, after the pool has had a quarter as long to fill.
const SAMPLE_LENGTH: f64 = 3.0 * MINUTE;
/// The share of the cores in use that the autoscaler before provisiond aimed at.
const FORMER_TARGET: f64 = 0.55;

fn truth() -> ServiceTruth {
    ServiceTruth {
        work: 0.23,
        work_of: [("checkout".to_owned(), 0.38)].into(),
        cv: 0.7,
        io: 0.02,
        cores: CORES,
        threads: 16,
        backlog: Some(32),
        balancer: Balancer::LeastRequest,
        startup: 100.0,
        startup_cv: 0.15,
        warm_up: 40.0,
        timeout: Some(10.0),
        ..ServiceTruth::default()
    }
}

fn exporter() -> ExporterOptions {
    ExporterOptions {
        with: vec![Metric::Cpu, Metric::InFlight],
        ..ExporterOptions::default()
    }
}

pub(super) fn simulated(settings: &PoolSettings, start: Timestamp, seed: u64) -> SimulatedPool {
    SimulatedPool::real(settings, &truth(), &exporter(), start, seed)
}

/// Weeks of requests would take minutes to simulate. So the service is simulated at a few loads, and
/// each step of its history is read off between two of them.
pub(super) struct PastService {
    /// Each class's name and work.
    classes: Vec<(String, f64)>,
    /// One for each of [`SAMPLED`].
    samples: Vec<Observation>,
}

impl PastService {
    /// The classes come in the proportions of `rates`.
    pub(super) fn sample(settings: &PoolSettings, rates: &[f64], seed: u64) -> Self {
        let truth = truth();
        let names = settings.classes.iter().map(|class| &class.name);
        let mut past = Self {
            classes: names
                .map(|name| (name.clone(), truth.class_work(name)))
                .collect(),
            samples: Vec::new(),
        };
        let whole_sample = ExporterOptions {
            window: SAMPLE_LENGTH,
            delay: 0.0,
            ..exporter()
        };
        // One seed for all keeps chance from bending the curve.
        for in_use in SAMPLED {
            let start = Timestamp::UNIX_EPOCH;
            let mut pool = SimulatedPool::real(settings, &truth, &whole_sample, start, seed);
            let scale = in_use * CORES * f64::from(SAMPLED_REPLICAS) / past.cores_needed(rates);
            pool.set_rates(&Vec::from_iter(rates.iter().map(|rate| rate * scale)));
            pool.set_ready(SAMPLED_REPLICAS);
            pool.run_until(1.25 * SAMPLE_LENGTH);
            past.samples.push(pool.observe());
        }
        past
    }

    /// What an autoscaler on CPU would run.
    pub(super) fn former_replicas(&self, rates: &[f64]) -> u32 {
        (self.cores_needed(rates) / CORES / FORMER_TARGET).ceil() as u32
    }

    /// What the exporter would show of a steady pool, but for the time.
    pub(super) fn observation(&self, rates: &[f64], ready: u32) -> Observation {
        let (needed, cores) = (self.cores_needed(rates), CORES * f64::from(ready.max(1)));
        let in_use = needed / cores;
        let above = SAMPLED.partition_point(|sampled| *sampled < in_use);
        let above = above.clamp(1, SAMPLED.len() - 1);
        let (low, high) = (&self.samples[above - 1], &self.samples[above]);
        let position = (in_use - SAMPLED[above - 1]) / (SAMPLED[above] - SAMPLED[above - 1]);
        let measured = |((name, _), rate): (&(String, f64), &f64)| {
            let ends = [low.classes.get(name)?, high.classes.get(name)?];
            Some((name.clone(), between(ends, position.clamp(0.0, 1.0), *rate)))
        };
        Observation {
            pool: low.pool.clone(),
            ready: Some(ready),
            cpu: Some(needed.min(cores)),
            classes: self
                .classes
                .iter()
                .zip(rates)
                .filter_map(measured)
                .collect(),
            ..Observation::default()
        }
    }

    fn cores_needed(&self, rates: &[f64]) -> f64 {
        let classes = self.classes.iter().zip(rates);
        classes.map(|((_, work), rate)| work * rate).sum()
    }
}

fn between([low, high]: [&Measurement; 2], position: f64, rate: f64) -> Measurement {
    let blend = |low: f64, high: f64| low + (high - low) * position;
    let figure = |of: fn(&Measurement) -> Option<f64>| Some(blend(of(low)?, of(high)?));
    let failed = figure(|sample| Some(sample.error_rate? / sample.completion_rate?));
    let response_time = figure(|sample| sample.response_time);
    let bucket = |(low, high): (&Bucket, &Bucket)| Bucket {
        within: low.within,
        share: blend(low.share, high.share),
    };
    let histograms = low
        .response_histogram
        .as_ref()
        .zip(high.response_histogram.as_ref());
    Measurement {
        completion_rate: Some(rate),
        error_rate: failed.map(|share| share * rate),
        response_time,
        in_flight: response_time.map(|seconds| seconds * rate),
        response_histogram: histograms
            .map(|(low, high)| low.iter().zip(high).map(bucket).collect()),
        ..Measurement::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::server::ServerConfig;

    #[test]
    fn the_history_shows_what_a_pool_of_another_size_really_does() {
        let config = crate::demo::config(ServerConfig::default()).unwrap();
        let settings = &config.pools["web"].settings;
        let (rates, ready) = ([150.0, 22.0], 29);
        let told = PastService::sample(settings, &[240.0, 40.0], 1).observation(&rates, ready);
        let mut pool = simulated(settings, Timestamp::UNIX_EPOCH, 2);
        pool.set_rates(&rates);
        pool.set_ready(ready);
        pool.run_until(2.0 * MINUTE);
        let seen = pool.observe();
        let figures: [fn(&Observation) -> Option<f64>; 4] = [
            |all| all.cpu,
            |all| all.classes["browse"].completion_rate,
            |all| all.classes["browse"].response_time,
            |all| Some(all.classes["browse"].response_histogram.as_ref()?[7].share),
        ];
        for figure in figures {
            let ratio = figure(&told).unwrap() / figure(&seen).unwrap();
            assert!((0.92..1.08).contains(&ratio), "{told:?} against {seen:?}");
        }
    }
}
