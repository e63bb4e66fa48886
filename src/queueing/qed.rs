//! Square-root rules for large pools (van Leeuwaarden, Mathijsen and Sloothaak, "Cloud provisioning
//! in the QED regime").
//!
//! `hold` is the mean hold time in service times, the paper's 1 / theta. At 0 these are the rules
//! of its section 2, for the M/M/s/n queue.

use super::OfferedLoad;
use super::numeric::{
    bisect, integral_in_pieces, mean_decay, mills_ratio, normal_below, normal_density,
};

/// s and n.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Capacity {
    pub servers: u32,
    /// The most requests in service, waiting or holding.
    pub limit: u32,
}

/// The paper's eta*: the room above the mean occupancy, in standard deviations.
pub(crate) const USUAL_ROOM: f64 = 2.0;

/// Capacity above the offered load, in square roots of that load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Hedges {
    /// beta.
    pub servers: f64,
    /// eta.
    pub places: f64,
}

/// What hedges deliver as the load grows without bound.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Limit {
    /// g.
    pub delay_probability: f64,
    /// f: the blocking probability times the square root of the load.
    pub scaled_blocking: f64,
}

impl Hedges {
    /// Algorithm 1: the hedges that give `delay_probability`.
    pub(crate) fn for_delay(delay_probability: f64, room: f64, hold: f64, retries: bool) -> Self {
        let with = |servers| Self {
            servers,
            places: room,
        };
        let lost = with(bisect(-8.0, 8.0, |servers| {
            with(servers).limit(hold).delay_probability <= delay_probability
        }));
        if retries {
            lost.shifted(lost.limit(hold).scaled_blocking, hold)
        } else {
            lost
        }
    }

    /// Algorithm 2, equations 26 and 27; without a hold, equations 11 and 12.
    pub(crate) fn capacity(&self, load: OfferedLoad) -> Capacity {
        let servers = (load.serving + self.servers * load.serving.sqrt())
            .ceil()
            .max(1.0);
        let spread = if load.holding > 0.0 {
            load.holding
        } else {
            servers
        };
        Capacity {
            servers: servers as u32,
            limit: (servers + load.holding + self.places * spread.sqrt()).ceil() as u32,
        }
    }

    /// With refused requests lost: equations 3 and 4, or 15 to 19.
    pub(crate) fn limit(&self, hold: f64) -> Limit {
        let (beta, eta) = (self.servers, self.places);
        let (free, waiting, refused) = if hold > 0.0 {
            self.weights(hold.sqrt())
        } else {
            let waiting = eta * mean_decay(beta * eta);
            (mills_ratio(-beta), waiting, (-beta * eta).exp())
        };
        if waiting.is_finite() && refused.is_finite() {
            Limit {
                delay_probability: waiting / (free + waiting),
                scaled_blocking: refused / (free + waiting),
            }
        } else {
            // Deep in overload everyone waits and the excess is refused.
            Limit {
                delay_probability: 1.0,
                scaled_blocking: -beta,
            }
        }
    }

    /// With refused requests retrying: equations 22 and 23. The scaled blocking is then alpha,
    /// the load that retries add. Needs a positive hedge of servers.
    pub(crate) fn limit_with_retries(&self, hold: f64) -> Limit {
        let under = |alpha: f64| self.shifted(-alpha, hold).limit(hold);
        let is_past = |alpha| under(alpha).scaled_blocking <= alpha;
        let mut doublings = (-6..4).map(|power| 2f64.powi(power));
        let high = doublings.find(|&alpha| is_past(alpha)).unwrap_or(8.0);
        under(bisect(0.0, high, is_past))
    }

    /// The hedges after the load has fallen by `alpha` times its square root.
    fn shifted(&self, alpha: f64, hold: f64) -> Self {
        Self {
            servers: self.servers + alpha,
            places: self.places + alpha * hold.sqrt(),
        }
    }

    /// gamma, xi1 - xi2 and nu. Mills' ratio keeps them finite for long holds.
    fn weights(&self, kappa: f64) -> (f64, f64, f64) {
        let (beta, eta) = (self.servers, self.places);
        // Equation 17 as printed multiplies by kappa here; its own Table 1 needs the division.
        let cut_off = |idle: f64| normal_below(-eta - idle / kappa) * normal_density(beta - idle);
        let most_idle = (kappa * (8.0 - eta)).min(beta + 8.0);
        let gamma =
            normal_below(beta) - integral_in_pieces(0.0, most_idle, 4.0 * kappa.min(1.0), cut_off);

        let both = normal_density(beta) * normal_density(eta);
        let beta_xi2 = both * mills_ratio(beta * kappa - eta);
        let waiting = if (beta * kappa).abs() < 1e-5 {
            both * kappa * (1.0 + eta * mills_ratio(-eta))
        } else {
            (normal_density(beta) * normal_below(eta) - beta_xi2) / beta
        };

        let norm = kappa.hypot(1.0);
        let idle_but_full = normal_density((eta * kappa + beta) / norm)
            * normal_below((beta * kappa - eta) / norm)
            / norm;
        (gamma, waiting, idle_but_full + beta_xi2)
    }
}
