//! One set of replicas within a pool, and the steps of its tick.

use super::estimate::{Estimator, GroupReading, Period};
use super::explain::{self, Account};
use super::govern::{DesiredSize, Governor};
use super::margin::Margin;
use super::size::{self, whole};
use super::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{
    Allocation, Context, CountReason, Execution, GroupDecision, LimitReason, Moment, PoolSettings,
    Reason, TimeSpan,
};
use crate::steady::{Advisor, Load, Sizer};

/// A configured group, or the whole of a shared pool.
#[derive(Debug, Clone)]
pub(super) struct ReplicaGroup {
    /// The group as a pool of its own, with the start-up time that it plans on.
    pub settings: PoolSettings,
    stated_startup: TimeSpan,
    pub state: GroupState,
    pub formulas: Formulas,
}

/// What a group remembers.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct GroupState {
    /// `None` for a shared pool.
    pub name: Option<String>,
    pub estimator: Estimator,
    pub margin: Margin,
    governor: Governor,
    /// The servers needed at the last decision, where the next search starts.
    last_need: f64,
    /// The servers that HOL or PDP saved at the last decision.
    pub priority_saving: u32,
}

/// The steady-state formulas for one set of classes. They cache, and hold nothing worth saving.
#[derive(Debug, Clone, Default)]
pub(super) struct Formulas {
    pub sizer: Sizer,
    pub advisor: Advisor,
}

/// A group's tick, before the pool's limits.
#[derive(Debug, Clone)]
pub(super) struct Proposal {
    pub size: DesiredSize,
    pub allocation: Allocation,
    /// The load over the next interval, and a start-up time ahead.
    pub classes_now: Load,
    pub classes_ahead: Load,
    /// The same in busy servers.
    pub busy: (f64, f64),
    /// Some class's load has been unknown for longer than `stale_after`.
    pub is_stale: bool,
    pub reasons: Vec<Reason>,
}

/// What a group's executors report.
struct Heard {
    /// The count that they found requested.
    requested: Option<u32>,
    /// The count that runs could not be read yet, so any other could be a blind shrink.
    is_count_awaited: bool,
    reasons: Vec<Reason>,
}

impl ReplicaGroup {
    pub(super) fn new(name: Option<String>, settings: PoolSettings) -> Self {
        Self {
            state: GroupState {
                name,
                estimator: Estimator::new(&settings),
                margin: Margin::new(&settings),
                governor: Governor::default(),
                last_need: 0.0,
                priority_saving: 0,
            },
            stated_startup: settings.startup(),
            settings,
            formulas: Formulas::default(),
        }
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.state.name.as_deref()
    }

    /// Takes over what `earlier` groups learnt: of this group and of each class, by name.
    pub(super) fn inherit(&mut self, earlier: &[&GroupState]) {
        let (state, pool) = (&mut self.state, &self.settings);
        if let Some(same) = earlier.iter().find(|same| same.name == state.name) {
            *state = (*same).clone();
        }
        let (estimators, margins): (Vec<_>, Vec<_>) = earlier
            .iter()
            .map(|group| (&group.estimator, &group.margin))
            .unzip();
        state.estimator.reconfigure(&estimators, pool);
        if state.margin.reconfigure(&margins, pool) {
            state.governor.forget_needs();
        }
        self.keep_pace();
    }

    /// Carries on from `now`, because the clock has gone back to it.
    pub(super) fn rewind(&mut self, now: Moment) {
        self.state.estimator.rewind(now);
        self.state.margin.rewind(now);
    }

    pub(super) fn learn(&mut self, period: Period, reading: GroupReading) {
        let state = &mut self.state;
        let before = state.estimator.standing();
        let experiences = (state.estimator).learn(period, reading, &self.settings);
        state.margin.record(period, &experiences);
        if state.estimator.standing() != before {
            state.margin.forget_overspending();
        }
        state.governor.note_observation();
        self.keep_pace();
    }

    fn keep_pace(&mut self) {
        let estimator = &mut self.state.estimator;
        estimator.learn_startup(self.stated_startup, &self.settings);
        self.settings.startup = estimator.startup(self.stated_startup).as_seconds();
        estimator.retime(&self.settings);
    }

    pub(super) fn propose(&mut self, now: Moment, context: &Context) -> Proposal {
        let heard = self.hear_executors(now, context);
        let Self {
            settings: pool,
            state,
            formulas,
            stated_startup,
        } = self;
        let replicas = &state.estimator.replicas;

        let estimate = state.estimator.estimate(now, pool);
        let risk = state.margin.risk(&estimate.rooms, estimate.can_be_paced());
        let (need, targets) =
            size::need(&estimate, &risk, state.last_need, &mut formulas.sizer, pool);
        let (advisor, ahead) = (&mut formulas.advisor, &estimate.classes_ahead);
        let allocation = advisor.allocation(pool, ahead, whole(need.with_backlog));
        // What priorities save is already in a learnt curve.
        let saving = if estimate.is_learnt() {
            0
        } else {
            advisor.saving(pool, ahead)
        };
        let mut forgotten = heard.is_count_awaited.then(|| state.governor.clone());
        let governor = forgotten.as_mut().unwrap_or(&mut state.governor);
        let mut size = governor.settle(
            now,
            need.less(saving),
            &estimate,
            replicas,
            heard.requested,
            pool,
        );
        size.is_groundless |= heard.is_count_awaited;

        state.margin.update_price(estimate.load_ahead(), pool);
        (state.last_need, state.priority_saving) = (need.with_margin, saving);

        let busy = (
            busy_servers(&estimate.classes_now, pool),
            busy_servers(ahead, pool),
        );
        let account = Account {
            size: &size,
            busy,
            estimate: &estimate,
            budget_left: state.margin.budget_left(),
            estimator: &state.estimator,
        };
        let mut reasons = state.estimator.explain(now, *stated_startup, pool);
        reasons.extend(heard.reasons);
        reasons.extend(targets);
        reasons
            .extend((saving > 0).then(|| CountReason::PrioritySaving { servers: saving }.into()));
        explain::count(now, &account, pool, &mut reasons);
        Proposal {
            size,
            allocation,
            busy,
            is_stale: estimate.is_stale,
            reasons,
            classes_now: estimate.classes_now,
            classes_ahead: estimate.classes_ahead,
        }
    }

    fn hear_executors(&mut self, now: Moment, context: &Context) -> Heard {
        let outcomes = (context.outcomes.iter()).filter(|outcome| outcome.group == self.state.name);
        let replicas = &mut self.state.estimator.replicas;
        let ago = |seconds: f64| now - TimeSpan::seconds(seconds);
        // Where executors disagree, only replicas that all of them see are serving.
        let readings = (outcomes.clone()).filter_map(|own| Some((own.ready?, ago(own.age))));
        if let Some((ready, time)) = readings.min_by_key(|(ready, _)| *ready) {
            replicas.see_if_news(time, now, ready);
        }
        // What was wanted while another steered has never been tried.
        let as_found = (context.taken_over()).filter(|own| own.group == self.state.name);
        if let Some((found, asked)) = as_found
            .filter_map(|own| own.requested)
            .max()
            .zip(replicas.asked())
            && (found > asked || !replicas.is_steered())
        {
            replicas.take_over(found);
            self.state.governor = Governor::default();
        }
        replicas.advance(now, &self.settings);

        let mut reasons = Vec::new();
        for progress in outcomes.clone().map(|own| &own.progress) {
            if let Some(usual) = progress.startup {
                replicas.see_startup(TimeSpan::seconds(usual));
            }
            if let Some(last_turn) = progress.rollout {
                replicas.see_rollout(ago(last_turn));
                reasons.push(LimitReason::Rollout.into());
            }
            let obstacle = progress.obstacle.clone();
            reasons.extend(obstacle.map(|cause| LimitReason::CannotStart { cause }.into()));
        }
        let is_unread = (outcomes.clone())
            .any(|own| own.is_as_found && matches!(own.result, Execution::Failed(_)));
        Heard {
            requested: outcomes.filter_map(|outcome| outcome.requested).max(),
            is_count_awaited: is_unread
                && replicas.asked().is_none()
                && replicas.ready(now, &self.settings).is_none(),
            reasons,
        }
    }

    pub(super) fn decision(
        &mut self,
        now: Moment,
        proposal: &Proposal,
        replicas: u32,
    ) -> GroupDecision {
        let admission_limit = self.admission_limit(now, proposal, replicas);
        let pool = &self.settings;
        let classes = pool.classes.iter().filter(|_| self.state.name.is_some());
        GroupDecision {
            name: self.state.name.clone().unwrap_or_default(),
            classes: classes.map(|class| class.name.clone()).collect(),
            replicas,
            servers: proposal.size.servers,
            admission_limit,
        }
    }
}

fn busy_servers(load: &Load, pool: &PoolSettings) -> f64 {
    let busy = (load.classes.iter()).map(|class| class.arrival_rate * class.service.mean());
    busy.sum::<f64>() * pool.requests_per_arrival()
}

stored_as!(GroupState => stored::Group { name, estimator, margin, governor, last_need, priority_saving });
