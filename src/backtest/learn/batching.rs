//! The LLM server that a history shows: a line through the time per token against the batch.

use std::ops::Range;

use crate::import::trace::Trace;
use crate::model::units::in_words;
use crate::model::{Objective, PoolSettings};
use crate::simulate::{
    Balancer, ExporterKind, ExporterOptions, Metric, Service, ServiceTruth, Tokens,
};

/// Fewer steps than this do not settle a line.
const FEWEST_STEPS: usize = 12;
/// A pool in which more of the requests wait than this has full batches.
const FULL_QUEUE: f64 = 0.05;

#[derive(Debug, Clone)]
pub(in crate::backtest) struct FittedBatching {
    tokens: Tokens,
    /// The time to generate a reply alone.
    work: f64,
    cv: Option<f64>,
    pub largest_batch: u32,
    /// Neither stated, nor seen to be reached.
    is_largest_assumed: bool,
}

struct Step {
    /// For each replica, as is the batch.
    rate: f64,
    batch: f64,
    is_full: bool,
    first_token: f64,
    per_token: f64,
}

impl Step {
    fn others(&self) -> f64 {
        (self.batch - 1.0).max(0.0)
    }
}

impl FittedBatching {
    /// `None` unless the pool has one class, and enough steps have every figure.
    pub(in crate::backtest) fn from_history(
        pool: &PoolSettings,
        trace: &Trace,
        rows: &Range<usize>,
        cv: Option<f64>,
    ) -> Option<Self> {
        let [seen] = &trace.classes[..] else {
            return None;
        };
        let step = |row: usize| {
            let (ready, begun) = ((*trace.ready.get(row)?)?, seen.begun(row)?);
            (ready > 0.0 && begun > 0.0).then_some(Step {
                rate: seen.requests[row]? / trace.step / ready,
                batch: begun / ready,
                is_full: begun < (1.0 - FULL_QUEUE) * seen.in_flight[row]?,
                first_token: seen.mean_of(Objective::FirstToken, row)?,
                per_token: seen.mean_of(Objective::PerToken, row)?,
            })
        };
        let (full, free): (Vec<Step>, Vec<Step>) =
            rows.clone().filter_map(step).partition(|step| step.is_full);
        if free.len() < FEWEST_STEPS {
            return None;
        }
        let mean = |of: &dyn Fn(&Step) -> f64| free.iter().map(of).sum::<f64>() / free.len() as f64;
        let (others, per_token) = (mean(&Step::others), mean(&|step| step.per_token));
        let slope = mean(&|step| (step.others() - others) * step.per_token)
            / mean(&|step| (step.others() - others).powi(2));
        // A line that is level, or no line at all, says nothing of what a larger batch would do.
        let time = per_token - slope * others;
        if !(slope > 0.0 && time > 0.0) {
            return None;
        }
        let slowdown = |step: &Step| 1.0 + slope / time * step.others();
        let alone = mean(&|step| step.batch) / mean(&|step| step.rate * slowdown(step));
        let prefill = mean(&|step| step.first_token / slowdown(step));
        let largest = full
            .iter()
            .chain(&free)
            .map(|step| step.batch)
            .fold(1.0, f64::max);
        (alone > prefill && alone.is_finite()).then_some(Self {
            tokens: Tokens {
                time,
                time_per_request: slope,
                prompt: 0.0,
                prefill,
            },
            work: alone - prefill,
            cv: cv.or(pool.classes[0].service_cv),
            largest_batch: match pool.learnt.concurrency {
                true => largest.round() as u32,
                false => pool.concurrency,
            },
            is_largest_assumed: pool.learnt.concurrency && full.is_empty(),
        })
    }

    /// A request's time in a full batch, so that the load is in places of one.
    pub(in crate::backtest) fn full_batch_time(&self) -> Service {
        let Tokens {
            time,
            time_per_request,
            prefill,
            ..
        } = self.tokens;
        let slowdown = 1.0 + time_per_request / time * f64::from(self.largest_batch - 1);
        Service::with_cv((self.work + prefill) * slowdown, self.cv.unwrap_or(1.0))
    }

    /// What is neither measured nor configured, in words.
    pub(in crate::backtest) fn assumed(&self) -> Vec<String> {
        let largest = format!(
            "a largest batch of {}, the most that was seen",
            self.largest_batch
        );
        let assumed = [
            Some("a least-request balancer".to_owned()),
            self.cv.is_none().then(|| "exponential lengths".to_owned()),
            self.is_largest_assumed.then_some(largest),
        ];
        assumed.into_iter().flatten().collect()
    }

    pub(in crate::backtest) fn truth(&self, startup: f64) -> (ServiceTruth, ExporterOptions) {
        let truth = ServiceTruth {
            work: self.work,
            cv: self.cv.unwrap_or(1.0),
            threads: self.largest_batch,
            tokens: Some(self.tokens),
            balancer: Balancer::LeastRequest,
            startup,
            ..ServiceTruth::default()
        };
        let exporter = ExporterOptions {
            kind: ExporterKind::Llm,
            without: vec![Metric::Tokens],
            ..ExporterOptions::default()
        };
        (truth, exporter)
    }

    pub(in crate::backtest) fn note(&self) -> String {
        format!(
            "On the simulated replica a token takes {} alone, and {} more for each other request in a batch of up to {}. provisiond is not told this, and learns it during the replay. The HPA and Knative models aim at a share of that batch.",
            in_words(self.tokens.time),
            in_words(self.tokens.time_per_request),
            self.largest_batch
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backtest::{Comparison, ReplayError, Scenario, Staging, run};
    use crate::model::units::{HOUR, MINUTE};
    use crate::simulate::SimulatedPool;

    const TRUTH: &str = "work = 8\ncv = 0.7\nthreads = 32\nbalancer = 'least_request'
        tokens = { time = 0.02, time_per_request = 0.001, prompt = 1, prefill = 0.2 }";

    fn chat() -> PoolSettings {
        let text = "[pools.chat.classes.all.objectives]
            first_token = { within = '2.5s', probability = 0.95 }
            per_token = { within = '50ms', probability = 0.95 }";
        let config = crate::config::Config::parse(text, "test.toml".as_ref());
        config.unwrap().pools["chat"].settings.clone()
    }

    /// Three hours of six replicas, under a load that rises to most of what they carry.
    fn history(pool: &PoolSettings) -> Trace {
        let (truth, exporter) = (
            toml::from_str(TRUTH),
            toml::from_str("kind = 'llm'\ndelay = 0"),
        );
        let start = jiff::Timestamp::UNIX_EPOCH;
        let mut server = SimulatedPool::real(pool, &truth.unwrap(), &exporter.unwrap(), start, 3);
        server.set_ready(6);
        let minute = |minute: u32| {
            server.set_rates(&[3.0 + 5.0 * f64::from(minute) / 180.0]);
            server.run_until(f64::from(minute) * MINUTE);
            server.observe()
        };
        Trace::from_observations(&Vec::from_iter((1..=180).map(minute)), MINUTE, pool).unwrap()
    }

    #[test]
    fn the_server_is_recovered_from_its_history() {
        let (pool, rows) = (chat(), 0..180);
        let fitted = FittedBatching::from_history(&pool, &history(&pool), &rows, None).unwrap();
        let Tokens {
            time,
            time_per_request,
            prefill,
            ..
        } = fitted.tokens;
        for (found, truth) in [
            (time, 0.02),
            (time_per_request, 0.001),
            (prefill, 0.2),
            (fitted.work, 8.0),
        ] {
            assert!((found / truth - 1.0).abs() < 0.12, "{fitted:?}");
        }
    }

    #[test]
    fn a_backtest_judges_both_objectives_or_says_what_it_lacks() {
        let (pool, staging) = (
            chat(),
            Staging {
                warm_up: Some(HOUR),
                ..Staging::default()
            },
        );
        let mut trace = history(&pool);
        let scenario = Scenario::new(&pool, &trace, staging.clone()).unwrap();
        let comparison = Comparison {
            tune: false,
            ..Comparison::default()
        };
        let findings = run(&scenario, &trace, &comparison, &|_| ()).unwrap();
        let score = &findings.ours().score;
        assert!(score.targets.len() == 2 && score.holds, "{score:?}");
        assert!(score.replica_hours < 2.0 * 9.0, "{score:?}");
        trace.classes[0].objectives.clear();
        assert_eq!(
            Scenario::new(&pool, &trace, staging).unwrap_err(),
            ReplayError::Tokens
        );
    }
}
