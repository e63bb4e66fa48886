//! Moves of running VMs. A move never leaves its data centre.

use super::fleet::{Ask, Fleet};
use super::policy::power_then_fit;

impl Ask {
    fn staying_near(&self, fleet: &Fleet, host: usize) -> Self {
        Self {
            data_centre: Some(fleet.state(host).data_centre),
            ..*self
        }
    }
}

impl Fleet {
    /// The best running host to take a VM from `host`, which the caller has closed.
    pub(crate) fn refuge(&self, host: usize, ask: &Ask) -> Option<usize> {
        let ask = ask.staying_near(self, host);
        let best = self.cheapest(&ask, |other| (!other.awake, power_then_fit(other, &ask)));
        best.filter(|other| self.state(*other).awake)
    }
}

/// A running host for each of `asks`, which are all that `host` holds, if they all find one and
/// that saves power. The fleet is left as it was.
pub(crate) fn drain(fleet: &mut Fleet, host: usize, asks: &[Ask]) -> Option<Vec<usize>> {
    let mut largest_first: Vec<usize> = (0..asks.len()).collect();
    largest_first.sort_by(|one, other| asks[*other].amount[0].total_cmp(&asks[*one].amount[0]));
    fleet.set_open(host, false);
    let (mut targets, mut added_watts) = (vec![None; asks.len()], 0.0);
    for index in largest_first {
        let Some(target) = fleet.refuge(host, &asks[index]) else {
            break;
        };
        added_watts += fleet.state(target).power_rise(&asks[index]);
        fleet.add(target, &asks[index]);
        targets[index] = Some(target);
    }
    for (target, ask) in targets.iter().zip(asks) {
        if let Some(target) = target {
            fleet.remove(*target, ask);
        }
    }
    fleet.set_open(host, true);
    let targets: Option<Vec<usize>> = targets.into_iter().collect();
    targets.filter(|_| added_watts < fleet.watts(host))
}

/// The move of one of `asks` off `host` that leaves the busier of the two hosts least loaded,
/// if that is clearly below the load of `host` now: the VM's index, and its new host.
pub(super) fn relieve(fleet: &Fleet, host: usize, asks: &[Ask]) -> Option<(usize, usize)> {
    const WORTH_A_MOVE: f64 = 0.01;
    let moves = asks.iter().enumerate().filter_map(|(index, ask)| {
        let ask = ask.staying_near(fleet, host);
        let load_with = |other: &super::fleet::State| {
            fleet.mean(other.utilisation()) + fleet.mean(other.share_of(ask.amount))
        };
        let target = fleet.cheapest(&ask, load_with)?;
        let left = fleet.load(host) - fleet.mean(fleet.state(host).share_of(ask.amount));
        Some((left.max(load_with(fleet.state(target))), index, target))
    });
    let (peak, index, target) = moves.min_by(|one, other| one.0.total_cmp(&other.0))?;
    (peak < fleet.load(host) - WORTH_A_MOVE).then_some((index, target))
}
