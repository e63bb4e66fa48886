//! Where a backtest's pool and traffic come from.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::backtest::{check_length, demo};
use crate::cli::Failure;
use crate::config::source::{PrometheusConfig, SourceConfig};
use crate::config::{Config, PoolConfig, suggestion};
use crate::import::trace::{ReadOptions, Trace};
use crate::measure;
use crate::model::PoolSettings;
use crate::model::duration::read_duration;
use crate::model::units::{DAY, epoch_seconds, in_words, timestamp};
use crate::outbound::Outbound;

const USUAL_RANGE: f64 = 14.0 * DAY;
/// Bounds the memory that a range of history takes, over all classes.
const MOST_POINTS: f64 = 600_000.0;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Input {
    /// The configuration with the pool
    #[arg(long, value_name = "FILE", required_unless_present = "demo")]
    config: Option<PathBuf>,
    /// The pool, if the configuration has several
    #[arg(long, value_name = "NAME", requires = "config")]
    pool: Option<String>,
    /// The traffic: a table, an access log, a load test's output or a metric service's JSON [default: the pool's Prometheus source]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Use invented traffic, and without --config an invented pool
    #[arg(long, conflicts_with = "trace")]
    demo: bool,
    /// Replay from this date or RFC 3339 time
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Replay up to this date or RFC 3339 time [default: the trace's end, or now]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Replay this much before --until [default: all of a file, 14d from Prometheus]
    #[arg(long, value_name = "DURATION", value_parser = read_duration, conflicts_with = "from")]
    last: Option<f64>,
}

pub(super) struct Read {
    pub pool: PoolSettings,
    pub trace: Trace,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Input {
    pub(super) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.config.iter().chain(&self.trace)
    }

    pub(super) fn read(&self, options: &ReadOptions, seed: u64) -> Result<Read, Failure> {
        let (pool, source) = match &self.config {
            Some(file) => {
                let pool = self.choose_pool(Config::load(file)?)?;
                (pool.settings, pool.source)
            }
            None => (demo::pool(), None),
        };
        let zone = options.time_zone.as_ref().unwrap_or(&pool.time_zone);
        let from = time("--from", self.from.as_deref(), zone)?;
        let until = time("--until", self.until.as_deref(), zone)?;
        let before = |end, length| timestamp(epoch_seconds(end) - length);
        let trace = match (&self.trace, source) {
            (Some(file), _) => Trace::read(file, &pool, options).map_err(Failure::invalid)?,
            (None, _) if self.demo => demo::trace(&pool, seed),
            (None, Some(SourceConfig::Prometheus(source))) => {
                #[expect(clippy::disallowed_methods, reason = "a range ends now by default")]
                let now = Timestamp::now();
                let until = until.map_or(now, |until| until.min(now));
                let from = from.unwrap_or(before(until, self.last.unwrap_or(USUAL_RANGE)));
                history(&source, &pool, from, until, options.step)?
            }
            _ => {
                return Err(Failure::invalid(format!(
                    "pool {:?} has no Prometheus source to read traffic from; give a file with --trace, or try --demo",
                    pool.name
                )));
            }
        };
        let end = until.unwrap_or(trace.summary.end).min(trace.summary.end);
        Ok(Read {
            from: from.or(self.last.map(|length| before(end, length))),
            until,
            pool,
            trace,
        })
    }

    fn choose_pool(&self, config: Config) -> Result<PoolConfig, Failure> {
        let names: Vec<&str> = config.pools.keys().map(String::as_str).collect();
        let name = match (self.pool.as_deref(), names.as_slice()) {
            (Some(name), _) | (None, &[name]) => name,
            (None, _) => {
                let some = names[..names.len().min(10)].join(", ");
                return Err(Failure::invalid(format!(
                    "the configuration has {} pools, among them {some}; choose one with --pool",
                    names.len()
                )));
            }
        };
        config.pools.get(name).cloned().ok_or_else(|| {
            let mend = suggestion(name, &names);
            Failure::invalid(format!("--pool: there is no pool {name:?}; {mend}"))
        })
    }
}

/// A time without an offset is in `zone`.
fn time(flag: &str, text: Option<&str>, zone: &TimeZone) -> Result<Option<Timestamp>, Failure> {
    let read = |text: &str| {
        let local = || zone.to_timestamp(text.parse::<DateTime>()?);
        text.parse().or_else(|_| local()).map_err(|_| {
            Failure::invalid(format!(
                "{flag}: {text:?} is not a time; write it as 2026-03-02 or 2026-03-02T09:00:00Z"
            ))
        })
    };
    text.map(read).transpose()
}

fn history(
    source: &PrometheusConfig,
    pool: &PoolSettings,
    from: Timestamp,
    until: Timestamp,
    step: Option<f64>,
) -> Result<Trace, Failure> {
    let length = epoch_seconds(until) - epoch_seconds(from);
    let step = step.unwrap_or(source.history_step);
    if step < 0.1 || length < 2.0 * step {
        return Err(Failure::invalid(format!(
            "from {from} to {until} there must be at least two steps, each of 100 ms or more; check --from, --until, --last and --step"
        )));
    }
    check_length(length, pool.interval).map_err(Failure::invalid)?;
    if length / step * pool.classes.len() as f64 > MOST_POINTS {
        return Err(Failure::invalid(format!(
            "{} in steps of {} is more than {MOST_POINTS} values; lengthen --step or shorten the range",
            in_words(length),
            in_words(step)
        )));
    }
    // The point at `until` covers the range's last step, and history ends before the time asked.
    let end = timestamp(epoch_seconds(until) + 1e-3);
    let config = SourceConfig::Prometheus(Arc::new(PrometheusConfig {
        history: length + step,
        history_step: step,
        ..source.clone()
    }));
    // The source logs a range that it could read only in part.
    let logs = tracing_subscriber::fmt().with_writer(std::io::stderr);
    let _logging = tracing::subscriber::set_default(logs.without_time().with_ansi(false).finish());
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().build().map_err(Failure::failed)?;
    let source = measure::source(&config, &Outbound::default());
    let history = runtime.block_on(source.history(pool, Some(from), end));
    let observations: Vec<_> = history.map_err(Failure::failed)?.observations().collect();
    if observations.is_empty() {
        return Err(Failure::failed(format!(
            "Prometheus has no arrival rate from {from} to {until}; check the range, and the query with `provisiond check --probe`"
        )));
    }
    let mut trace = Trace::from_observations(&observations, step, pool).map_err(Failure::failed)?;
    let read = epoch_seconds(trace.summary.end) - epoch_seconds(trace.start);
    if read < length - 2.0 * step {
        let (read, asked) = (in_words(read), in_words(length));
        let note = format!("Prometheus gave {read} of the {asked} asked for.");
        trace.summary.notes.push(note);
    }
    Ok(trace)
}
