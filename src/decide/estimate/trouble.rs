//! Watches what users measurably get, whatever any model says. While they suffer the pool does not
//! shrink, and it grows in steps for as long as the steps are seen to help.

use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

/// Misses are given in multiples of those that the SLA allows. Above the first figure trouble is
/// acute, and under the second it is over.
const ACUTE: f64 = 3.0;
const RECOVERED: f64 = 1.5;
/// However lax the SLA, this share of misses beyond it is acute.
const ACUTE_SHARE: f64 = 0.15;
/// Trouble is chronic when misses that no load explains stay over the SLA's for about this long.
/// One sample counts for at most so many times those, so that a burst does not pass for it.
const CHRONIC_MEMORY: TimeSpan = TimeSpan::minutes(10.0);
const CHRONIC_CAP: f64 = 2.0;
const CHRONIC_OVER: f64 = 0.7;
/// In independent samples: one burst shows in every window that holds it, and is not answered.
const PERSISTENT: f64 = 1.4;
/// A step is at least what can be told from noise, and at most a doubling.
const STEPS: (f64, f64) = (1.2, 2.0);
/// What a step adds beyond the unmet demand, for the backlog.
const STEP_MARGIN: f64 = 1.1;
/// Growth is judged once it is this large, and helps if it cuts misses or times to these shares.
const JUDGED_GROWTH: f64 = 1.1;
const FEWER_MISSES: f64 = 0.8;
const QUICKER: f64 = 0.88;
/// Carrying more counts if the pool got through less than this share of its demand, and now gets
/// through this further share.
const UNMET: f64 = 0.93;
const CLEARLY_MORE: f64 = 0.08;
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
/// Growth that did not help is tried again after this long, and then after twice as long each time.
const FIRST_RETRY: TimeSpan = TimeSpan::minutes(30.0);
const LONGEST_RETRY: TimeSpan = TimeSpan::hours(6.0);
/// Misses that replicas could not cure are new trouble once they have grown by this factor.
const WORSE: f64 = 1.4;

/// One load sample, as the worst-served class had it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Symptoms {
    pub end: Moment,
    pub length: TimeSpan,
    pub weight: f64,
    pub level: Level,
    /// The share of misses that the SLA allows.
    pub allowed: f64,
    pub misses: f64,
    /// As `level.missed`: less all and some of what chance could explain, and the part that the load does.
    pub surely_missed: f64,
    pub likely_missed: f64,
    pub foreseen: f64,
    /// Requests are failing, and the mean reply is later than the SLA's time.
    pub is_failing: bool,
    pub is_slow: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct Level {
    /// The fewest that served.
    pub replicas: f64,
    /// Per second.
    pub demand: f64,
    pub goodput: f64,
    pub response_time: f64,
    /// The cores or slots at work in the whole pool; zero where that is not measured.
    pub busy: f64,
    /// In multiples of what the SLA allows.
    pub missed: f64,
}

/// A level, averaged over several samples.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
struct MeanLevel {
    /// In the order of the fields.
    means: [Average; 6],
}

impl MeanLevel {
    fn add(&mut self, level: Level, length: TimeSpan, memories: f64) {
        let Level {
            replicas,
            demand,
            goodput,
            response_time,
            busy,
            missed,
        } = level;
        for (mean, value) in
            self.means
                .iter_mut()
                .zip([replicas, demand, goodput, response_time, busy, missed])
        {
            mean.fade(memories);
            mean.add(value, length.as_seconds());
        }
    }

    fn level(&self) -> Level {
        let [replicas, demand, goodput, response_time, busy, missed] =
            self.means.map(|mean| mean.mean().unwrap_or(0.0));
        Level {
            replicas,
            demand,
            goodput,
            response_time,
            busy,
            missed,
        }
    }

    fn length(&self) -> TimeSpan {
        TimeSpan::seconds(self.means[0].weight())
    }
}

/// What a sample settled.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Finding {
    Nothing,
    /// More replicas made it better.
    Helped {
        was_acute: bool,
        was_brief: bool,
    },
    /// It ended without them. Brief trouble is a burst, and part of how the service behaves.
    Passed {
        was_brief: bool,
    },
    /// More replicas made no difference.
    Futile,
    /// Nor will they: this is how the service is now.
    Accepted {
        was_acute: bool,
    },
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct TroubleWatch {
    recent: MeanLevel,
    chronic: Average,
    episode: Option<Episode>,
    /// Growth that did not help, and the misses that are put up with since.
    accepted: Option<(Futility, f64)>,
    has_been_well: bool,
}

#[derive(Debug, Clone, PartialEq)]
struct Episode {
    is_acute: bool,
    /// The independent samples so far.
    weight: f64,
    /// The replicas before the trouble, or after the last growth that helped.
    origin: f64,
    /// Before the growth that is on trial, and at the latest sample.
    base: Level,
    latest: Level,
    /// Since that growth.
    trial: MeanLevel,
    trial_misses: f64,
    wanted: Option<f64>,
    futile: Option<Futility>,
    has_helped: bool,
}

/// Where growth was stopped.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Futility {
    /// The replicas before and after the growth that did not help, and the demand then.
    pub from: f64,
    pub to: f64,
    pub demand: f64,
    pub retry_at: Moment,
    pause: TimeSpan,
}

impl Futility {
    pub(super) fn new(from: f64, to: f64, demand: f64, now: Moment) -> Self {
        Self {
            from,
            to,
            demand,
            retry_at: now + FIRST_RETRY,
            pause: FIRST_RETRY,
        }
    }

    /// After another try that did not help.
    pub(super) fn again(self, now: Moment) -> Self {
        let pause = (2.0 * self.pause).min(LONGEST_RETRY);
        Self {
            retry_at: now + pause,
            pause,
            ..self
        }
    }

    /// A time that the clock has gone back from is due too.
    pub(super) fn is_due(&self, now: Moment) -> bool {
        now >= self.retry_at || self.retry_at - now > self.pause
    }
}

impl TroubleWatch {
    pub(super) fn is_acute(&self) -> bool {
        self.episode
            .as_ref()
            .is_some_and(|episode| episode.is_acute)
    }

    pub(super) fn is_troubled(&self) -> bool {
        self.episode.is_some()
    }

    /// Whether there is trouble that is more than one burst.
    pub(super) fn is_persistent(&self) -> bool {
        (self.episode.as_ref()).is_some_and(|episode| {
            !episode.is_acute || episode.wanted.is_some() || episode.weight >= PERSISTENT
        })
    }

    /// The replicas to try.
    pub(super) fn wanted(&self) -> Option<f64> {
        self.episode.as_ref()?.wanted
    }

    pub(super) fn futility(&self) -> Option<Futility> {
        match &self.episode {
            Some(episode) => episode.futile,
            None => self.accepted.map(|(futile, _)| futile),
        }
    }

    /// Whether misses beyond the SLA are known to be beyond what replicas can cure.
    pub(super) fn is_resigned(&self) -> bool {
        self.accepted.is_some()
    }

    pub(super) fn has_been_well(&self) -> bool {
        self.has_been_well
    }

    /// Takes a sample that says nothing of how users fared. Without users there is no trouble.
    pub(super) fn pass_quietly(&mut self, is_idle: bool) -> Finding {
        match self.episode.take_if(|_| is_idle) {
            Some(_) => Finding::Passed { was_brief: false },
            None => Finding::Nothing,
        }
    }

    pub(super) fn observe(&mut self, now: Symptoms) -> Finding {
        let memories = now.length / CHRONIC_MEMORY;
        self.recent.add(now.level, now.length, memories);
        self.accepted = self
            .accepted
            .filter(|_| self.recent.level().missed > CHRONIC_OVER);
        let accepted = self.accepted.map_or(0.0, |(_, missed)| WORSE * missed);
        let tolerated = match self.accepted {
            Some((futile, _)) if !futile.is_due(now.end) => accepted.max(1.0),
            _ => 1.0,
        };
        self.chronic.follow(
            ((now.likely_missed - now.foreseen) / tolerated).clamp(0.0, CHRONIC_CAP),
            memories,
        );
        // The weight starts at nothing, so a young record is not yet chronic.
        let chronic = self.chronic.total();
        let acute = ACUTE.min(1.0 + ACUTE_SHARE / now.allowed);
        let is_acute = now.surely_missed > acute.max(accepted + 1.0);
        let is_well = now.level.missed < RECOVERED.min(acute).max(accepted);

        let Some(episode) = self
            .episode
            .as_mut()
            .filter(|known| known.is_acute || !is_acute)
        else {
            self.has_been_well |= now.level.missed < RECOVERED && self.recent.length() > now.length;
            let usual = self.recent.level();
            self.episode = match (is_acute, chronic > 1.0) {
                (true, _) => Some(Episode::new(true, now.level, usual, now)),
                (_, true) => Some(Episode::new(false, usual, usual, now)),
                _ => None,
            };
            return Finding::Nothing;
        };
        let was_acute = episode.is_acute;
        let finding = match was_acute {
            true if is_well => episode.conclude(now.level),
            false if chronic < CHRONIC_OVER && !episode.has_grown(now.level) => {
                Finding::Passed { was_brief: false }
            }
            _ => episode.advance(now, self.has_been_well),
        };
        if let Finding::Accepted { .. } = finding {
            let later = |futile| Futility {
                retry_at: now.end + LONGEST_RETRY,
                pause: LONGEST_RETRY,
                ..futile
            };
            let missed = self.recent.level().missed.max(now.level.missed);
            self.accepted = episode.futile.map(|futile| (later(futile), missed));
        }
        if !matches!(finding, Finding::Nothing | Finding::Futile) {
            (self.episode, self.chronic) = (None, Average::default());
        }
        finding
    }
}

impl Episode {
    fn new(is_acute: bool, base: Level, usual: Level, now: Symptoms) -> Self {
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

    fn has_grown(&self, level: Level) -> bool {
        level.replicas >= JUDGED_GROWTH * self.base.replicas && level.replicas > self.base.replicas
    }

    fn conclude(&self, level: Level) -> Finding {
        let was_brief = self.weight < PERSISTENT && !self.has_helped;
        match self.futile {
            None if self.has_helped || level.replicas > self.origin.round() => Finding::Helped {
                was_acute: true,
                was_brief,
            },
            _ => Finding::Passed { was_brief },
        }
    }

    fn advance(&mut self, now: Symptoms, has_been_well: bool) -> Finding {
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

impl Level {
    fn is_better_than(self, before: Self) -> bool {
        self.missed < FEWER_MISSES * before.missed
            || (self.response_time < QUICKER * before.response_time
                && self.goodput > QUICKER * before.goodput)
    }

    /// By at least the root of the growth: replicas that only contend for something add far less.
    fn carries_more_than(self, before: Self) -> bool {
        let growth = before.growth_to(self);
        before.goodput < UNMET * before.demand
            && self.goodput
                > (growth.sqrt() * before.goodput)
                    .max(before.goodput + CLEARLY_MORE * before.demand)
    }

    fn growth_to(self, later: Self) -> f64 {
        (later.replicas / self.replicas.max(1.0)).min(STEPS.1)
    }

    fn next_step(self) -> f64 {
        let unmet = STEP_MARGIN * self.demand / self.goodput.max(1e-9);
        step(self.replicas, unmet.clamp(STEPS.0, STEPS.1))
    }
}

fn step(replicas: f64, factor: f64) -> f64 {
    (replicas * factor).round().max(replicas.round() + 1.0)
}

stored_as!(TroubleWatch => stored::TroubleWatch {
    recent, chronic, episode, accepted, has_been_well
});
stored_as!(Episode => stored::Episode {
    is_acute, weight, origin, base, latest, trial, trial_misses, wanted, futile, has_helped
});
stored_as!(Level => stored::Level {
    replicas, demand, goodput, response_time, busy, missed
});
stored_as!(MeanLevel => stored::MeanLevel { means });
stored_as!(Futility => stored::Futility { from, to, demand, retry_at, pause });
