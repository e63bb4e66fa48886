//! What no placement can beat, even one that splits VMs and moves them freely.

use serde::Serialize;
use utoipa::ToSchema;

use super::machines::{Host, Vm, each};
use super::run::Stay;
use super::score::{JOULES_IN_KWH, Period, SECONDS_IN_HOUR};

/// The least that any placement needs for the VMs that ran, at the times that they ran.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, ToSchema)]
#[schema(as = PlacementBound)]
pub(crate) struct LowerBound {
    pub hosts: usize,
    pub power_on_hours: f64,
    pub energy_kwh: f64,
}

/// Sums of the first 0, 1, 2 … of `values` in the given order.
fn running_sums(values: impl Iterator<Item = f64>, largest_first: bool) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(|one, other| {
        if largest_first {
            other.total_cmp(one)
        } else {
            one.total_cmp(other)
        }
    });
    let sums = values.into_iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    [0.0].into_iter().chain(sums).collect()
}

/// At each instant, each resource needs at least as many hosts as the largest would take to hold
/// it. Those draw at least the lowest idle powers, and the CPU at least the best host's watts.
pub(super) fn lower_bound(
    hosts: &[Host],
    vms: &[Vm],
    stays: &[Stay],
    period: Period,
) -> LowerBound {
    let capacities =
        [0, 1, 2].map(|index| running_sums(hosts.iter().map(|host| host.capacity()[index]), true));
    let idle_powers = running_sums(hosts.iter().map(|host| host.power().idle), false);
    let watts_per_cpu = hosts
        .iter()
        .map(|host| host.power().above_idle(1.0 / host.cpu))
        .fold(f64::MAX, f64::min);
    let mut edges: Vec<(f64, i32, usize)> = stays
        .iter()
        .flat_map(|stay| [(stay.from, 1, stay.vm), (stay.to, -1, stay.vm)])
        .collect();
    edges.sort_unstable_by(|one, other| {
        one.0
            .total_cmp(&other.0)
            .then((one.1, one.2).cmp(&(other.1, other.2)))
    });
    let (mut bound, mut demand, mut running) = (LowerBound::default(), [0.0; 3], 0);
    for pair in edges.windows(2) {
        let ((time, sign, vm), next) = (pair[0], pair[1].0);
        running += sign;
        demand = each(|index| demand[index] + vms[vm].size()[index] * f64::from(sign));
        if next > time && running > 0 {
            // The margin keeps rounding from asking for one host more than an exact fit.
            let needed_for = |index: usize| {
                capacities[index].partition_point(|sum| *sum < demand[index] * (1.0 - 1e-7))
            };
            let needed = (0..3).map(needed_for).fold(1, usize::max).min(hosts.len());
            let seconds = (next.min(period.end) - time).max(0.0);
            bound.hosts = bound.hosts.max(needed);
            bound.power_on_hours += needed as f64 * seconds / SECONDS_IN_HOUR;
            bound.energy_kwh +=
                (idle_powers[needed] + watts_per_cpu * demand[0]) * seconds / JOULES_IN_KWH;
        }
    }
    bound
}
