//! Replicas that vanish unasked, as spot machines do, and the headroom that they call for.

use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Moment, Sla, TimeSpan};

/// Losses are remembered for about this many SLA windows.
const MEMORY: f64 = 24.0;
/// Replicas that go within this time of each other are one loss, and trouble in it is their doing.
const ONE_LOSS: TimeSpan = TimeSpan::minutes(5.0);
/// No margin survives the loss of more.
const LARGEST: f64 = 0.5;

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Losses {
    /// The share that each took. The weight counts them, and fades.
    harmful: Average,
    /// When the latest began, and its share so far, while it is not known whether it did harm.
    latest: Option<(Moment, f64)>,
    has_hurt: bool,
}

impl Losses {
    pub(super) fn lose(&mut self, now: Moment, share: f64) {
        let (since, before) = self.latest.unwrap_or((now, 0.0));
        self.latest = Some((since, before + (1.0 - before) * share));
    }

    /// The latest was planned.
    pub(super) fn excuse(&mut self) {
        self.latest = None;
    }

    pub(super) fn advance(&mut self, now: Moment, length: TimeSpan, is_suffering: bool, sla: &Sla) {
        self.harmful.fade(length / (MEMORY * sla.window()));
        self.has_hurt = self.latest.is_some() && (self.has_hurt || is_suffering);
        if let Some((_, share)) = self
            .latest
            .take_if(|(since, _)| (now - *since).abs() >= ONE_LOSS)
        {
            // Under headroom a loss does no harm, but shows that the headroom is still needed.
            if self.has_hurt || self.headroom(sla) > 0.0 {
                self.harmful.add(share.min(LARGEST), 1.0);
            }
        }
    }

    /// The share of replicas to be able to lose. Each loss fails about one window, so it takes more
    /// of them than the SLA lets fail, beyond the one that any pool may have.
    pub(super) fn headroom(&self, sla: &Sla) -> f64 {
        let affordable = 1.0 + 0.75 * (1.0 - sla.windows_met) * MEMORY;
        (self.harmful.mean())
            .filter(|_| self.harmful.weight() > affordable)
            .unwrap_or(0.0)
    }
}

stored_as!(Losses => stored::Losses { harmful, latest, has_hurt });
