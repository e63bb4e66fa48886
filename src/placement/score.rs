//! The chapter's scores (section 11.3).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::machines::{Host, Resources, Vm, each, inverse, measured_resources};
use super::run::Stay;

pub(super) const SECONDS_IN_HOUR: f64 = 3_600.0;
pub(super) const JOULES_IN_KWH: f64 = 3.6e6;

/// Shares of capacity in use.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Utilisation {
    pub cpu: f64,
    pub memory: f64,
    pub bandwidth: f64,
    /// Over the resources that the hosts limit (equation 11.6).
    pub mean: f64,
}

/// How evenly hosts are loaded. Each is compared with the average of its own data centre.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Balance {
    /// Of all the hosts together (equation 11.4).
    pub utilisation: Utilisation,
    /// The variances of the hosts' CPU, memory and bandwidth utilisation, added up (equation 11.10).
    pub data_centre_imbalance: f64,
    /// The mean of the hosts' integrated load imbalance (equation 11.9).
    pub host_imbalance: f64,
    /// The highest mean utilisation of a host.
    pub makespan: f64,
    /// The lowest mean utilisation of a host over the highest.
    pub utilisation_efficiency: f64,
}

/// The scores of some hosts over the period.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, ToSchema)]
#[schema(as = PlacementScores)]
pub(crate) struct Scores {
    /// From each host's utilisation averaged over the period.
    #[serde(flatten)]
    pub balance: Balance,
    /// Hosts that held a VM at some time.
    pub hosts_used: usize,
    /// The most hosts that were on at once.
    pub peak_hosts: usize,
    pub power_on_hours: f64,
    pub energy_kwh: f64,
}

/// One host over the period.
#[derive(Debug, Clone, PartialEq, Default, Serialize, ToSchema)]
pub(crate) struct HostScore {
    pub id: String,
    /// VMs that it held at some time.
    pub vms: usize,
    pub utilisation: Utilisation,
    /// Its integrated load imbalance (equation 11.5).
    pub imbalance: f64,
    pub power_on_hours: f64,
    pub energy_kwh: f64,
}

/// The hosts at one instant.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[schema(as = PlacementMoment)]
pub(crate) struct Moment {
    /// Seconds, as the VMs' times are.
    pub time: f64,
    pub hosts_on: usize,
    pub watts: f64,
    pub mean_utilisation: f64,
    pub data_centre_imbalance: f64,
    pub host_imbalance: f64,
}

/// The time that is scored, in seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[schema(as = PlacementPeriod)]
pub(crate) struct Period {
    pub start: f64,
    pub end: f64,
}

impl Period {
    /// From the first start to the last start or end. Where that is one instant, an hour.
    pub(crate) fn of(vms: &[Vm], stays: &[Stay]) -> Self {
        let asked = vms.iter().flat_map(|vm| [Some(vm.start), vm.end]).flatten();
        let happened = stays
            .iter()
            .flat_map(|stay| [stay.from, stay.to])
            .filter(|time| time.is_finite());
        let start = asked.clone().reduce(f64::min).unwrap_or(0.0);
        let end = asked.chain(happened).fold(start, f64::max);
        Self {
            start,
            end: if end - start > 1e-6 {
                end
            } else {
                start + SECONDS_IN_HOUR
            },
        }
    }

    fn overlap(self, from: f64, to: f64) -> f64 {
        (to.min(self.end) - from.max(self.start)).max(0.0)
    }
}

/// Scores loads on one list of hosts.
pub(crate) struct Scorer<'a> {
    hosts: &'a [Host],
    resources: usize,
    centres: BTreeMap<&'a str, Vec<usize>>,
}

impl<'a> Scorer<'a> {
    pub(crate) fn new(hosts: &'a [Host]) -> Self {
        let mut centres = BTreeMap::<_, Vec<_>>::new();
        for (index, host) in hosts.iter().enumerate() {
            centres.entry(host.data_centre()).or_default().push(index);
        }
        Self {
            hosts,
            resources: measured_resources(hosts),
            centres,
        }
    }

    fn mean(&self, values: Resources) -> f64 {
        values[..self.resources].iter().sum::<f64>() / self.resources as f64
    }

    /// Of `members` together, given the amounts `used` on every host.
    fn shares(&self, members: impl Iterator<Item = usize>, used: &[Resources]) -> Resources {
        let (mut in_use, mut capacity) = ([0.0; 3], [0.0; 3]);
        for host in members {
            for (index, limit) in self.hosts[host]
                .capacity()
                .into_iter()
                .enumerate()
                .filter(|(_, limit)| limit.is_finite())
            {
                in_use[index] += used[host][index];
                capacity[index] += limit;
            }
        }
        let inverse = inverse(capacity);
        each(|index| (in_use[index] * inverse[index]).clamp(0.0, 1.0))
    }

    fn utilisation(&self, shares: Resources) -> Utilisation {
        let [cpu, memory, bandwidth] = shares;
        Utilisation {
            cpu,
            memory,
            bandwidth,
            mean: self.mean(shares),
        }
    }

    pub(crate) fn of_host(&self, host: usize, used: &[Resources]) -> Utilisation {
        self.utilisation(self.shares([host].into_iter(), used))
    }

    pub(crate) fn balance(&self, used: &[Resources]) -> Balance {
        self.balance_of(self.centres.values(), used, |_, _| {})
    }

    /// `note` is told each host's imbalance.
    fn balance_of<'c>(
        &self,
        centres: impl Iterator<Item = &'c Vec<usize>> + Clone,
        used: &[Resources],
        mut note: impl FnMut(usize, f64),
    ) -> Balance {
        let (mut variances, mut imbalances, mut count) = (0.0, 0.0, 0.0);
        let (mut lowest, mut highest) = (f64::INFINITY, 0.0f64);
        for members in centres.clone() {
            let average = self.shares(members.iter().copied(), used);
            for host in members {
                let own = self.shares([*host].into_iter(), used);
                let load = self.mean(own);
                let imbalance = self.mean(average.map(|average| (load - average).powi(2)));
                note(*host, imbalance);
                imbalances += imbalance;
                variances += each(|index| (own[index] - average[index]).powi(2))
                    .iter()
                    .sum::<f64>();
                (lowest, highest, count) = (lowest.min(load), highest.max(load), count + 1.0);
            }
        }
        Balance {
            utilisation: self.utilisation(self.shares(centres.flatten().copied(), used)),
            data_centre_imbalance: variances / f64::max(count, 1.0),
            host_imbalance: imbalances / f64::max(count, 1.0),
            makespan: highest,
            utilisation_efficiency: if highest > 0.0 { lowest / highest } else { 1.0 },
        }
    }

    /// The scores of all hosts, of each data centre, and of each host.
    pub(crate) fn score(
        &self,
        vms: &[Vm],
        stays: &[Stay],
        period: Period,
    ) -> (Scores, BTreeMap<String, Scores>, Vec<HostScore>) {
        let length = period.end - period.start;
        let mut used = vec![[0.0; 3]; self.hosts.len()];
        let mut on: Vec<Vec<(f64, f64)>> = vec![Vec::new(); self.hosts.len()];
        let mut hosts: Vec<HostScore> = self
            .hosts
            .iter()
            .map(|host| HostScore {
                id: host.id.clone(),
                ..HostScore::default()
            })
            .collect();
        for stay in stays {
            let (share, size) = (
                period.overlap(stay.from, stay.to) / length,
                vms[stay.vm].size(),
            );
            used[stay.host] = each(|index| used[stay.host][index] + size[index] * share);
            hosts[stay.host].vms += 1;
            match on[stay.host].last_mut() {
                Some(last) if last.1 >= stay.from => last.1 = last.1.max(stay.to),
                _ => on[stay.host].push((stay.from, stay.to)),
            }
        }
        for (index, score) in hosts.iter_mut().enumerate() {
            let seconds = on[index]
                .iter()
                .fold(0.0, |sum, (from, to)| sum + period.overlap(*from, *to));
            let power = self.hosts[index].power();
            score.utilisation = self.of_host(index, &used);
            score.power_on_hours = seconds / SECONDS_IN_HOUR;
            score.energy_kwh = (power.idle * seconds
                + power.above_idle(score.utilisation.cpu) * length)
                / JOULES_IN_KWH;
        }
        let balance = self.balance_of(self.centres.values(), &used, |host, imbalance| {
            hosts[host].imbalance = imbalance
        });
        let scores = |balance, members: &[usize]| Scores {
            balance,
            hosts_used: members.iter().filter(|host| hosts[**host].vms > 0).count(),
            peak_hosts: most_at_once(members.iter().flat_map(|host| &on[*host])),
            power_on_hours: members.iter().map(|host| hosts[*host].power_on_hours).sum(),
            energy_kwh: members.iter().map(|host| hosts[*host].energy_kwh).sum(),
        };
        let centre = |(name, members): (&&str, &Vec<usize>)| {
            (
                (*name).to_owned(),
                scores(
                    self.balance_of([members].into_iter(), &used, |_, _| {}),
                    members,
                ),
            )
        };
        let everyone: Vec<usize> = (0..self.hosts.len()).collect();
        (
            scores(balance, &everyone),
            self.centres.iter().map(centre).collect(),
            hosts,
        )
    }

    /// The hosts at the middle of each of `count` equal parts of the period.
    pub(crate) fn timeline(
        &self,
        vms: &[Vm],
        stays: &[Stay],
        period: Period,
        count: usize,
    ) -> Vec<Moment> {
        let step = (period.end - period.start) / count as f64;
        let first_from =
            |time: f64| (((time - period.start) / step - 0.5).ceil() as usize).min(count);
        let mut changes = vec![Vec::new(); count + 1];
        for stay in stays
            .iter()
            .filter(|stay| first_from(stay.from) < first_from(stay.to))
        {
            changes[first_from(stay.from)].push((stay, 1));
            changes[first_from(stay.to)].push((stay, -1));
        }
        let (mut used, mut guests) = (
            vec![[0.0; 3]; self.hosts.len()],
            vec![0i32; self.hosts.len()],
        );
        let moment = |(index, changes): (usize, &Vec<(&Stay, i32)>)| {
            for (stay, sign) in changes {
                let size = vms[stay.vm].size();
                guests[stay.host] += sign;
                used[stay.host] =
                    each(|index| used[stay.host][index] + size[index] * f64::from(*sign));
            }
            let on = || {
                self.hosts
                    .iter()
                    .zip(&used)
                    .zip(&guests)
                    .filter(|(_, guests)| **guests > 0)
                    .map(|(host, _)| host)
            };
            let balance = self.balance(&used);
            Moment {
                time: period.start + step * (index as f64 + 0.5),
                hosts_on: on().count(),
                watts: on().fold(0.0, |sum, (host, used)| {
                    sum + host.power().idle + host.power().above_idle(used[0] / host.cpu)
                }),
                mean_utilisation: balance.utilisation.mean,
                data_centre_imbalance: balance.data_centre_imbalance,
                host_imbalance: balance.host_imbalance,
            }
        };
        changes[..count].iter().enumerate().map(moment).collect()
    }
}

fn most_at_once<'a>(spans: impl Iterator<Item = &'a (f64, f64)>) -> usize {
    let mut edges: Vec<(f64, i64)> = spans
        .flat_map(|(from, to)| [(*from, 1), (*to, -1)])
        .collect();
    edges.sort_by(|one, other| one.0.total_cmp(&other.0).then(one.1.cmp(&other.1)));
    let levels = edges.iter().scan(0, |level, (_, change)| {
        *level += change;
        Some(*level)
    });
    levels.fold(0, i64::max) as usize
}
