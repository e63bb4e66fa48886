//! The findings in sentences. A saving that breaks the SLA is never called one.

use super::check::is_recorded;
use super::findings::{Entry, Findings, Saving};
use super::peers::Peer;
use super::wording::{figure, money, rough_percent};
use crate::model::units::{HOUR, in_words, percent};

/// A smaller difference is called none.
const NOTICEABLE: f64 = 0.005;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cost {
    Less,
    Same,
    More,
}

impl Saving {
    pub(super) fn cost(&self) -> Cost {
        match self.share.unwrap_or(self.replica_hours) {
            share if share >= NOTICEABLE => Cost::Less,
            share if share <= -NOTICEABLE => Cost::More,
            _ => Cost::Same,
        }
    }

    /// "12% less", "about the same".
    pub(super) fn in_words(&self) -> String {
        let size = (self.share).map_or(String::new(), |s| rough_percent(s.abs()) + " ");
        match self.cost() {
            Cost::Less => format!("{size}less"),
            Cost::Same => "about the same".to_owned(),
            Cost::More => format!("{size}more"),
        }
    }

    fn compared_with(&self, size: String, other: &Entry) -> String {
        let joint = if self.cost() == Cost::Same {
            "as"
        } else {
            "than"
        };
        format!("{size} {joint} {}", other.in_a_sentence())
    }
}

impl Entry {
    pub(super) fn in_a_sentence(&self) -> String {
        match self.peer {
            None => self.title.clone(),
            Some(Peer::Hpa | Peer::Keda | Peer::Knative) => format!("the {}", self.title),
            Some(Peer::Recorded) => "what really ran".to_owned(),
            Some(_) => format!("the {}", self.title.to_lowercase()),
        }
    }
}

impl Findings {
    /// "12% less", or "12% to 30% less" where the history leaves that open.
    pub(super) fn saving_in_words(&self) -> String {
        match (&self.saving_at_best, self.saving.share) {
            (Some(best), Some(low)) if self.saving.cost() == Cost::Less => {
                format!("{} to {}", rough_percent(low), best.in_words())
            }
            _ => self.saving.in_words(),
        }
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.check.as_ref().is_some_and(|check| !check.agrees)
    }

    /// The whole result in one sentence.
    pub(super) fn headline(&self) -> String {
        match self.is_in_doubt() {
            true => format!(
                "{}, in a simulation that does not match the history",
                self.outcome()
            ),
            false => self.outcome(),
        }
    }

    fn outcome(&self) -> String {
        let costs = self
            .saving
            .compared_with(self.saving_in_words(), self.baseline());
        let theirs = self.baseline().score.holds;
        let is_dearer = self.saving.cost() == Cost::More;
        match (self.ours().score.holds, theirs) {
            _ if self.had_no_requests() => "There were no requests to judge by".to_owned(),
            (true, true) if is_dearer => format!("provisiond meets the SLA, but costs {costs}"),
            (true, true) => format!("provisiond meets the SLA and costs {costs}"),
            (true, false) => format!("provisiond meets the SLA and costs {costs}, which misses it"),
            (false, true) => format!(
                "provisiond misses the SLA, where {} meets it",
                self.baseline().in_a_sentence()
            ),
            (false, false) => format!(
                "Neither provisiond nor {} meets the SLA",
                self.baseline().in_a_sentence()
            ),
        }
    }

    pub(super) fn had_no_requests(&self) -> bool {
        let mut targets = self.ours().score.targets.iter();
        targets.all(|attained| attained.value.is_none())
    }

    /// The headline, and the sentences that back it.
    pub(crate) fn verdict(&self) -> Vec<String> {
        let (ours, baseline) = (self.ours(), self.baseline());
        let mut amounts = format!(
            "Over {} it uses {} replica-hours against {}",
            in_words(self.scored.hours * HOUR),
            figure(ours.score.replica_hours),
            figure(baseline.score.replica_hours)
        );
        if let Some(monthly) = self.saving.money_per_month {
            let way = if monthly < 0.0 { "more" } else { "less" };
            let amount = money(monthly.abs(), &self.currency);
            amounts += &format!(", which is {amount} a month {way}");
        }
        let mut sentences = vec![self.headline(), amounts];
        sentences.extend(self.check.as_ref().map(|check| {
            let so = if check.agrees {
                ""
            } else {
                ", so do not rely on these figures"
            };
            format!(
                "As a check, the recorded replicas were replayed: they give {}{so}",
                check.in_words().join(", and ")
            )
        }));
        sentences.extend(self.unchecked());
        sentences.extend(self.range());
        sentences.extend(self.service.sentence());
        for entry in [ours, baseline] {
            let miss = self.first_miss(entry);
            sentences.extend(miss.map(|miss| format!("With {}, {miss}", entry.in_a_sentence())));
        }
        match self.best_tuned() {
            Some((best, saving)) => sentences.push(format!(
                "provisiond, untuned, costs {}, the cheapest that meets the SLA with hindsight",
                saving.compared_with(saving.in_words(), best)
            )),
            None if self.never_held.len() >= Peer::MODELS.len() => {
                sentences.push("No other autoscaler's model met the SLA at any setting".to_owned());
            }
            None => {}
        }
        let sentences = sentences.into_iter().map(|text| text + ".");
        sentences.chain(self.proposal.clone()).collect()
    }

    /// What users really got, where there are no replicas to replay.
    fn unchecked(&self) -> Option<String> {
        let targets = self.targets.iter().zip(&self.history);
        let (goal, value) = (targets.filter(|(goal, _)| self.check.is_none() && is_recorded(goal)))
            .filter_map(|(goal, attained)| Some((goal, attained.value?)))
            .min_by(|a, b| a.0.margin(a.1).total_cmp(&b.0.margin(b.1)))?;
        Some(format!(
            "The replay is not checked against the history, in which the target of {} came out at {}",
            goal.text,
            goal.show(value)
        ))
    }

    fn range(&self) -> Option<String> {
        let (best, learnt) = self.saving_at_best.as_ref().zip(self.service.learnt)?;
        Some(format!(
            "The figures err low: they are for the worst service that fits a history of up to {} requests a second on a replica, and with the best that fits provisiond costs {}",
            figure(learnt.highest_rate),
            best.in_words()
        ))
    }

    /// Why a policy does not hold.
    pub(super) fn first_miss(&self, entry: &Entry) -> Option<String> {
        let mut targets = self.targets.iter().zip(&entry.score.targets);
        let (goal, attained) = targets.find(|(_, attained)| !attained.holds)?;
        let value = attained.value?;
        Some(if goal.margin(value) < 0.0 {
            format!(
                "the target of {} comes out at {}",
                goal.text,
                goal.show(value)
            )
        } else {
            format!(
                "{} of {} windows miss the target of {}, where {} may",
                figure(f64::from(attained.windows_missed)),
                figure(f64::from(attained.windows)),
                goal.text,
                percent(1.0 - goal.windows_met?)
            )
        })
    }
}
