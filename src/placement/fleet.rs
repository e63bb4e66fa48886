//! The hosts and what is on them now.
//!
//! Hosts of one kind with the same load are alike to every policy, so they are kept as one group.
//! A choice then costs one look at each group, however many hosts there are.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::machines::{Host, Power, Resources, each, inverse, measured_resources};

/// What a VM needs, in the fleet's own units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Ask {
    pub(super) amount: Resources,
    pub(super) data_centre: Option<usize>,
}

/// One host's kind and load.
#[derive(Debug, Clone, Copy)]
pub(super) struct State {
    pub used: Resources,
    pub capacity: Resources,
    pub inverse: Resources,
    pub power: Power,
    pub data_centre: usize,
    pub awake: bool,
    kind: usize,
}

type StateKey = (usize, [u64; 3], bool);

impl State {
    pub(super) fn fits(&self, ask: &Ask) -> bool {
        // `&` has no branches to mispredict, which halves the time of a scan.
        let room = |index: usize| self.used[index] + ask.amount[index] <= self.capacity[index];
        room(0)
            & room(1)
            & room(2)
            & ask
                .data_centre
                .is_none_or(|centre| centre == self.data_centre)
    }

    pub(super) fn utilisation(&self) -> Resources {
        self.share_of(self.used)
    }

    pub(super) fn share_of(&self, amount: Resources) -> Resources {
        each(|index| amount[index] * self.inverse[index])
    }

    /// The watts that `ask` would add.
    pub(super) fn power_rise(&self, ask: &Ask) -> f64 {
        let waking = if self.awake { 0.0 } else { self.power.idle };
        waking + self.power.above_idle(ask.amount[0] * self.inverse[0])
    }

    fn key(&self) -> StateKey {
        (self.kind, self.used.map(f64::to_bits), self.awake)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Group {
    pub state: State,
    pub first: usize,
    pub hosts: BTreeSet<usize>,
}

/// One data centre's totals.
#[derive(Debug, Clone, Default)]
pub(super) struct Totals {
    pub hosts: f64,
    pub capacity: Resources,
    pub used: Resources,
    /// The sum of its hosts' mean utilisations.
    pub means: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Fleet {
    states: Vec<State>,
    guests: Vec<usize>,
    open: Vec<bool>,
    groups: Vec<Group>,
    group_of: HashMap<StateKey, usize>,
    /// One empty host of each kind.
    kinds: Vec<State>,
    centre_names: BTreeMap<String, usize>,
    pub(super) centres: Vec<Totals>,
    /// Amounts are scaled to whole numbers, so that they add and subtract exactly.
    scale: Resources,
    pub(super) resources: usize,
    work: Cell<u64>,
}

fn scaled(amount: Resources, scale: Resources) -> Resources {
    each(|index| (amount[index] * scale[index] + 0.01).floor())
}

impl Fleet {
    /// `hosts` must have passed `check_hosts`.
    pub(crate) fn new(hosts: &[Host]) -> Self {
        let scale = each(|index| {
            let limits = hosts
                .iter()
                .map(|host| host.capacity()[index])
                .filter(|limit| limit.is_finite());
            let largest = limits.fold(0.0, f64::max);
            10f64.powi(
                12 - if largest > 0.0 {
                    largest.log10().ceil() as i32
                } else {
                    0
                },
            )
        });
        let mut fleet = Self {
            states: Vec::new(),
            guests: vec![0; hosts.len()],
            open: vec![true; hosts.len()],
            groups: Vec::new(),
            group_of: HashMap::new(),
            kinds: Vec::new(),
            centre_names: BTreeMap::new(),
            centres: Vec::new(),
            scale,
            resources: measured_resources(hosts),
            work: Cell::new(0),
        };
        let mut kinds = HashMap::new();
        for (index, host) in hosts.iter().enumerate() {
            let data_centre = *fleet
                .centre_names
                .entry(host.data_centre().to_owned())
                .or_insert(fleet.centres.len());
            fleet
                .centres
                .resize(fleet.centre_names.len(), Totals::default());
            let (capacity, power) = (scaled(host.capacity(), scale), host.power());
            let key = (
                capacity.map(f64::to_bits),
                power.idle.to_bits(),
                power.max.to_bits(),
                data_centre,
            );
            let kind = *kinds.entry(key).or_insert(fleet.kinds.len());
            let state = State {
                used: [0.0; 3],
                capacity,
                inverse: inverse(capacity),
                power,
                data_centre,
                awake: false,
                kind,
            };
            if kind == fleet.kinds.len() {
                fleet.kinds.push(state);
            }
            let totals = &mut fleet.centres[data_centre];
            totals.hosts += 1.0;
            totals.capacity = each(|index| {
                totals.capacity[index]
                    + if capacity[index].is_finite() {
                        capacity[index]
                    } else {
                        0.0
                    }
            });
            fleet.states.push(state);
            fleet.join(index);
        }
        fleet
    }

    /// A data centre without hosts gives an ask that fits nowhere.
    pub(crate) fn ask(&self, size: Resources, data_centre: Option<&str>) -> Ask {
        let index = |name| self.centre_names.get(name).copied().unwrap_or(usize::MAX);
        Ask {
            amount: scaled(size, self.scale),
            data_centre: data_centre.map(index),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.states.len()
    }

    pub(crate) fn fits(&self, host: usize, ask: &Ask) -> bool {
        self.open[host] && self.states[host].fits(ask)
    }

    pub(crate) fn fits_an_empty_host(&self, ask: &Ask) -> bool {
        self.spend(self.kinds.len());
        self.kinds.iter().any(|kind| kind.fits(ask))
    }

    /// The VMs on a host.
    pub(crate) fn guests(&self, host: usize) -> usize {
        self.guests[host]
    }

    /// In the user's units.
    pub(crate) fn used(&self, host: usize) -> Resources {
        each(|index| self.states[host].used[index] / self.scale[index])
    }

    /// The mean of a host's utilisations (equation 11.6).
    pub(crate) fn load(&self, host: usize) -> f64 {
        self.mean(self.states[host].utilisation())
    }

    pub(crate) fn watts(&self, host: usize) -> f64 {
        let state = &self.states[host];
        if state.awake {
            state.power.idle + state.power.above_idle(state.utilisation()[0])
        } else {
            0.0
        }
    }

    /// The caller has checked that it fits.
    pub(crate) fn add(&mut self, host: usize, ask: &Ask) {
        self.guests[host] += 1;
        self.shift(host, ask.amount);
    }

    pub(crate) fn remove(&mut self, host: usize, ask: &Ask) {
        self.guests[host] -= 1;
        self.shift(host, ask.amount.map(|amount| -amount));
    }

    /// A closed host keeps its VMs and takes no more.
    pub(crate) fn set_open(&mut self, host: usize, open: bool) {
        self.leave(host);
        self.open[host] = open;
        self.join(host);
    }

    pub(super) fn state(&self, host: usize) -> &State {
        &self.states[host]
    }

    pub(super) fn mean(&self, utilisation: Resources) -> f64 {
        (utilisation[0] + utilisation[1] + utilisation[2]) / self.resources as f64
    }

    pub(super) fn fitting(&self, ask: &Ask) -> impl Iterator<Item = &Group> {
        self.spend(self.groups.len());
        self.groups.iter().filter(|group| group.state.fits(ask))
    }

    /// The first of the hosts with room that have the least `cost`.
    pub(super) fn cheapest<Cost: PartialOrd>(
        &self,
        ask: &Ask,
        cost: impl Fn(&State) -> Cost,
    ) -> Option<usize> {
        let costs = self
            .fitting(ask)
            .map(|group| (cost(&group.state), group.first));
        costs
            .reduce(|best, next| if next < best { next } else { best })
            .map(|best| best.1)
    }

    /// Counts looks at a host, by which a caller can bound the cost of a run.
    pub(super) fn spend(&self, looks: usize) {
        self.work.set(self.work.get() + looks as u64);
    }

    pub(super) fn work(&self) -> u64 {
        self.work.get()
    }

    fn shift(&mut self, host: usize, change: Resources) {
        // Regrouping takes about as long as this many looks.
        self.spend(60);
        self.leave(host);
        let before = self.load(host);
        let state = &mut self.states[host];
        state.awake = self.guests[host] > 0;
        let change = each(|index| {
            if state.capacity[index].is_finite() {
                change[index]
            } else {
                0.0
            }
        });
        state.used = each(|index| state.used[index] + change[index]);
        let (centre, rise) = (state.data_centre, self.load(host) - before);
        let totals = &mut self.centres[centre];
        totals.used = each(|index| totals.used[index] + change[index]);
        totals.means += rise;
        self.join(host);
    }

    fn join(&mut self, host: usize) {
        if !self.open[host] {
            return;
        }
        let state = self.states[host];
        let index = *self
            .group_of
            .entry(state.key())
            .or_insert(self.groups.len());
        if index == self.groups.len() {
            self.groups.push(Group {
                state,
                first: host,
                hosts: BTreeSet::new(),
            });
        }
        let group = &mut self.groups[index];
        group.first = group.first.min(host);
        group.hosts.insert(host);
    }

    fn leave(&mut self, host: usize) {
        let key = self.states[host].key();
        let Some(index) = self.group_of.get(&key).copied().filter(|_| self.open[host]) else {
            return;
        };
        let group = &mut self.groups[index];
        group.hosts.remove(&host);
        if let Some(first) = group.hosts.first() {
            group.first = *first;
            return;
        }
        self.group_of.remove(&key);
        self.groups.swap_remove(index);
        if let Some(moved) = self.groups.get(index) {
            self.group_of.insert(moved.state.key(), index);
        }
    }
}
