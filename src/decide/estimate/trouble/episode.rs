//! One stretch of trouble, and the growth that is tried against it.

use super::finding::{Finding, Futility};
use super::level::{Level, MeanLevel, QUICKER, STEPS, Symptoms, UNMET, step};
use crate::decide::stored::format_2 as stored;
use crate::model::TimeSpan;
use crate::model::storable::stored_as;

/// In independent samples: one burst shows in every window that holds it, and is not answered.
pub(super) const PERSISTENT: f64 = 1.4;
/// Growth is judged once it is this large.
const JUDGED_GROWTH: f64 = 1.1;
/// A verdict waits for this many misses and this long, but no longer than the last.
const VERDICT_MISSES: f64 = 300.0;
const SHORTEST_TRIAL: TimeSpan = TimeSpan::seconds(90.0);
const LONGEST_TRIAL: TimeSpan = TimeSpan::minutes(15.0);
/// A pool that fails requests, or falls behind, is not given up before it has grown this much.
const LAST_RESORT: f64 = 1.5;
/// Where requests time out, or more than this share is late, growth may show no effect until it is
/// enough. So it goes on to the first factor; or to the second, if the new replicas are seen to be
/// at work or the pool has never been well.
const NEARLY_ALL: f64 = 0.8;
const BLIND_RESORT: (f64, f64) = (3.0, 16.0);

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Episode {
    pub is_acute: bool,
    /// The independent samples so far.
    pub weight: f64,
    /// The replicas before the trouble, or after the last growth that helped.
    origin: f64,
    /// Before the growth that is on trial, and at the latest sample.
    base: Level,
    latest: Level,
    /// Since that growth.
    trial: MeanLevel,
    trial_misses: f64,
    pub wanted: Option<f64>,
    pub futile: Option<Futility>,
    has_helped: bool,
}

impl Episode {
    pub(super) fn new(is_acute: bool, base: Level, usual: Level, now: Symptoms) -> Self {
        Self {
            is_acute,
            weight: now.weight,
            origin: base.replicas.min(usual.replicas),
            base,
            latest: now.level,
            trial: MeanLevel::default(),
            trial_misses: 0.0,
            wanted: (!is_acute).then(|| step(base.replicas, STEPS.0)),
            futile: None,
            has_helped: false,
        }
    }

    pub(super) fn has_grown(&self, level: Level) -> bool {
        level.replicas >= JUDGED_GROWTH * self.base.replicas && level.replicas > self.base.replicas
    }

    pub(super) fn conclude(&self, level: Level) -> Finding {
        let was_brief = self.weight < PERSISTENT && !self.has_helped;
        match self.futile {
            None if self.has_helped || level.replicas > self.origin.round() => Finding::Helped {
                was_acute: true,
                was_brief,
            },
            _ => Finding::Passed { was_brief },
        }
    }

    pub(super) fn advance(&mut self, now: Symptoms, has_been_well: bool) -> Finding {
        let (level, before) = (now.level, std::mem::replace(&mut self.latest, now.level));
        self.weight += now.weight;
        let is_blind = now.is_slow && (now.is_failing || level.missed * now.allowed > NEARLY_ALL);
        let is_saturated =
            now.is_failing || is_blind || QUICKER * level.response_time > self.base.response_time;
        if let (Some(futile), None) = (self.futile, self.wanted) {
            if !futile.is_due(now.end) {
                return Finding::Nothing;
            }
            if !is_saturated {
                return Finding::Accepted { was_acute: true };
            }
            self.begin_trial(level);
            let is_unknown = is_blind && level.busy == 0.0;
            self.wanted = Some(step(
                level.replicas,
                if is_unknown { LAST_RESORT } else { STEPS.0 },
            ));
        }
        if !self.has_grown(level) {
            if self.is_acute && level.replicas <= self.base.replicas {
                self.base = level;
            }
            if self.wanted.is_none() && self.weight >= PERSISTENT && !level.is_better_than(before) {
                self.wanted = Some(level.next_step());
            }
            return Finding::Nothing;
        }

        self.trial.add(level, now.length, 0.0);
        self.trial_misses += now.misses;
        let (tried, length) = (self.trial.level(), self.trial.length());
        // Those who queued before the growth are still being answered.
        let shortest = SHORTEST_TRIAL + TimeSpan::seconds(2.0 * level.response_time);
        let is_clear = length >= LONGEST_TRIAL.max(shortest)
            || (length >= shortest && self.trial_misses >= VERDICT_MISSES);
        // Time-outs that are not counted as such look like just enough being served.
        let may_time_out =
            |level: Level| is_blind && (level.goodput / level.demand).ln().abs() < -UNMET.ln();
        let has_helped = |level: Level| {
            level.is_better_than(self.base)
                || (level.carries_more_than(self.base) && !may_time_out(level))
        };
        if (self.is_acute && has_helped(level)) || (is_clear && has_helped(tried)) {
            self.begin_trial(level);
            (self.wanted, self.futile, self.weight) = (None, None, 0.0);
            (self.has_helped, self.origin) = (true, level.replicas);
            return if self.is_acute {
                Finding::Nothing
            } else {
                Finding::Helped {
                    was_acute: false,
                    was_brief: false,
                }
            };
        }
        // Replicas that are slow to come are waited for, but not those that a limit withholds.
        let is_awaited =
            self.wanted.is_some_and(|wanted| level.replicas < wanted) && length < LONGEST_TRIAL;
        if level.replicas > before.replicas {
            (self.trial, self.trial_misses) = Default::default();
        }
        if !is_clear || is_awaited || level.replicas > before.replicas {
            return Finding::Nothing;
        }
        if let Some(rise) = tried.rise_that_took_growth(self.base) {
            self.origin *= rise;
            self.begin_trial(level);
            self.wanted = Some(level.next_step());
            return Finding::Nothing;
        }
        let are_at_work = (level.busy > 0.0)
            .then(|| level.busy > self.base.growth_to(level).sqrt() * self.base.busy);
        let furthest = self.origin
            * match (is_blind, are_at_work, has_been_well) {
                (false, ..) | (_, Some(false), _) => LAST_RESORT,
                (_, None, true) => BLIND_RESORT.0,
                _ => BLIND_RESORT.1,
            };
        if is_saturated && self.futile.is_none() && JUDGED_GROWTH * level.replicas < furthest {
            self.begin_trial(level);
            self.wanted = Some(step(level.replicas, STEPS.1.min(furthest / level.replicas)));
            return Finding::Nothing;
        }
        let first = Futility::new(self.origin.round(), level.replicas, level.demand, now.end);
        self.futile = Some(self.futile.map_or(first, |futile| futile.again(now.end)));
        (self.wanted, self.base) = (None, level);
        // A service that was well a moment ago is more likely ill than changed.
        match is_saturated || (self.is_acute && has_been_well) {
            true => Finding::Futile,
            false => Finding::Accepted {
                was_acute: self.is_acute,
            },
        }
    }

    fn begin_trial(&mut self, base: Level) {
        (self.base, self.trial, self.trial_misses) = (base, MeanLevel::default(), 0.0);
    }
}

stored_as!(Episode => stored::Episode {
    is_acute, weight, origin, base, latest, trial, trial_misses, wanted, futile, has_helped
});
