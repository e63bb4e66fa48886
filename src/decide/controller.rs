//! One pool's memory, and the steps from observations to a decision.

use jiff::Timestamp;

use super::Few;
use super::cadence::Cadence;
use super::limits::{self, Limited};
use super::live::{Formulas, Group, Influence, Wish};
use super::part::Part;
use super::saved::Latest;
use crate::model::units::epoch_seconds;
use crate::model::{
    Allocation, Breakdown, Context, Decision, Manual, Measurement, Observation, PoolSettings,
    Reason, ReasonCode, Rejected, Scheduling,
};
use crate::steady;

/// Decides for one pool. The daemon, `decide`, the demo and the backtest all drive this.
#[derive(Debug, Clone)]
pub(crate) struct Controller {
    pub(super) settings: PoolSettings,
    pub(super) parts: Vec<Part>,
    /// For advice across the groups of a dedicated or mixed pool.
    across_groups: Formulas,
    pub(super) cadence: Cadence,
    /// The fields of the latest observation whose values were impossible.
    pub(super) refused_fields: Vec<String>,
    pub(super) latest: Option<Latest>,
}

/// Slow work that a controller wants done away from its tick.
#[derive(Debug, Clone)]
pub(crate) struct Question {
    /// The part that asks; none for the pool across its groups.
    part: Option<usize>,
    question: steady::Question,
}

/// The result of a [`Question`].
#[derive(Debug, Clone)]
pub(crate) struct Answer {
    part: Option<usize>,
    answer: steady::Answer,
}

impl Question {
    /// Takes up to about a second of one core.
    pub(crate) fn answer(self) -> Answer {
        Answer {
            part: self.part,
            answer: self.question.answer(),
        }
    }
}

impl Controller {
    pub(crate) fn new(settings: PoolSettings) -> Self {
        let part = |(name, settings)| Part {
            name,
            group: Group::new(&settings),
            settings,
            formulas: Formulas::default(),
        };
        Self {
            parts: settings.parts().into_iter().map(part).collect(),
            settings,
            across_groups: Formulas::default(),
            cadence: Cadence::default(),
            refused_fields: Vec::new(),
            latest: None,
        }
    }

    pub(crate) fn settings(&self) -> &PoolSettings {
        &self.settings
    }

    /// Takes new settings, such as a changed SLA, and keeps what was learnt.
    pub(crate) fn reconfigure(&mut self, settings: PoolSettings) {
        if settings == self.settings {
            return;
        }
        let earlier = std::mem::replace(&mut self.parts, Self::new(settings.clone()).parts);
        self.settings = settings;
        self.inherit(
            &earlier
                .iter()
                .map(|part| (&part.name, &part.group))
                .collect::<Vec<_>>(),
        );
        for part in &mut self.parts {
            if let Some(same) = earlier.iter().find(|same| same.name == part.name) {
                part.formulas = same.formulas.clone();
            }
        }
    }

    /// Takes over what earlier groups learnt: of each group and each class, by name.
    pub(super) fn inherit(&mut self, earlier: &[(&Option<String>, &Group)]) {
        let groups: Vec<&Group> = earlier.iter().map(|(_, group)| *group).collect();
        for part in &mut self.parts {
            if let Some((_, same)) = earlier.iter().find(|(name, _)| **name == part.name) {
                part.group = (*same).clone();
            }
            part.group.reconfigure(&groups, &part.settings);
        }
    }

    /// Learns from an observation. One that is late, repeated or from the future is rejected.
    /// History may be fed in through this, oldest first, before the first decision.
    pub(crate) fn observe(
        &mut self,
        now: Timestamp,
        observation: &Observation,
    ) -> Result<(), Rejected> {
        observation.check_names(&self.settings)?;
        let period = self.cadence.admit(
            epoch_seconds(now),
            observation.time.map(epoch_seconds),
            &self.settings,
        )?;
        self.refused_fields.clear();
        for part in &mut self.parts {
            let mut measured = Few::new();
            for class in &part.settings.classes {
                let (plausible, refused) = observation
                    .classes
                    .get(&class.name)
                    .map(Measurement::plausible)
                    .unwrap_or_default();
                self.refused_fields.extend(
                    refused
                        .into_iter()
                        .map(|field| format!("{field} of {}", class.name)),
                );
                measured.push(plausible);
            }
            let ready = match &part.name {
                Some(name) => observation.groups.get(name).and_then(|group| group.ready),
                None => observation.ready,
            };
            part.group.learn(period, ready, &measured, &part.settings);
        }
        Ok(())
    }

    pub(crate) fn decide(&mut self, time: Timestamp, context: &Context) -> Decision {
        let now = epoch_seconds(time);
        self.follow_clock(now);
        let mut wishes: Few<Wish> = self
            .parts
            .iter_mut()
            .map(|part| part.wish(now, context))
            .collect();
        let mut reasons = self.explain_faults(context);
        for (part, wish) in self.parts.iter().zip(&mut wishes) {
            reasons.extend(wish.reasons.drain(..).map(|reason| part.attributed(reason)));
        }

        let wanted: Few<u32> = wishes.iter().map(|wish| wish.replicas).collect();
        let total = saturating_sum(wanted.iter().copied());
        let running: Option<Few<u32>> = self.parts.iter().map(|part| part.group.asked()).collect();
        let running = running.map(|counts| saturating_sum(counts.into_iter()));
        let limited = limits::apply(now, total, running, context, &self.settings, &mut reasons);
        let shares = limits::apportion(limited.replicas, &wanted);
        if let Some(cap) = limited.cap {
            reasons.push(limits::shortage(
                cap,
                limited.replicas,
                total.max(limited.demand),
                &self.suffering(now, &shares),
            ));
        }
        let is_pinned = matches!(context.manual, Some(Manual::Pin(_)));
        let is_grounded = is_pinned || wishes.iter().all(|wish| !wish.is_groundless);
        let apply = is_grounded && !limited.hands_off;

        let mut groups = Few::new();
        for ((part, wish), replicas) in self.parts.iter_mut().zip(&wishes).zip(shares) {
            if is_grounded {
                part.group.commit(
                    now,
                    replicas,
                    influence(wish, replicas, apply, context),
                    &part.settings,
                );
            }
            groups.push(part.decision(wish, replicas));
        }
        self.latest = Some(Latest::new(now, limited.demand, &wishes, &self.settings));
        reasons.sort_by_key(|reason| !reason.code().is_warning());
        Decision {
            time,
            pool: self.settings.name.clone(),
            replicas: limited.replicas,
            servers: saturating_sum(groups.iter().map(|group| group.servers)),
            admission_limit: saturating_sum(groups.iter().map(|group| group.admission_limit)),
            apply,
            breakdown: breakdown(&wishes, &limited),
            allocation: self.allocation(wishes),
            groups: if self.settings.groups.is_empty() {
                Vec::new()
            } else {
                groups.into_vec()
            },
            placement: None,
            reasons,
        }
    }

    /// A clock that is set back must not leave the pool waiting for it to catch up.
    fn follow_clock(&mut self, now: f64) {
        let tolerance = self.settings.stale_after.max(60.0);
        if self
            .cadence
            .latest()
            .is_some_and(|latest| latest > now + tolerance)
        {
            self.cadence.rewind(now, &self.settings);
            self.parts
                .iter_mut()
                .for_each(|part| part.group.rewind(now - self.settings.interval));
        }
    }

    fn explain_faults(&self, context: &Context) -> Vec<Reason> {
        let refused = self
            .refused_fields
            .iter()
            .map(|field| format!("The observed {field} is impossible, so it is taken as unknown."));
        context
            .source_faults
            .iter()
            .cloned()
            .chain(refused)
            .map(|text| Reason::new(ReasonCode::SourceFault, text))
            .collect()
    }

    fn allocation(&mut self, mut wishes: Few<Wish>) -> Allocation {
        let mut allocation = match &mut wishes[..] {
            [only] if self.settings.groups.is_empty() => std::mem::take(&mut only.allocation),
            several => self.allocation_across_groups(several),
        };
        // PDP: the class furthest under its target goes first. Until each is measured, HOL's order stands.
        let shortfalls: Few<(&str, f64)> = self
            .parts
            .iter()
            .flat_map(|part| part.group.shortfalls())
            .collect();
        let shortfall = |name: &String| {
            shortfalls
                .iter()
                .find(|(class, _)| class == name)
                .map(|(_, shortfall)| *shortfall)
        };
        if self.settings.scheduling != Scheduling::Hol {
            let unmeasured = |name: &String| {
                if self
                    .settings
                    .class(name)
                    .is_some_and(|class| class.sla.is_some())
                {
                    0.0
                } else {
                    f64::MIN
                }
            };
            let urgency = |name: &String| shortfall(name).unwrap_or_else(|| unmeasured(name));
            allocation
                .priority
                .sort_by(|a, b| urgency(b).total_cmp(&urgency(a)));
        }
        allocation
    }

    fn allocation_across_groups(&mut self, wishes: &[Wish]) -> Allocation {
        let whole = PoolSettings {
            groups: Vec::new(),
            ..self.settings.clone()
        };
        let mut classes: Vec<_> = (self.parts.iter().zip(wishes))
            .flat_map(|(part, wish)| part.settings.classes.iter().zip(&wish.load_ahead.classes))
            .collect();
        classes.sort_by_key(|(settings, _)| &settings.name);
        let load = steady::Load {
            classes: classes.into_iter().map(|(_, load)| *load).collect(),
            second_stage: wishes.iter().map(|wish| wish.load_ahead.second_stage).sum(),
        };
        let shared = self.across_groups.sizer.size(&whole, &load).servers;
        self.across_groups.advisor.allocation(&whole, &load, shared)
    }

    /// Slow work that would improve later decisions, if there is any.
    pub(crate) fn question(&mut self) -> Option<Question> {
        let of_part = |(index, part): (usize, &mut Part)| {
            Some(Question {
                part: Some(index),
                question: part.formulas.advisor.question()?,
            })
        };
        let of_parts = self.parts.iter_mut().enumerate().find_map(of_part);
        of_parts.or_else(|| {
            Some(Question {
                part: None,
                question: self.across_groups.advisor.question()?,
            })
        })
    }

    pub(crate) fn accept(&mut self, answer: Answer) {
        let formulas = match answer.part {
            Some(index) => self.parts.get_mut(index).map(|part| &mut part.formulas),
            None => Some(&mut self.across_groups),
        };
        if let Some(formulas) = formulas {
            formulas.advisor.accept(answer.answer);
        }
    }
}

fn influence(wish: &Wish, replicas: u32, apply: bool, context: &Context) -> Influence {
    if context.dry_run || !apply {
        Influence::None
    } else if replicas < wish.replicas {
        Influence::Limited
    } else {
        Influence::Full
    }
}

fn breakdown(wishes: &[Wish], limited: &Limited) -> Breakdown {
    let sum = |part: fn(&Breakdown) -> i64| wishes.iter().map(|wish| part(&wish.breakdown)).sum();
    Breakdown {
        load_now: sum(|parts| parts.load_now),
        forecast: sum(|parts| parts.forecast),
        margin: sum(|parts| parts.margin),
        backlog: sum(|parts| parts.backlog),
        held: sum(|parts| parts.held),
        limit: i64::from(limited.replicas)
            - wishes
                .iter()
                .map(|wish| i64::from(wish.replicas))
                .sum::<i64>(),
    }
}

pub(super) fn saturating_sum(counts: impl Iterator<Item = u32>) -> u32 {
    counts.fold(0, u32::saturating_add)
}
