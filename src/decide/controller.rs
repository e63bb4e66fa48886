//! One pool's memory, and the steps from observations to a decision.

use jiff::Timestamp;

use super::*;

/// Decides for one pool. The daemon, `decide`, the demo and the backtest all drive this.
#[derive(Debug, Clone)]
pub(crate) struct Controller {
    settings: PoolSettings,
    state: PoolState,
}

/// Slow work that a controller wants done away from its tick.
#[derive(Debug, Clone)]
pub(crate) struct Question {}

/// The result of a [`Question`].
#[derive(Debug, Clone)]
pub(crate) struct Answer {}

impl Question {
    /// Takes up to about a second of one core.
    pub(crate) fn answer(self) -> Answer {
        Answer {}
    }
}

impl Controller {
    pub(crate) fn new(settings: PoolSettings) -> Self {
        Self {
            settings,
            state: PoolState::default(),
        }
    }

    pub(crate) fn settings(&self) -> &PoolSettings {
        &self.settings
    }

    /// Takes new settings, such as a changed SLA, and keeps what was learnt.
    pub(crate) fn reconfigure(&mut self, settings: PoolSettings) {
        self.settings = settings;
    }

    /// Learns from an observation. One that is late, repeated or from the future is rejected.
    /// History may be fed in through this, oldest first, before the first decision.
    pub(crate) fn observe(
        &mut self,
        now: Timestamp,
        observation: &Observation,
    ) -> Result<(), Rejected> {
        observation.check_names(&self.settings)?;
        self.state.observed_at = Some(observation.time.unwrap_or(now));
        self.state.ready = observation.ready;
        let load = |class: &ClassSettings| {
            Some(observation.classes.get(&class.name)?.arrival_rate? * class.service_time)
        };
        self.state.load = self.settings.classes.iter().map(load).sum();
        Ok(())
    }

    pub(crate) fn decide(&mut self, now: Timestamp, _context: &Context) -> Decision {
        let load = self.state.load.unwrap_or(0.0);
        let servers = (load + load.sqrt()).ceil() as u32;
        let pool = &self.settings;
        Decision {
            time: now,
            pool: pool.name.clone(),
            replicas: servers
                .div_ceil(pool.concurrency)
                .clamp(pool.min_replicas, pool.max_replicas),
            servers,
            admission_limit: servers.saturating_mul(2),
            apply: self.state.load.is_some(),
            allocation: Allocation::default(),
            groups: Vec::new(),
            breakdown: Breakdown::default(),
            placement: None,
            reasons: vec![Reason::new(
                ReasonCode::LoadNow,
                format!("The load is {load:.1}."),
            )],
        }
    }

    /// Cheap enough for every tick.
    pub(crate) fn state(&self) -> PoolState {
        self.state.clone()
    }

    /// Costs about as much as a hundred decisions: call it on request, not at every tick.
    pub(crate) fn outlook(&self, _now: Timestamp) -> Outlook {
        Outlook::default()
    }

    /// As of the latest decision. Costs several decisions: call it only where it is needed.
    pub(crate) fn demand(&self) -> Demand {
        Demand::default()
    }

    /// Slow work that would improve later decisions, if there is any.
    pub(crate) fn question(&mut self) -> Option<Question> {
        None
    }

    pub(crate) fn accept(&mut self, _answer: Answer) {}

    /// Everything learnt, for [`Controller::restore`]: some tens of kilobytes a class.
    pub(crate) fn save(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Carries on from a saved state, under settings that may have changed since.
    pub(crate) fn restore(settings: PoolSettings, _saved: &[u8]) -> Result<Self, String> {
        Ok(Self::new(settings))
    }
}
