//! Whether a simulated pool met its goals, overall and in sliding windows, in constant memory.
//!
//! It counts what really happened to the requests, whatever an exporter says of them.

use serde::Serialize;

use super::{ClassTally, Goal, SimulatedPool};
use crate::model::PoolSettings;

/// A new window begins this many times in each window's length.
pub(crate) const SLICES: usize = 12;
/// A window with fewer requests says too little to be judged.
pub(crate) const FEWEST_TO_JUDGE: f64 = 100.0;

/// How one goal fared.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Attained {
    /// The measure over all that was counted; absent without requests.
    pub value: Option<f64>,
    /// Those with enough requests to be judged.
    pub windows: u32,
    pub windows_missed: u32,
    pub holds: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct JudgedWindow {
    /// Its place among the goals.
    pub goal: usize,
    /// The middle of the window's last slice.
    pub time: f64,
    pub value: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Judge {
    /// When the first window begins.
    start: f64,
    records: Vec<GoalRecord>,
    goals_by_class: Vec<Vec<usize>>,
}

impl Judge {
    /// Judges [`Goal::all_of`] the pool, in that order.
    pub(crate) fn new(pool: &PoolSettings, start: f64) -> Self {
        let goals = Goal::all_of(pool);
        let goals_of = |class| {
            let counts = |goal: &usize| goals[*goal].class_index.is_none_or(|own| own == class);
            (0..goals.len()).filter(counts).collect()
        };
        Self {
            start,
            goals_by_class: (0..pool.classes.len()).map(goals_of).collect(),
            records: goals.into_iter().map(GoalRecord::new).collect(),
        }
    }

    /// Counts the period that the pool has just closed, and judges the windows that it completes.
    /// The start is taken to be on the pool's own clock.
    pub(crate) fn count(&mut self, pool: &SimulatedPool) {
        let seconds = pool
            .parts
            .first()
            .map_or(0.0, |group| group.period.tally.seconds);
        self.advance(pool.elapsed() - seconds / 2.0, |_| ());
        self.add(pool);
        self.advance(pool.elapsed(), |_| ());
    }

    /// Adds the period that the pool has just closed to the open windows.
    pub(crate) fn add(&mut self, pool: &SimulatedPool) {
        for group in &pool.parts {
            for (class, tally) in group.classes.iter().zip(&group.period.tally.classes) {
                self.add_class(*class, tally);
            }
        }
    }

    pub(crate) fn add_class(&mut self, class: usize, tally: &ClassTally) {
        for goal in &self.goals_by_class[class] {
            let record = &mut self.records[*goal];
            record.add(record.goal.fraction(tally));
        }
    }

    /// Judges each window that has ended by `time`, and tells of it.
    pub(crate) fn advance(&mut self, time: f64, mut tell: impl FnMut(JudgedWindow)) {
        for (goal, record) in self.records.iter_mut().enumerate() {
            let slice_length = record.goal.window / SLICES as f64;
            while self.start + (record.slice + 1) as f64 * slice_length <= time {
                let time = self.start + (record.slice as f64 + 0.5) * slice_length;
                if let Some(value) = record.close_slice() {
                    tell(JudgedWindow { goal, time, value });
                }
            }
        }
    }

    pub(crate) fn attained(&self) -> Vec<Attained> {
        self.records.iter().map(GoalRecord::attained).collect()
    }

    /// Each goal that has had requests in the newest window, and its measure there so far.
    pub(crate) fn latest(&self) -> impl Iterator<Item = (&Goal, f64)> {
        let records = self.records.iter();
        records.filter_map(|record| Some((&record.goal, ratio(record.window())?)))
    }
}

/// One goal's fractions, each as a numerator and a denominator.
#[derive(Debug, Clone)]
struct GoalRecord {
    goal: Goal,
    /// The slice being filled. The latest ones are kept in a ring.
    slice: usize,
    ring: [[f64; 2]; SLICES],
    whole: [f64; 2],
    judged: u32,
    missed: u32,
}

impl GoalRecord {
    fn new(goal: Goal) -> Self {
        Self {
            goal,
            slice: 0,
            ring: [[0.0; 2]; SLICES],
            whole: [0.0; 2],
            judged: 0,
            missed: 0,
        }
    }

    fn add(&mut self, fraction: [f64; 2]) {
        let slice = &mut self.ring[self.slice % SLICES];
        *slice = sum(*slice, fraction);
        self.whole = sum(self.whole, fraction);
    }

    fn window(&self) -> [f64; 2] {
        self.ring.into_iter().fold([0.0; 2], sum)
    }

    /// Gives the measure of the window that ends with the slice, if that can be judged.
    fn close_slice(&mut self) -> Option<f64> {
        let window = self.window();
        self.slice += 1;
        self.ring[self.slice % SLICES] = [0.0; 2];
        let value =
            ratio(window).filter(|_| self.slice >= SLICES && window[1] >= FEWEST_TO_JUDGE)?;
        self.judged += 1;
        self.missed += u32::from(self.goal.margin(value) < 0.0);
        Some(value)
    }

    fn attained(&self) -> Attained {
        let value = ratio(self.whole);
        let met = ratio([self.judged - self.missed, self.judged].map(f64::from));
        let windows_hold = met.zip(self.goal.windows_met).is_none_or(|(a, b)| a >= b);
        Attained {
            value,
            windows: self.judged,
            windows_missed: self.missed,
            holds: windows_hold && value.is_none_or(|value| self.goal.margin(value) >= 0.0),
        }
    }
}

fn sum(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0] + b[0], a[1] + b[1]]
}

fn ratio([part, whole]: [f64; 2]) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}
