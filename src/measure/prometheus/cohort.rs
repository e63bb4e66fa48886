//! Pools whose queries have one shape, on one server. They tick at different moments, so the first
//! to ask is measured together with those that are due next, and their findings wait for them.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::oneshot;
use tokio::time::{Duration, Instant};

use super::backfill::Backlog;
use super::round::{self, Findings, Subject};
use super::server::Server;
use crate::config::source::PrometheusConfig;
use crate::outbound::promql::Shape;
use crate::outbound::{Outbound, locked};

/// The share of an interval by which a pool may be measured early. Less takes more queries.
const AHEAD: f64 = 1.0 / 3.0;
/// The share of an interval by which ticks may stray from their rhythm.
const JITTER: f64 = 0.1;
/// Bounds a query's length, a reply's size, and the work that is done in one go.
const MOST_TOGETHER: usize = 512;
/// After a time-out, pools are measured in groups this many times smaller, until the slow one is alone.
const SPLIT: usize = 4;

/// By a hash of the server's URL and the queries' shape.
#[derive(Default)]
struct Cohorts {
    hasher: RandomState,
    known: Mutex<HashMap<u64, Vec<Weak<Cohort>>>>,
}

pub(super) struct Cohort {
    server: Arc<Server>,
    pub backlog: Arc<Backlog>,
    interval: f64,
    /// In the order of joining, which is roughly that of the ticks.
    seats: Mutex<BTreeMap<u64, Seat>>,
}

struct Seat {
    subject: Subject,
    asked: Option<Instant>,
    /// Whether its last two ticks were an interval apart.
    is_regular: bool,
    /// The most pools to measure it with, itself included.
    company: usize,
    ahead: Option<(Instant, Pending)>,
}

/// Also gives the number of pools that were measured together.
type Pending = oneshot::Receiver<(Findings, usize)>;

/// A pool's place in its cohort, which it leaves when this is dropped.
pub(super) struct Member {
    pub cohort: Arc<Cohort>,
    number: u64,
}

impl Member {
    pub(super) fn join(config: &Arc<PrometheusConfig>, outbound: &Outbound) -> Self {
        let cohort = outbound.registry::<Cohorts>().of(config, outbound);
        let seat = Seat {
            subject: Subject {
                config: Arc::clone(config),
                within: config.classes.iter().map(|class| class.within).collect(),
            },
            asked: None,
            is_regular: false,
            company: MOST_TOGETHER,
            ahead: None,
        };
        let mut seats = locked(&cohort.seats);
        let number = seats.last_key_value().map_or(0, |last| last.0 + 1);
        seats.insert(number, seat);
        drop(seats);
        Self { cohort, number }
    }

    /// `None` only if the measurement failed on a bug.
    pub(super) async fn measure(&self, within: Vec<Option<f64>>) -> Option<Findings> {
        let (findings, together) = self.begin(within)?.await.ok()?;
        let mut faults = findings
            .classes
            .iter()
            .chain(&findings.replicas)
            .flat_map(|own| &own.faults);
        locked(&self.cohort.seats).get_mut(&self.number)?.company =
            match faults.any(|fault| fault.trouble.is_lateness()) {
                true => together.div_ceil(SPLIT),
                false => MOST_TOGETHER,
            };
        Some(findings)
    }

    fn begin(&self, within: Vec<Option<f64>>) -> Option<Pending> {
        let now = Instant::now();
        let intervals_since = |then: Instant| {
            (now - then).div_duration_f64(Duration::from_secs_f64(self.cohort.interval))
        };
        let is_fresh = |ahead: &(Instant, _)| intervals_since(ahead.0) <= AHEAD + JITTER;
        let mut seats = locked(&self.cohort.seats);
        let seat = seats.get_mut(&self.number)?;
        let gap = seat.asked.replace(now).map(intervals_since);
        seat.is_regular = gap.is_some_and(|gap| (gap - 1.0).abs() <= JITTER);
        let ahead = seat.ahead.take().filter(is_fresh);
        if let Some((_, pending)) = ahead.filter(|_| seat.subject.within == within) {
            return Some(pending);
        }
        seat.subject.within = within;
        let (sender, pending) = oneshot::channel();
        let (mut subjects, mut senders) = (vec![seat.subject.clone()], vec![sender]);
        let company = seat.company;
        let is_due = |seat: &Seat| {
            let wait = if seat.is_regular { 1.0 - AHEAD } else { AHEAD };
            seat.company == company
                && !seat.ahead.as_ref().is_some_and(is_fresh)
                && seat
                    .asked
                    .is_none_or(|asked| intervals_since(asked) >= wait)
        };
        for numbers in [self.number + 1..u64::MAX, 0..self.number] {
            let due = seats.range_mut(numbers).filter(|own| is_due(own.1));
            for (_, seat) in due.take(company - subjects.len()) {
                let (sender, pending) = oneshot::channel();
                seat.ahead = Some((now, pending));
                subjects.push(seat.subject.clone());
                senders.push(sender);
            }
        }
        // In a task of its own, as the others' findings must come even if this pool stops waiting.
        let cohort = Arc::clone(&self.cohort);
        tokio::spawn(async move {
            let all = round::measure(&cohort.server, &subjects).await;
            for (sender, findings) in senders.into_iter().zip(all) {
                let _ = sender.send((findings, subjects.len()));
            }
        });
        Some(pending)
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        locked(&self.cohort.seats).remove(&self.number);
    }
}

impl Cohort {
    pub(super) fn size(&self) -> usize {
        locked(&self.seats).len()
    }
}

impl Cohorts {
    fn of(&self, config: &PrometheusConfig, outbound: &Outbound) -> Arc<Cohort> {
        let rate = config
            .classes
            .first()
            .and_then(|class| class.queries.rate());
        let shape = rate.map(|(_, query)| Shape::of(&query.text).template);
        let key =
            self.hasher
                .hash_one((&config.endpoint.url, config.max_concurrent_queries, shape));
        let mut known = locked(&self.known);
        if known.len() == known.capacity() {
            known.retain(|_, alike| alike.iter().any(|own| own.strong_count() > 0));
        }
        let alike = known.entry(key).or_default();
        alike.retain(|own| own.strong_count() > 0);
        let fits = |own: &Arc<Cohort>| {
            (own.server.timeout, own.interval) == (config.timeout, config.interval)
                && own.server.endpoint == config.endpoint
        };
        let found = alike.iter().filter_map(Weak::upgrade).find(fits);
        found.unwrap_or_else(|| {
            let server = Arc::new(Server::new(config, outbound));
            let cohort = Arc::new(Cohort {
                backlog: Backlog::new(&server),
                server,
                interval: config.interval,
                seats: Mutex::default(),
            });
            alike.push(Arc::downgrade(&cohort));
            cohort
        })
    }
}
