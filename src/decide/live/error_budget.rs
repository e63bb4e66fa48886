//! Chooses how much of a window's room for misses to plan on spending.
//!
//! Each finished window says how much it spent for each unit planned. The plan is then the one
//! under which all but the allowed share of recent windows would have fitted.

use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, PERIOD, SLICES, Tally};
use super::overspend::Overspend;
use crate::forecast::Average;
use crate::model::Sla;

/// The share of the overall room beyond which the plan tightens.
const OVERALL_CAUTION: f64 = 0.85;
/// A window that has failed cannot fail further.
const HIGHEST_PRESSURE: f64 = 1.3;
/// Spending steadily above this share of the room leaves nothing for noise.
const PERSISTENT_PRESSURE: f64 = 0.8;

/// Turns a class's record into the share of the room to plan on.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub(super) struct ErrorBudget {
    ledger: Ledger,
    overspend: Overspend,
    /// The logarithm of what one unit of safety costs in servers, over a long time.
    usual_price: Average,
    /// The share of their room that all requests together have spent, over about a period.
    spent_overall: Average,
    /// Both follow from the above, and change when a window ends.
    plan: Option<Plan>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Plan {
    log_share: f64,
    /// The change of `log_share` that makes failures e times as likely.
    scale: f64,
}

impl ErrorBudget {
    pub(super) fn record(
        &mut self,
        time: f64,
        seconds: f64,
        tally: Tally,
        price: f64,
        room_share: f64,
        sla: &Sla,
    ) {
        let periods = seconds / (sla.window * PERIOD as f64);
        if tally.requests > 0.0 {
            self.usual_price.follow(price, 2.0 * periods);
            self.spent_overall.fade(2.0 * periods);
            let room = room_share * tally.requests;
            self.spent_overall.add(tally.curable / room, room);
        }
        let Some(window) = self.ledger.record(time, tally, sla) else {
            return;
        };
        let room = window.room(sla);
        if room > 0.0 && window.excused <= 0.5 * window.curable.max(room) {
            let spent = (window.curable / room).max(1e-6).ln() - window.planned / window.requests;
            self.overspend.learn(spent, 1.0 / SLICES as f64);
        }
        let failing = (1.0 - sla.windows_met) * self.ledger.affordable_failures(sla);
        let (spent, scale) = self.overspend.exceeded_by(failing);
        // One early mishap is a large share of a short record, so caution is earned by degrees.
        let most_cautious = 1.5 + self.overspend.windows() / 20.0;
        self.plan = Some(Plan {
            log_share: -spent.min(most_cautious),
            scale,
        });
    }

    /// The logarithm of the share of the room to plan on. Safety is bought where it is cheap: a
    /// window counts the same whether its margin costs two servers or twenty.
    pub(super) fn log_share(&self, price: f64) -> f64 {
        let plan = self.plan.unwrap_or(Plan {
            log_share: -0.7,
            scale: 0.0,
        });
        let dearness = self
            .usual_price
            .mean()
            .map_or(0.0, |usual| (price / usual).ln().clamp(-1.5, 0.5));
        // All requests together must meet the SLA too, and failed windows can miss without limit.
        let overall = self.spent_overall.mean().unwrap_or(0.0);
        let overdrawn = 5.0 * (overall - OVERALL_CAUTION).clamp(0.0, 0.3);
        (plan.log_share + plan.scale * dearness - overdrawn).clamp(-6.0, 2.0)
    }

    /// What the windows now open add to that: less after a bad stretch, more after a good one.
    /// A burst counts little, since it is over; overspending that persists counts steeply.
    pub(super) fn correction(&self, sla: &Sla, room_share: f64) -> f64 {
        let pressure = self.ledger.pressure(sla, room_share).min(HIGHEST_PRESSURE);
        let persistent = pressure.min(self.ledger.usual_pressure(sla, room_share) + 0.15);
        -0.5 * (pressure - 0.5) - 4.0 * (persistent - PERSISTENT_PRESSURE).max(0.0)
    }

    pub(super) fn rewind(&mut self, time: f64, sla: &Sla) {
        self.ledger.rewind(time, sla);
    }

    /// Under a new SLA the old verdicts are void, but the traffic is as hard to forecast as before.
    pub(super) fn restart_record(&mut self) {
        self.ledger = Ledger::default();
        self.spent_overall = Average::default();
    }
}
