//! What trouble teaches of capacity. Its first samples are held back until its cause is known,
//! because a failing dependency looks just like a full replica.

use super::super::trouble::Finding;
use super::points::Point;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

const MOST_HELD: usize = 4;
/// Samples under more than this many times the first one's replicas are of the cure.
const SAME_COUNT: f64 = 1.05;
/// A load that failed without explanation is avoided by this factor, but none under this share of
/// the highest that went well.
const AVOIDED_BY: f64 = 0.85;
const LEAST_AVOIDED: f64 = 0.33;
/// It is avoided for this long, and for so many times longer each time that it fails again.
const FIRST_AVOIDANCE: TimeSpan = TimeSpan::minutes(20.0);
const LONGER_AVOIDANCE: f64 = 4.0;
const LONGEST_AVOIDANCE: TimeSpan = TimeSpan::days(1.0);
/// A failure repeats the last if it comes within this long of the end of its avoidance.
const REPEAT_WITHIN: TimeSpan = TimeSpan::hours(1.0);

/// How the users fared in a sample.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide::estimate) struct Fared {
    pub end: Moment,
    /// They suffered acutely in it, or did in the one before.
    pub is_acute: bool,
    pub was_acute: bool,
    /// They did about as well as they can.
    pub is_well: bool,
    /// The pool has just stepped down, and the load has not risen.
    pub follows_descent: bool,
    /// The service model saw an overload that explains any trouble.
    pub is_foreseen: bool,
    pub finding: Finding,
}

/// Whether more replicas have cured trouble that the service model did not expect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(in crate::decide::estimate) enum Refutation {
    #[default]
    None,
    Once,
    /// It had lasted, or had come before.
    Lasting,
}

#[derive(Debug, Default)]
pub(super) struct Verdict {
    pub refutation: Refutation,
    /// The points so far are of a service that is no more.
    pub starts_again: bool,
    pub evidence: Vec<Point>,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Setbacks {
    held: Vec<Point>,
    /// The trouble began at a load that explains it, or just after a step down.
    is_explained: bool,
    follows_descent: bool,
    avoided: Option<Avoided>,
}

/// A load per replica to stay under.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Avoided {
    load: f64,
    until: Moment,
    length: TimeSpan,
}

impl Setbacks {
    pub(super) fn avoided(&self, now: Moment) -> Option<f64> {
        (self.avoided).and_then(|avoided| (now < avoided.until).then_some(avoided.load))
    }

    pub(super) fn stop_avoiding(&mut self) {
        self.avoided = None;
    }

    pub(super) fn drop_held(&mut self) {
        self.held.clear();
    }

    /// Takes a sample of acute trouble.
    pub(super) fn hold(&mut self, point: &Point, is_explained: bool, fared: Fared) {
        if !fared.was_acute {
            self.held.clear();
            self.is_explained = false;
            self.follows_descent = fared.follows_descent && !fared.is_foreseen;
        }
        let is_onset = |first: &Point| point.replicas < SAME_COUNT * first.replicas;
        if self.held.len() < MOST_HELD && self.held.first().is_none_or(is_onset) {
            self.is_explained |= is_explained;
            self.held.push(point.clone());
        }
    }

    /// `proved` is the highest load that has gone well.
    pub(super) fn conclude(
        &mut self,
        latest: &Point,
        proved: Option<f64>,
        fared: Fared,
    ) -> Verdict {
        if fared.finding == Finding::Nothing {
            return Verdict::default();
        }
        let mut evidence = std::mem::take(&mut self.held);
        let (refutation, is_evidence, starts_again) = match fared.finding {
            Finding::Helped {
                was_acute: false, ..
            } => (Refutation::Lasting, false, false),
            Finding::Helped {
                was_brief: true, ..
            } => (Refutation::None, true, false),
            Finding::Helped { .. } if self.follows_descent => (
                self.avoid(proved.unwrap_or(latest.load), fared.end),
                true,
                false,
            ),
            Finding::Helped { .. } if self.is_explained && fared.is_foreseen => {
                (Refutation::None, true, false)
            }
            Finding::Helped { .. } if self.is_explained => (Refutation::Once, true, false),
            // A dependency's hiccup can end just as replicas come, so this must happen twice to be believed.
            Finding::Helped { .. } => {
                let served = evidence
                    .iter()
                    .map(|point| point.load * (1.0 - point.failed));
                let under = AVOIDED_BY * served.reduce(f64::min).unwrap_or(0.0);
                let load = under
                    .max(latest.load)
                    .max(LEAST_AVOIDED * proved.unwrap_or(0.0));
                evidence.push(latest.clone());
                match self.avoid(load, fared.end) {
                    Refutation::Lasting => (Refutation::Lasting, true, true),
                    _ => (Refutation::None, false, false),
                }
            }
            Finding::Passed { was_brief } => {
                (Refutation::None, was_brief || self.is_explained, false)
            }
            Finding::Accepted { was_acute } => (Refutation::None, false, was_acute),
            Finding::Futile | Finding::Nothing => (Refutation::None, false, false),
        };
        evidence.retain(|_| is_evidence);
        Verdict {
            refutation,
            starts_again,
            evidence,
        }
    }

    fn avoid(&mut self, load: f64, now: Moment) -> Refutation {
        let before = (self.avoided).filter(|before| now < before.until + REPEAT_WITHIN);
        let length = before.map_or(FIRST_AVOIDANCE, |before| {
            (LONGER_AVOIDANCE * before.length).min(LONGEST_AVOIDANCE)
        });
        self.avoided = Some(Avoided {
            load,
            until: now + length,
            length,
        });
        before.map_or(Refutation::Once, |_| Refutation::Lasting)
    }
}

stored_as!(Setbacks => stored::Setbacks { held, is_explained, follows_descent, avoided });
stored_as!(Avoided => stored::Avoided { load, until, length });
