//! What one replay cost and delivered, counted in constant memory.

use serde::Serialize;

use super::goal::Goal;
use super::scenario::Scenario;
use crate::simulate::pool::SimulatedPool;

/// A new window begins this many times in each window's length.
const SLICES: usize = 12;
/// A window with fewer requests says too little to be judged.
pub(super) const FEWEST_TO_JUDGE: f64 = 100.0;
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
    /// In the order of the goals.
    pub targets: Vec<Attained>,
    #[serde(skip)]
    pub(super) hours: f64,
    #[serde(skip)]
    pub(super) replicas: Timeline,
}

/// How one goal fared.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Attained {
    /// The measure over all that is scored; absent without requests.
    pub value: Option<f64>,
    /// Those with enough requests to be judged.
    pub windows: u32,
    pub windows_missed: u32,
    pub holds: bool,
    /// The worst window that ends in each stretch.
    #[serde(skip)]
    pub(super) worst: Timeline,
}

/// A figure over the scored time, in at most a chart's worth of stretches.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Timeline {
    start: f64,
    width: f64,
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

pub(super) struct Scorer<'a> {
    scenario: &'a Scenario,
    /// One for each goal.
    windows: Vec<Windows<'a>>,
    goals_by_class: Vec<Vec<usize>>,
    seconds: f64,
    replica_seconds: f64,
    most_replicas: u32,
    starts: u64,
    refused: [f64; 2],
    replicas: Timeline,
}

impl<'a> Scorer<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let windows = |goal| Windows::new(scenario, goal);
        let goals_of = |class| {
            let counts =
                |goal: &usize| scenario.goals[*goal].class_index.is_none_or(|c| c == class);
            (0..scenario.goals.len()).filter(counts).collect()
        };
        Self {
            scenario,
            windows: scenario.goals.iter().map(windows).collect(),
            goals_by_class: (0..scenario.classes.len()).map(goals_of).collect(),
            seconds: 0.0,
            replica_seconds: 0.0,
            most_replicas: 0,
            starts: 0,
            refused: [0.0; 2],
            replicas: Timeline::new(scenario, scenario.pool.interval.max(15.0)),
        }
    }

    /// Counts the period that the rig has just closed, unless it is in the warm-up or a gap.
    pub(super) fn add(&mut self, rig: &SimulatedPool, from: f64, until: f64) {
        let (middle, seconds) = (from.midpoint(until), until - from);
        if middle < self.scenario.warm_up || !self.scenario.is_known(middle) {
            return;
        }
        for windows in &mut self.windows {
            windows.advance(middle);
        }
        let (mut replica_seconds, mut replicas) = (0.0, 0);
        for part in &rig.parts {
            replica_seconds += part.period.replica_seconds;
            replicas += part.replicas();
            self.starts += u64::from(part.period.starts);
            for (class, tally) in part.classes.iter().zip(&part.period.tally.classes) {
                self.refused = sum(self.refused, [tally.refused, tally.arrivals]);
                for goal in &self.goals_by_class[*class] {
                    let windows = &mut self.windows[*goal];
                    windows.add(windows.goal.parts(tally));
                }
            }
        }
        self.seconds += seconds;
        self.replica_seconds += replica_seconds;
        self.most_replicas = self.most_replicas.max(replicas);
        self.replicas
            .add(middle, replica_seconds / seconds, seconds);
    }

    pub(super) fn finish(self) -> Score {
        let end = self.scenario.end;
        let targets: Vec<_> = self.windows.into_iter().map(|w| w.finish(end)).collect();
        Score {
            replica_hours: self.replica_seconds / 3_600.0,
            mean_replicas: ratio([self.replica_seconds, self.seconds]).unwrap_or(0.0),
            most_replicas: self.most_replicas,
            replica_starts: self.starts,
            holds: targets.iter().all(|attained| attained.holds),
            refused: ratio(self.refused).unwrap_or(0.0),
            targets,
            hours: self.seconds / 3_600.0,
            replicas: self.replicas,
        }
    }
}

/// One goal's sliding windows.
struct Windows<'a> {
    goal: &'a Goal,
    start: f64,
    slice_length: f64,
    /// The slice being filled. The latest ones are kept in a ring.
    slice: usize,
    ring: [[f64; 2]; SLICES],
    whole: [f64; 2],
    judged: u32,
    missed: u32,
    worst: Timeline,
}

impl<'a> Windows<'a> {
    fn new(scenario: &Scenario, goal: &'a Goal) -> Self {
        let slice_length = goal.window / SLICES as f64;
        Self {
            goal,
            start: scenario.warm_up,
            slice_length,
            slice: 0,
            ring: [[0.0; 2]; SLICES],
            whole: [0.0; 2],
            judged: 0,
            missed: 0,
            worst: Timeline::new(scenario, slice_length),
        }
    }

    fn add(&mut self, parts: [f64; 2]) {
        let slice = &mut self.ring[self.slice % SLICES];
        *slice = sum(*slice, parts);
        self.whole = sum(self.whole, parts);
    }

    /// Judges each window that has ended by `time`.
    fn advance(&mut self, time: f64) {
        while self.start + (self.slice + 1) as f64 * self.slice_length <= time {
            let window = self.ring.into_iter().fold([0.0; 2], sum);
            if self.slice + 1 >= SLICES && window[1] >= FEWEST_TO_JUDGE {
                self.judge(window[0] / window[1]);
            }
            self.slice += 1;
            self.ring[self.slice % SLICES] = [0.0; 2];
        }
    }

    fn judge(&mut self, value: f64) {
        let margin = self.goal.margin(value);
        self.judged += 1;
        self.missed += u32::from(margin < 0.0);
        let time = self.start + (self.slice as f64 + 0.5) * self.slice_length;
        if let Some(worst) = self.worst.stretch(time)
            && ratio(*worst).is_none_or(|before| margin < self.goal.margin(before))
        {
            *worst = [value, 1.0];
        }
    }

    fn finish(mut self, end: f64) -> Attained {
        self.advance(end);
        let value = ratio(self.whole);
        let met = ratio([self.judged - self.missed, self.judged].map(f64::from));
        let windows_hold = met.zip(self.goal.windows_met).is_none_or(|(a, b)| a >= b);
        Attained {
            value,
            windows: self.judged,
            windows_missed: self.missed,
            holds: windows_hold && value.is_none_or(|value| self.goal.margin(value) >= 0.0),
            worst: self.worst,
        }
    }
}

fn sum(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0] + b[0], a[1] + b[1]]
}

fn ratio([part, whole]: [f64; 2]) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}
