//! One pool's memory, and the steps from observations to a decision.

use jiff::Timestamp;

use super::allocation;
use super::cadence::Cadence;
use super::estimate::{GroupReading, Influence};
use super::foresight;
use super::govern::limits::{self, Asking, Limited};
use super::group::{Formulas, GroupState, Proposal, ReplicaGroup};
use crate::model::{
    Breakdown, Context, DataReason, Decision, Few, LimitReason, Manual, Measurement, Moment,
    Observation, PoolSettings, Reason, Rejected, TimeSpan,
};
use crate::steady;

/// A clock that is no further than this behind the latest observation is left to catch up.
const CLOCK_TOLERANCE: TimeSpan = TimeSpan::minutes(1.0);

/// Decides for one pool. The daemon, `decide`, the demo and the backtest all drive this.
#[derive(Debug, Clone)]
pub(crate) struct Controller {
    pub(super) settings: PoolSettings,
    pub(super) groups: Vec<ReplicaGroup>,
    /// For advice across the groups of a dedicated or mixed pool.
    across_groups: Formulas,
    pub(super) cadence: Cadence,
    /// The fields of the latest observation whose values were impossible.
    pub(super) refused_fields: Vec<String>,
    pub(super) latest: Option<LatestDecision>,
}

/// What the views need of the latest decision.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct LatestDecision {
    pub time: Moment,
    /// The count within the pool's own bounds.
    pub demand: u32,
    /// Each group's count before any limit.
    pub wanted: Few<u32>,
    pub load: f64,
    pub forecast_load: f64,
}

/// Slow work that a controller wants done away from its tick.
#[derive(Debug, Clone)]
pub(crate) struct Question {
    /// The group that asks; none for the pool across its groups.
    group: Option<usize>,
    question: steady::Question,
}

/// The result of a [`Question`].
#[derive(Debug, Clone)]
pub(crate) struct Answer {
    group: Option<usize>,
    answer: steady::Answer,
}

impl Question {
    /// Takes up to about a second of one core.
    pub(crate) fn answer(self) -> Answer {
        Answer {
            group: self.group,
            answer: self.question.answer(),
        }
    }
}

impl Controller {
    pub(crate) fn new(settings: PoolSettings) -> Self {
        let group = |(name, settings)| ReplicaGroup::new(name, settings);
        Self {
            groups: settings.parts().into_iter().map(group).collect(),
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
        let earlier = std::mem::replace(&mut self.groups, Self::new(settings.clone()).groups);
        self.settings = settings;
        let states: Vec<&GroupState> = earlier.iter().map(|group| &group.state).collect();
        for group in &mut self.groups {
            group.inherit(&states);
            if let Some(same) = earlier.iter().find(|same| same.name() == group.name()) {
                group.formulas = same.formulas.clone();
            }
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
        let time = observation.time.map(Moment::from);
        let mut period = self.cadence.admit(now.into(), time, &self.settings)?;
        let (window, cpu, refused) = observation.plausible();
        period.window = window.map(TimeSpan::seconds);
        self.refused_fields = refused;
        for group in &mut self.groups {
            let mut measured = Few::new();
            for class in &group.settings.classes {
                let given = observation.classes.get(&class.name);
                let (plausible, refused) = given.map(Measurement::plausible).unwrap_or_default();
                let named = |field| format!("{field} of {}", class.name);
                self.refused_fields.extend(refused.into_iter().map(named));
                measured.push(plausible);
            }
            let ready = match group.name() {
                Some(name) => observation.groups.get(name).and_then(|group| group.ready),
                None => observation.ready,
            };
            // Nothing says which group used the CPU.
            let cpu = cpu.filter(|_| group.name().is_none());
            group.learn(
                period,
                GroupReading {
                    ready,
                    cpu,
                    classes: measured,
                },
            );
        }
        Ok(())
    }

    pub(crate) fn decide(&mut self, time: Timestamp, context: &Context) -> Decision {
        let now = Moment::from(time);
        self.follow_clock(now);
        let mut proposals: Few<Proposal> = (self.groups.iter_mut())
            .map(|group| group.propose(now, context))
            .collect();
        let mut reasons = self.explain_faults(context);
        for (group, proposal) in self.groups.iter().zip(&mut proposals) {
            reasons
                .extend((proposal.reasons.drain(..)).map(|reason| reason.in_group(group.name())));
        }

        let wanted: Few<u32> = proposals.iter().map(|own| own.size.replicas).collect();
        let total = saturating_sum(wanted.iter().copied());
        let asked = (self.groups.iter()).map(|group| group.state.estimator.replicas.asked());
        let running = asked.collect::<Option<Few<u32>>>().map(saturating_sum);
        let is_stale = proposals.iter().any(|own| own.is_stale);
        let asking = Asking {
            wanted: total,
            running,
            is_stale,
            startup: self.startup(),
        };
        let limited = limits::apply(now, asking, context, &self.settings, &mut reasons);
        let shares = limits::apportion(limited.replicas, &wanted);
        if let Some(cap) = limited.cap {
            let capped = LimitReason::Capped {
                cap,
                replicas: limited.replicas,
                wanted: total.max(limited.demand),
                shortfalls: foresight::shortfalls(&self.groups, now, &shares),
            };
            reasons.push(capped.into());
        }
        let is_pinned = matches!(context.manual, Some(Manual::Pin(_)));
        let is_grounded = is_pinned || proposals.iter().all(|own| !own.size.is_groundless);
        let apply = is_grounded && !limited.hands_off;

        let mut groups = Few::new();
        for ((group, proposal), replicas) in self.groups.iter_mut().zip(&proposals).zip(shares) {
            if is_grounded {
                let influence = influence(proposal, replicas, apply, context);
                (group.state.estimator.replicas).ask(now, replicas, influence, &group.settings);
            }
            groups.push(group.decision(now, proposal, replicas));
        }
        self.latest = Some(LatestDecision {
            time: now,
            demand: limited.demand,
            wanted,
            load: proposals.iter().map(|own| own.busy.0).sum(),
            forecast_load: proposals.iter().map(|own| own.busy.1).sum(),
        });
        reasons.sort_by_key(|reason| !reason.code().is_warning());
        Decision {
            time,
            pool: self.settings.name.clone(),
            replicas: limited.replicas,
            servers: saturating_sum(groups.iter().map(|group| group.servers)),
            admission_limit: saturating_sum(groups.iter().map(|group| group.admission_limit)),
            apply,
            breakdown: breakdown(&proposals, &limited),
            allocation: allocation::advise(
                &self.groups,
                &mut proposals,
                &mut self.across_groups,
                &self.settings,
            ),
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
    fn follow_clock(&mut self, now: Moment) {
        let tolerance = self.settings.stale_after().max(CLOCK_TOLERANCE);
        if (self.cadence.latest()).is_some_and(|latest| latest > now + tolerance) {
            let before = now - self.settings.interval();
            self.cadence.rewind(before);
            self.groups
                .iter_mut()
                .for_each(|group| group.rewind(before));
        }
    }

    fn explain_faults(&self, context: &Context) -> Vec<Reason> {
        let faults = (context.source_faults.iter().cloned()).map(DataReason::SourceFault);
        let refused = (self.refused_fields.iter().cloned()).map(DataReason::Impossible);
        faults.chain(refused).map(Reason::from).collect()
    }

    /// Slow work that would improve later decisions, if there is any.
    pub(crate) fn question(&mut self) -> Option<Question> {
        let of_groups = (self.groups.iter_mut().enumerate())
            .map(|(index, group)| (Some(index), &mut group.formulas));
        let mut all = of_groups.chain([(None, &mut self.across_groups)]);
        all.find_map(|(group, formulas)| {
            let question = formulas.advisor.question()?;
            Some(Question { group, question })
        })
    }

    pub(crate) fn accept(&mut self, answer: Answer) {
        let formulas = match answer.group {
            Some(index) => self.groups.get_mut(index).map(|group| &mut group.formulas),
            None => Some(&mut self.across_groups),
        };
        if let Some(formulas) = formulas {
            formulas.advisor.accept(answer.answer);
        }
    }
}

fn influence(proposal: &Proposal, replicas: u32, apply: bool, context: &Context) -> Influence {
    if context.dry_run || !apply {
        Influence::None
    } else if replicas < proposal.size.replicas {
        Influence::Limited
    } else if replicas > proposal.size.replicas || proposal.size.is_exploring {
        Influence::Raised
    } else {
        Influence::Full
    }
}

fn breakdown(proposals: &[Proposal], limited: &Limited) -> Breakdown {
    let sizes = || proposals.iter().map(|proposal| proposal.size);
    let sum = |part: fn(Breakdown) -> i64| sizes().map(|size| part(size.breakdown)).sum();
    let wanted: i64 = sizes().map(|size| i64::from(size.replicas)).sum();
    Breakdown {
        load_now: sum(|parts| parts.load_now),
        forecast: sum(|parts| parts.forecast),
        margin: sum(|parts| parts.margin),
        backlog: sum(|parts| parts.backlog),
        held: sum(|parts| parts.held),
        limit: i64::from(limited.replicas) - wanted,
    }
}

fn saturating_sum(counts: impl IntoIterator<Item = u32>) -> u32 {
    counts.into_iter().fold(0, u32::saturating_add)
}
