//! Watches what users measurably get, whatever any model says. While they suffer the pool does not
//! shrink, and it grows in steps for as long as the steps are seen to help.

mod episode;
mod finding;
mod level;
#[cfg(test)]
mod tests;

use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::TimeSpan;
use crate::model::storable::stored_as;
use episode::{Episode, PERSISTENT};
pub(super) use finding::{Finding, Futility};
use level::MeanLevel;
pub(super) use level::{Level, Symptoms};

/// Misses are given in multiples of those that the SLA allows. Above the first figure trouble is
/// acute, and under the second it is over.
const ACUTE: f64 = 3.0;
const RECOVERED: f64 = 1.5;
/// However lax the SLA, this share of misses beyond it is acute.
const ACUTE_SHARE: f64 = 0.15;
/// Trouble is chronic when misses that no load explains stay over the SLA's for about this long.
/// One sample counts for at most so many times those, and for so much of that time, so that a burst
/// does not pass for it.
const CHRONIC_MEMORY: TimeSpan = TimeSpan::minutes(10.0);
const CHRONIC_CAP: f64 = 2.0;
const CHRONIC_SAMPLE: f64 = 0.33;
const CHRONIC_OVER: f64 = 0.7;
/// Misses that replicas could not cure are new trouble once they have grown by this factor.
const WORSE: f64 = 1.4;

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct TroubleWatch {
    recent: MeanLevel,
    chronic: Average,
    episode: Option<Episode>,
    /// Growth that did not help, and the misses that are put up with since.
    accepted: Option<(Futility, f64)>,
    has_been_well: bool,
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
            memories.min(CHRONIC_SAMPLE),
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
            let missed = self.recent.level().missed.max(now.level.missed);
            self.accepted = episode
                .futile
                .map(|futile| (futile.put_off(now.end), missed));
        }
        if !matches!(finding, Finding::Nothing | Finding::Futile) {
            (self.episode, self.chronic) = (None, Average::default());
        }
        finding
    }
}

stored_as!(TroubleWatch => stored::TroubleWatch {
    recent, chronic, episode, accepted, has_been_well
});
