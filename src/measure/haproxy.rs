//! Measures over HAProxy's runtime API: rates from its counters, and times from its log ring.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use jiff::Timestamp;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::{Reading, Source, findings};
use crate::config::source::HaproxySourceConfig;
use crate::model::units::in_words;
use crate::model::{Dispatch, GroupObservation, Measurement, Observation, PoolSettings};
use crate::outbound::haproxy::{Backend, Counters, Subscription};
use crate::outbound::{Outbound, locked};

/// The requests that HAProxy's own averages span. With fewer in an interval, they tell of the past.
const SPAN_OF_AVERAGES: u64 = 1_024;
/// So many arrivals with none logged means that the log is not set up.
const ENOUGH_TO_EXPECT_A_LINE: u64 = 20;

pub(super) struct Haproxy {
    config: HaproxySourceConfig,
    gate: Arc<Semaphore>,
    log: Option<Subscription>,
    previous: Mutex<Option<Arc<Snapshot>>>,
}

struct Snapshot {
    at: Instant,
    process: String,
    /// In the order of the configuration's backends.
    backends: Vec<Backend>,
    classes: BTreeMap<String, Counters>,
    /// The backends' requests, read again after the classes' were.
    requests_after: u64,
}

impl Snapshot {
    fn requests(&self) -> u64 {
        let each = self.backends.iter().map(|backend| backend.requests);
        each.fold(0, u64::saturating_add)
    }

    /// Each class's arrivals. `None` when counters have been reset or have wrapped.
    fn arrivals_since(&self, earlier: &Self) -> Option<BTreeMap<&str, u64>> {
        let mut arrivals = BTreeMap::new();
        for (class, counters) in &self.classes {
            let before = earlier.classes.get(class)?.requests;
            arrivals.insert(class.as_str(), counters.requests.checked_sub(before)?);
        }
        (self.process == earlier.process).then_some(arrivals)
    }
}

impl Haproxy {
    pub(super) fn new(config: &HaproxySourceConfig, outbound: &Outbound) -> Self {
        let backends = config.backends.iter().map(|backend| &backend.name);
        let subscribe = |ring: &String| outbound.subscribe(&config.socket, ring, backends);
        Self {
            config: config.clone(),
            gate: config.socket.gate(outbound),
            log: config.ring.as_ref().map(subscribe),
            previous: Mutex::new(None),
        }
    }

    async fn snapshot(&self) -> Result<Snapshot, String> {
        let _turn = self.gate.acquire().await;
        let socket = &self.config.socket;
        let process = socket.process().await?;
        let (mut backends, mut classes) = (Vec::new(), BTreeMap::new());
        let mut requests_after = 0u64;
        for part in &self.config.backends {
            let backend = socket.backend(&part.name).await?;
            for class in &part.classes {
                let counters = match &self.config.table {
                    Some(table) => socket.counters(table, class).await?,
                    None => Counters {
                        requests: backend.requests,
                        in_flight: backend.in_flight,
                    },
                };
                classes.insert(class.clone(), counters);
            }
            let after = match self.config.table {
                Some(_) => socket.backend(&part.name).await?.requests,
                None => backend.requests,
            };
            requests_after = requests_after.saturating_add(after);
            backends.push(backend);
        }
        Ok(Snapshot {
            at: Instant::now(),
            process,
            backends,
            classes,
            requests_after,
        })
    }

    async fn read(&self, pool: &PoolSettings, now: Timestamp) -> Reading {
        let config = &self.config;
        let late = |_| {
            Err(format!(
                "{} took more than {}",
                config.socket,
                in_words(config.timeout)
            ))
        };
        let taken = timeout(Duration::from_secs_f64(config.timeout), self.snapshot()).await;
        let snapshot = match taken.unwrap_or_else(late) {
            Ok(snapshot) => Arc::new(snapshot),
            Err(cause) => {
                return Reading {
                    observation: None,
                    faults: vec![format!("{cause}.")],
                };
            }
        };
        let previous = locked(&self.previous).replace(Arc::clone(&snapshot));
        let is_recent = |old: &Arc<Snapshot>| {
            (snapshot.at - old.at).as_secs_f64() <= pool.stale_after + pool.interval
        };
        let mut faults = Vec::new();
        let mut observation = self.present(&snapshot, pool, now);
        let mut logged = None;
        match self.log.as_ref().map(|log| log.take(pool)) {
            Some(Ok(tallies)) => {
                logged = Some(tallies.values().map(|tally| tally.ended).sum::<u64>());
                for (class, measured) in &mut observation.classes {
                    let times = tallies.get(class).map(|tally| tally.measurement());
                    *measured = Measurement {
                        in_flight: measured.in_flight,
                        ..times.unwrap_or_default()
                    };
                }
            }
            Some(Err(cause)) => faults.push(format!("{cause}.")),
            None => {}
        }
        if let Some(previous) = previous.filter(is_recent) {
            faults.extend(self.add_rates(&mut observation, &previous, &snapshot).err());
            faults.extend(self.check_log(logged, &previous, &snapshot));
        }
        Reading {
            observation: Some(observation),
            faults,
        }
    }

    /// What one snapshot tells by itself.
    fn present(&self, snapshot: &Snapshot, pool: &PoolSettings, now: Timestamp) -> Observation {
        let in_flight = |(class, counters): (&String, &Counters)| {
            let measured = Measurement {
                in_flight: Some(counters.in_flight as f64),
                ..Measurement::default()
            };
            (class.clone(), measured)
        };
        let parts = self.config.backends.iter().zip(&snapshot.backends);
        let groups = parts.filter_map(|(part, backend)| {
            let ready = Some(backend.ready());
            Some((part.group.clone()?, GroupObservation { ready }))
        });
        Observation {
            time: Some(now),
            pool: pool.name.clone(),
            ready: Some(snapshot.backends.iter().map(Backend::ready).sum()),
            classes: snapshot.classes.iter().map(in_flight).collect(),
            groups: groups.collect(),
            ..Observation::default()
        }
    }

    fn add_rates(
        &self,
        observation: &mut Observation,
        previous: &Snapshot,
        snapshot: &Snapshot,
    ) -> Result<(), String> {
        let seconds = (snapshot.at - previous.at).as_secs_f64();
        let Some(arrivals) = snapshot.arrivals_since(previous).filter(|_| seconds > 0.0) else {
            return Ok(());
        };
        // A class that is spelt differently in HAProxy's file would read as no load.
        let all = snapshot.requests().saturating_sub(previous.requests_after);
        let counted = arrivals.values().copied().fold(0, u64::saturating_add);
        if let Some(table) = &self.config.table
            && all.saturating_sub(counted) > all / 20
        {
            return Err(format!(
                "Stick table `{table}` misses many of the backend's requests; make the first rule `http-request track-sc0` with one of the keys {:?}.",
                Vec::from_iter(arrivals.keys())
            ));
        }
        for (part, backend) in self.config.backends.iter().zip(&snapshot.backends) {
            for class in &part.classes {
                let count = arrivals.get(class.as_str()).copied().unwrap_or(0);
                let measured = observation.classes.entry(class.clone()).or_default();
                measured.arrival_rate = Some(count as f64 / seconds);
                let averages_hold = part.classes.len() == 1 && count >= SPAN_OF_AVERAGES;
                if self.log.is_none() && averages_hold && backend.service_time > 0.0 {
                    measured.service_time = Some(backend.service_time);
                    measured.response_time = Some(backend.service_time + backend.queue_time);
                }
            }
        }
        Ok(())
    }

    fn check_log(
        &self,
        logged: Option<u64>,
        previous: &Snapshot,
        now: &Snapshot,
    ) -> Option<String> {
        let ring = self.config.ring.as_ref()?;
        let waiting: u64 = now.backends.iter().map(|backend| backend.in_flight).sum();
        let arrived = now.requests().saturating_sub(previous.requests());
        // With requests in flight, those that ended may all have been refused, which is not tallied.
        let is_silent = logged? == 0 && arrived >= ENOUGH_TO_EXPECT_A_LINE + 10 * waiting;
        (is_silent && now.process == previous.process).then(|| format!(
            "Ring `{ring}` shows no served request of this pool; log to ring@{ring}, with a format that ends in provisiond=%b/%[var(txn.class)]/%TR/%Tw/%Ta/%ts."
        ))
    }

    async fn try_out(&self, pool: &PoolSettings, now: Timestamp) -> Result<String, String> {
        let first = self.read(pool, now).await;
        if first.observation.is_none() {
            return findings(&first, Vec::new());
        }
        // A rate takes two readings.
        sleep(Duration::from_secs(1)).await;
        let mut reading = self.read(pool, now).await;
        let snapshot = locked(&self.previous).clone();
        if let Some(snapshot) = snapshot.filter(|_| pool.dispatch == Dispatch::Shared) {
            let check = |backend: &Backend| backend.check_shared_queue(pool.concurrency).err();
            reading
                .faults
                .extend(snapshot.backends.iter().filter_map(check));
        }
        let remark = self.log.is_none().then(|| {
            format!("Without `ring`, attainment is unknown, and times are known only for a single class with {SPAN_OF_AVERAGES} requests an interval.")
        });
        findings(&reading, Vec::from_iter(remark))
    }
}

impl Source for Haproxy {
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading> {
        Box::pin(self.read(pool, now))
    }

    fn probe<'a>(
        &'a self,
        pool: &'a PoolSettings,
        now: Timestamp,
    ) -> BoxFuture<'a, Result<String, String>> {
        Box::pin(self.try_out(pool, now))
    }
}
