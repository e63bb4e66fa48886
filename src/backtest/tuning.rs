//! A model at the user's setting, and at its best in hindsight.

use super::peers::Peer;
use super::replay::Progress;
use super::scenario::Scenario;
use super::score::Score;

#[derive(Debug, Clone)]
pub(super) struct Trial {
    pub setting: f64,
    pub score: Score,
}

/// What to try of one model.
#[derive(Debug, Clone)]
pub(super) struct TrialPlan {
    pub peer: Peer,
    pub given: Option<f64>,
    /// The settings to search, cheapest first; empty for no search.
    pub candidates: Vec<f64>,
}

#[derive(Debug, Clone)]
pub(super) struct Trials {
    pub plan: TrialPlan,
    /// The given setting's first, if there is one.
    pub all: Vec<Trial>,
}

impl TrialPlan {
    pub(super) fn most_replays(&self) -> u32 {
        u32::from(self.given.is_some()) + usize::BITS - self.candidates.len().leading_zeros()
    }

    /// Bisects for the cheapest setting that holds, which takes a dearer one to be safer.
    pub(super) fn carry_out(self, scenario: &Scenario, progress: Progress) -> Trials {
        let share = 1.0 / f64::from(self.most_replays());
        let mut all = Vec::new();
        let mut holds = |setting| {
            let score = self
                .peer
                .replay(scenario, setting, &|done| progress(done * share));
            let holds = score.holds;
            all.push(Trial { setting, score });
            holds
        };
        let mut open = self.candidates.as_slice();
        let mut next = self.given.or(middle(open));
        while let Some(setting) = next {
            let held = holds(setting);
            if let Some(place) = open.iter().position(|other| *other == setting) {
                open = if held {
                    &open[..place]
                } else {
                    &open[place + 1..]
                };
            }
            next = middle(open);
        }
        progress(1.0 - all.len() as f64 * share);
        Trials { plan: self, all }
    }
}

fn middle(settings: &[f64]) -> Option<f64> {
    settings.get(settings.len() / 2).copied()
}

impl Trials {
    pub(super) fn given(&self) -> Option<&Trial> {
        self.plan.given.and(self.all.first())
    }

    pub(super) fn is_tuned(&self) -> bool {
        !self.plan.candidates.is_empty()
    }

    pub(super) fn cheapest_that_holds(&self) -> Option<&Trial> {
        let holding = self.all.iter().filter(|trial| trial.score.holds);
        holding.min_by(|a, b| a.score.replica_hours.total_cmp(&b.score.replica_hours))
    }
}
