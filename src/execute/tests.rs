//! Delivery and ownership, on a paused clock and with no network.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::StatusCode;
use tokio::time::{Instant, sleep};

use super::ownership::Ownership;
use super::repeats::Repeats;
use super::*;
use crate::model::{Decision, GroupDecision, Reason, ReasonCode};
use crate::outbound::locked;

fn order(generation: u64, replicas: u32) -> Order {
    let decision = Decision {
        time: jiff::Timestamp::UNIX_EPOCH,
        pool: "web".to_owned(),
        replicas,
        servers: replicas,
        admission_limit: 2 * replicas,
        apply: true,
        allocation: Default::default(),
        groups: Vec::new(),
        breakdown: Default::default(),
        placement: None,
        reasons: Vec::new(),
    };
    Order {
        taken_over: Vec::new(),
        generation,
        fencing: 1,
        decision: Arc::new(decision),
        previous: None,
        settings: Arc::new(PoolSettings::new("web", Vec::new())),
        group: None,
    }
}

fn changed(mut order: Order, change: impl FnOnce(&mut Decision)) -> Order {
    change(Arc::make_mut(&mut order.decision));
    order
}

/// When each attempt got as far as its write, and for how many replicas.
type Writes = Arc<Mutex<Vec<(Instant, u32)>>>;

struct Scripted {
    takes: f64,
    result: Result<Report, Setback>,
    writes: Writes,
}

impl Executor for Scripted {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(async {
            pass(self.takes).await;
            locked(&self.writes).push((Instant::now(), order.decision.replicas));
            self.result.clone()
        })
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(async { Ok(String::new()) })
    }
}

struct Rig {
    deliveries: Deliveries,
    leads: Arc<AtomicBool>,
}

impl Rig {
    fn new() -> Self {
        let nobody: Leadership = Arc::new(|_| false);
        Self {
            deliveries: Deliveries::start(&[], &Outbound::default(), &nobody),
            leads: Arc::new(AtomicBool::new(true)),
        }
    }

    /// Each attempt is given ten seconds.
    fn add(&mut self, group: Option<&str>, takes: f64, result: Result<Report, Setback>) -> Writes {
        let (writes, leads) = (Writes::default(), Arc::clone(&self.leads));
        let executor = Scripted {
            takes,
            result,
            writes: Arc::clone(&writes),
        };
        let health = ExecutorHealth {
            group: group.map(str::to_owned),
            ..ExecutorHealth::default()
        };
        let leadership: Leadership = Arc::new(move |_| leads.load(Ordering::SeqCst));
        self.deliveries
            .add(Box::new(executor), health, 10.0, &leadership);
        writes
    }
}

async fn pass(seconds: f64) {
    sleep(Duration::from_secs_f64(seconds)).await;
}

fn counts(writes: &Writes) -> Vec<u32> {
    locked(writes).iter().map(|(_, count)| *count).collect()
}

fn gaps(writes: &Writes) -> Vec<f64> {
    let gap = |pair: &[(Instant, u32)]| (pair[1].0 - pair[0].0).as_secs_f64();
    locked(writes).windows(2).map(gap).collect()
}

#[tokio::test(start_paused = true)]
async fn the_latest_decision_wins_and_a_slow_executor_delays_no_other() {
    let mut rig = Rig::new();
    let slow = rig.add(None, 5.0, Ok(Report::DONE));
    let quick = rig.add(None, 0.0, Ok(Report::DONE));
    for (generation, replicas) in [(1, 10), (2, 20), (4, 40), (3, 30)] {
        rig.deliveries.submit(order(generation, replicas));
        pass(1.0).await;
    }
    assert_eq!(counts(&quick), [10, 20, 40]);
    pass(60.0).await;
    assert_eq!(counts(&slow), [10, 40]);
    assert_eq!(rig.deliveries.health()[0].delivered, Some(4));
}

fn refused(status: StatusCode, retry_after: Option<f64>) -> Setback {
    Setback::Http(crate::outbound::HttpError::Refused {
        origin: "http://hook".to_owned(),
        status,
        retry_after,
    })
}

#[tokio::test(start_paused = true)]
async fn a_failing_executor_is_tried_ever_less_often_whatever_is_decided() {
    let mut rig = Rig::new();
    let writes = rig.add(None, 0.0, Err(refused(StatusCode::GONE, None)));
    for generation in 0..150 {
        rig.deliveries.submit(order(generation, 3));
        pass(1.0).await;
    }
    let gaps = gaps(&writes);
    assert!(gaps.len() >= 7, "{gaps:?}");
    for (gap, full) in gaps.iter().zip([1.0, 2.0, 4.0, 8.0, 16.0, 30.0, 30.0]) {
        assert!((0.75 * full..=full + 0.01).contains(gap), "{gaps:?}");
    }
    assert_eq!(
        rig.deliveries.outcomes()[0].result,
        Execution::Failed("http://hook answered 410 Gone".to_owned())
    );
    assert_eq!(rig.deliveries.health()[0].failures, gaps.len() as u64 + 1);
}

#[tokio::test(start_paused = true)]
async fn retry_after_is_honoured_within_reason() {
    for (asked, waited) in [(120.0, 120.0), (1e9, 300.0)] {
        let mut rig = Rig::new();
        let setback = refused(StatusCode::TOO_MANY_REQUESTS, Some(asked));
        let writes = rig.add(None, 0.0, Err(setback));
        rig.deliveries.submit(order(1, 3));
        pass(400.0).await;
        assert_eq!(gaps(&writes)[0].round(), waited);
    }
}

#[tokio::test(start_paused = true)]
async fn an_executor_that_hangs_is_cut_off_and_tried_again() {
    let mut rig = Rig::new();
    let writes = rig.add(None, 1e6, Ok(Report::DONE));
    rig.deliveries.submit(order(1, 3));
    pass(22.0).await;
    let late = Execution::Failed("no answer came within 10 seconds".to_owned());
    assert_eq!(rig.deliveries.outcomes()[0].result, late);
    assert_eq!(rig.deliveries.health()[0].attempts, 2);
    assert!(counts(&writes).is_empty());
}

#[tokio::test(start_paused = true)]
async fn nothing_is_written_once_leadership_is_lost() {
    let mut rig = Rig::new();
    let writes = rig.add(None, 5.05, Ok(Report::DONE));
    rig.deliveries.submit(order(1, 10));
    // Between two of the periodic checks, and just before the write.
    pass(5.04).await;
    rig.leads.store(false, Ordering::SeqCst);
    rig.deliveries.submit(order(2, 20));
    pass(60.0).await;
    rig.leads.store(true, Ordering::SeqCst);
    rig.deliveries.submit(order(3, 30));
    pass(60.0).await;
    assert_eq!(counts(&writes), [30]);
}

#[tokio::test(start_paused = true)]
async fn finishing_ends_the_attempt_in_hand_and_dropping_does_not() {
    for finishes in [true, false] {
        let mut rig = Rig::new();
        let writes = rig.add(None, 5.0, Ok(Report::DONE));
        rig.deliveries.submit(order(1, 10));
        pass(1.0).await;
        rig.deliveries.submit(order(2, 20));
        match finishes {
            true => rig.deliveries.finish().await,
            false => drop(rig),
        }
        pass(60.0).await;
        assert_eq!(counts(&writes), if finishes { vec![10] } else { vec![] });
    }
}

#[tokio::test(start_paused = true)]
async fn an_executor_with_a_group_gets_that_groups_count() {
    let mut rig = Rig::new();
    let writes = rig.add(Some("gold"), 0.0, Ok(Report::DONE));
    let group = |(name, replicas): (&str, u32)| GroupDecision {
        name: name.to_owned(),
        classes: Vec::new(),
        replicas,
        servers: replicas,
        admission_limit: replicas,
    };
    let groups = [("bulk", 7), ("gold", 3)].map(group).to_vec();
    rig.deliveries
        .submit(changed(order(1, 10), |decision| decision.groups = groups));
    pass(1.0).await;
    assert_eq!(counts(&writes), [3]);
    assert_eq!(rig.deliveries.outcomes()[0].group.as_deref(), Some("gold"));
}

#[tokio::test(start_paused = true)]
async fn an_unchanged_decision_is_sent_again_only_in_time_or_in_doubt() {
    let mut repeats = Repeats::new(300.0);
    let mut sends = |order: Order, is_taken| {
        let sends = repeats.begin(&order);
        if sends && is_taken {
            repeats.taken(&order);
        }
        sends
    };
    assert!(sends(order(1, 5), true));
    assert!(!sends(order(2, 5), true));
    // The 6 timed out, but may have been applied, so going back to 5 is news.
    assert!(sends(order(3, 6), false));
    assert!(sends(order(4, 5), true));
    pass(301.0).await;
    assert!(sends(order(5, 5), true));
    assert!(!sends(
        changed(order(6, 9), |decision| decision.apply = false),
        true
    ));
    assert!(sends(order(7, 5), true));
}

fn look(ownership: &mut Ownership, order: &Order, found: u32) -> (Option<u32>, Execution) {
    ownership.begin(order);
    let wanted = ownership.see(order, found);
    wanted.into_iter().for_each(|count| ownership.wrote(count));
    (wanted, ownership.verdict())
}

#[tokio::test(start_paused = true)]
async fn a_second_writer_is_reported_for_a_while_and_overruled() {
    let (mut ownership, five) = (Ownership::default(), order(1, 5));
    assert_eq!(look(&mut ownership, &five, 2), (Some(5), Execution::Done));
    for found in [3, 5] {
        let (wanted, verdict) = look(&mut ownership, &five, found);
        assert_eq!(wanted, Some(5));
        assert!(matches!(verdict, Execution::Conflict(text) if text.contains("from 5 to 3")));
    }
    pass(61.0).await;
    assert_eq!(look(&mut ownership, &five, 5), (Some(5), Execution::Done));
}

#[tokio::test]
async fn a_zero_is_respected_only_if_someone_else_set_it() {
    let (mut ownership, five) = (Ownership::default(), order(1, 5));
    look(&mut ownership, &order(1, 0), 2);
    assert_eq!(look(&mut ownership, &five, 0), (Some(5), Execution::Done));
    for _ in 0..2 {
        assert_eq!(
            look(&mut ownership, &five, 0),
            (None, Execution::StoppedByOther)
        );
    }
    assert_eq!(look(&mut ownership, &five, 1), (Some(5), Execution::Done));
    // A write of zero whose reply was lost.
    ownership.writing(0);
    assert_eq!(look(&mut ownership, &five, 0), (Some(5), Execution::Done));
}

#[tokio::test]
async fn after_a_restart_the_last_stored_decision_tells_whose_a_zero_is() {
    let with = |code| changed(order(1, 4), |own| own.reasons.push(Reason::new(code, "")));
    for (min_replicas, previous, is_woken) in [
        (1, None, false),
        (0, None, true),
        (0, Some(order(1, 0)), true),
        (1, Some(order(1, 0)), true),
        (0, Some(order(1, 4)), false),
        (0, Some(with(ReasonCode::StoppedByOther)), false),
        (0, Some(with(ReasonCode::ExecutorFailed)), true),
    ] {
        let mut first = order(2, 5);
        first.previous = previous.map(|order| order.decision);
        Arc::make_mut(&mut first.settings).min_replicas = min_replicas;
        let (wanted, _) = look(&mut Ownership::default(), &first, 0);
        assert_eq!(
            wanted.is_some(),
            is_woken,
            "{min_replicas} {:?}",
            first.previous
        );
    }
}
