//! What one replay cost and delivered, counted in constant memory.

use serde::Serialize;

use super::scenario::Scenario;
use crate::model::units::HOUR;
use crate::simulate::{Attained, ClassTally, Goal, Judge, JudgedWindow, SLICES, SimulatedPool};

const MOST_CHART_POINTS: f64 = 1_000.0;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Score {
    /// Starting replicas included.
    pub replica_hours: f64,
    pub mean_replicas: f64,
    pub most_replicas: u32,
    pub replica_starts: u64,
    /// Whether every target is met.
    pub holds: bool,
    /// The share of arrivals that met the admission limit.
    pub refused: f64,
    /// The mean, in seconds.
    pub response_time: Option<f64>,
    /// In the order of the goals.
    pub targets: Vec<Attained>,
    #[serde(skip)]
    pub(super) hours: f64,
    #[serde(skip)]
    pub(super) replicas: Timeline,
    /// For each goal, the worst window that ends in each stretch.
    #[serde(skip)]
    pub(super) worst_windows: Vec<Timeline>,
}

/// A figure over the scored time, in at most a chart's worth of stretches.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Timeline {
    start: f64,
    pub width: f64,
    /// A weighted sum, and its weight.
    stretches: Vec<[f64; 2]>,
}

impl Timeline {
    /// Stretches are at least `finest` long.
    pub(super) fn new(scenario: &Scenario, finest: f64) -> Self {
        let length = scenario.end - scenario.warm_up;
        let width = finest * (length / MOST_CHART_POINTS / finest).ceil();
        Self {
            start: scenario.warm_up,
            width,
            stretches: vec![[0.0; 2]; (length / width).ceil() as usize],
        }
    }

    pub(super) fn add(&mut self, time: f64, value: f64, weight: f64) {
        if let Some([sum, weights]) = self.stretch(time) {
            *sum += value * weight;
            *weights += weight;
        }
    }

    /// The middle of each stretch and its mean, which is NaN where nothing was added.
    pub(super) fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        let middle = |index| self.start + (index as f64 + 0.5) * self.width;
        let stretches = self.stretches.iter().enumerate();
        stretches.map(move |(index, [sum, weight])| (middle(index), sum / weight))
    }

    fn stretch(&mut self, time: f64) -> Option<&mut [f64; 2]> {
        let position = (time - self.start) / self.width;
        let stretch = self.stretches.get_mut(position as usize);
        stretch.filter(|_| position >= 0.0)
    }
}

/// What a pool's replicas did between two times.
pub(super) struct Period {
    pub from: f64,
    pub until: f64,
    pub replica_seconds: f64,
    /// At the end.
    pub replicas: u32,
    pub starts: u32,
}

pub(super) struct Scorer<'a> {
    scenario: &'a Scenario,
    judge: Judge,
    seconds: f64,
    replica_seconds: f64,
    most_replicas: u32,
    starts: u64,
    requests: ClassTally,
    replicas: Timeline,
    worst_windows: Vec<Timeline>,
}

impl<'a> Scorer<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let timeline = |goal: &Goal| Timeline::new(scenario, goal.window / SLICES as f64);
        Self {
            scenario,
            judge: Judge::new(&scenario.pool, scenario.warm_up),
            seconds: 0.0,
            replica_seconds: 0.0,
            most_replicas: 0,
            starts: 0,
            requests: ClassTally::default(),
            replicas: Timeline::new(scenario, scenario.pool.interval.max(15.0)),
            worst_windows: scenario.goals.iter().map(timeline).collect(),
        }
    }

    /// Counts the period that the pool has just closed.
    pub(super) fn add(&mut self, simulated: &SimulatedPool, from: f64, until: f64) {
        let groups = || simulated.parts.iter();
        let period = Period {
            from,
            until,
            replica_seconds: groups().map(|group| group.period.replica_seconds).sum(),
            replicas: groups().map(|group| group.replicas()).sum(),
            starts: groups().map(|group| group.period.starts).sum(),
        };
        let classes = groups().flat_map(|group| {
            let tallies = group.period.tally.classes.iter().copied();
            group.classes.iter().copied().zip(tallies)
        });
        self.add_period(period, classes);
    }

    /// One in the warm-up or in a gap is left out.
    pub(super) fn add_period(
        &mut self,
        period: Period,
        classes: impl Iterator<Item = (usize, ClassTally)>,
    ) {
        let (middle, seconds) = (
            period.from.midpoint(period.until),
            period.until - period.from,
        );
        if middle < self.scenario.warm_up || !self.scenario.is_known(middle) {
            return;
        }
        self.judge_until(middle);
        for (class, tally) in classes {
            self.judge.add_class(class, &tally);
            self.requests.extend(&tally);
        }
        self.seconds += seconds;
        self.starts += u64::from(period.starts);
        self.replica_seconds += period.replica_seconds;
        self.most_replicas = self.most_replicas.max(period.replicas);
        (self.replicas).add(middle, period.replica_seconds / seconds, seconds);
    }

    pub(super) fn finish(mut self) -> Score {
        self.judge_until(self.scenario.end);
        let targets = self.judge.attained();
        let ratio = |part, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        Score {
            replica_hours: self.replica_seconds / HOUR,
            mean_replicas: ratio(self.replica_seconds, self.seconds),
            most_replicas: self.most_replicas,
            replica_starts: self.starts,
            holds: targets.iter().all(|attained| attained.holds),
            refused: self.requests.blocking_probability().unwrap_or(0.0),
            response_time: self.requests.response_time().filter(|time| *time > 0.0),
            targets,
            hours: self.seconds / HOUR,
            replicas: self.replicas,
            worst_windows: self.worst_windows,
        }
    }

    fn judge_until(&mut self, time: f64) {
        self.judge.advance(time, |window: JudgedWindow| {
            let goal = &self.scenario.goals[window.goal];
            if let Some([worst, weight]) = self.worst_windows[window.goal].stretch(window.time)
                && (*weight == 0.0 || goal.margin(window.value) < goal.margin(*worst))
            {
                (*worst, *weight) = (window.value, 1.0);
            }
        });
    }
}
