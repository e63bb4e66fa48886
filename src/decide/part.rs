//! One set of replicas within a pool, with its settings and its live model.

use super::live::{Formulas, Group, Wish};
use crate::model::{Context, GroupDecision, PoolSettings, Reason};

/// A group, or the whole of a shared pool.
#[derive(Debug, Clone)]
pub(super) struct Part {
    pub name: Option<String>,
    pub settings: PoolSettings,
    pub group: Group,
    pub formulas: Formulas,
}

impl Part {
    pub(super) fn wish(&mut self, now: f64, context: &Context) -> Wish {
        let outcomes = context
            .outcomes
            .iter()
            .filter(|outcome| outcome.group == self.name);
        // Where executors disagree, only replicas that all of them see are serving.
        if let Some(ready) = outcomes.clone().filter_map(|outcome| outcome.ready).min() {
            self.group.see_ready(now, ready);
        }
        let requested = outcomes.filter_map(|outcome| outcome.requested).max();
        self.group
            .wish(now, requested, &mut self.formulas, &self.settings)
    }

    pub(super) fn attributed(&self, reason: Reason) -> Reason {
        match &self.name {
            Some(name) => Reason::new(
                reason.code(),
                format!("Group {name}: {}", reason.to_string()),
            ),
            None => reason,
        }
    }

    /// n(t) takes effect at once, so it is for the present load.
    pub(super) fn decision(&mut self, wish: &Wish, replicas: u32) -> GroupDecision {
        let servers = replicas.saturating_mul(self.settings.concurrency);
        let is_named = self.name.is_some();
        GroupDecision {
            name: self.name.clone().unwrap_or_default(),
            classes: self
                .settings
                .classes
                .iter()
                .filter(|_| is_named)
                .map(|class| class.name.clone())
                .collect(),
            replicas,
            servers: wish.servers,
            admission_limit: self.formulas.sizer.admission_limit(
                &self.settings,
                &wish.load_now,
                servers,
            ),
        }
    }
}
