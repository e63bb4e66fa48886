//! Plays VMs' starts and ends against a fleet.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, VecDeque};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fleet::{Ask, Fleet};
use super::machines::{Host, Vm};
use super::migrate::{drain, relieve};
use super::policy::{Policy, PolicyName};

/// Hosts that a round of migration may try in vain before it gives up.
const MOST_FAILED_TRIES: usize = 32;

/// What becomes of a VM for which no host has room.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WhenFull {
    #[default]
    Reject,
    /// It starts when there is room, oldest first, and runs for its full length.
    Queue,
}

/// What migration is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MigrationGoal {
    /// Empty the least loaded hosts, so that they can sleep.
    Consolidate,
    /// Take load off the busiest hosts.
    Balance,
}

/// Rounds of moves.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Migration {
    pub goal: MigrationGoal,
    /// The most moves in a round.
    pub budget: u32,
    /// Seconds between rounds.
    pub every: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Rules {
    pub when_full: WhenFull,
    pub migration: Option<Migration>,
    pub seed: u64,
}

/// One VM's time on one host. `to` is infinite if it never leaves.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stay {
    pub vm: usize,
    pub host: usize,
    pub from: f64,
    pub to: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct History {
    /// In the order in which they began.
    pub stays: Vec<Stay>,
    /// For each VM: whether it would fit on no host even if all were empty.
    pub too_large: Vec<bool>,
}

/// The run took more looks at hosts than it was allowed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TooCostly;

/// An ask as a key.
type Size = ([u64; 3], Option<usize>);

/// The VMs that wait, in one line for each size, since only the oldest of a size can be next.
#[derive(Default)]
struct Waiting {
    lines: HashMap<Size, VecDeque<(usize, usize)>>,
    /// The head of each line: its place in the order of arrival, and its VM.
    heads: BTreeMap<usize, usize>,
    arrivals: usize,
}

impl Waiting {
    fn line(&mut self, ask: &Ask) -> &mut VecDeque<(usize, usize)> {
        self.lines
            .entry((ask.amount.map(f64::to_bits), ask.data_centre))
            .or_default()
    }

    fn push(&mut self, vm: usize, ask: &Ask) {
        self.arrivals += 1;
        let place = self.arrivals;
        let line = self.line(ask);
        line.push_back((place, vm));
        if line.len() == 1 {
            self.heads.insert(place, vm);
        }
    }

    fn pop(&mut self, place: usize, ask: &Ask) {
        self.heads.remove(&place);
        let line = self.line(ask);
        line.pop_front();
        if let Some((place, vm)) = line.front().copied() {
            self.heads.insert(place, vm);
        }
    }
}

struct Run<'a> {
    vms: &'a [Vm],
    asks: Vec<Ask>,
    fleet: Fleet,
    policy: Box<dyn Policy>,
    history: History,
    /// Each running VM's index in `history.stays`.
    current: Vec<usize>,
    guests: Vec<BTreeSet<usize>>,
    /// Times are not negative, so their bits sort as they do.
    ends: BinaryHeap<Reverse<(u64, usize)>>,
    waiting: Waiting,
    most_work: u64,
}

/// `hosts` and `vms` must have passed their checks. At one instant VMs end, then those that wait
/// start, then new ones, and then VMs migrate. `work` is the looks at hosts that may yet be spent.
pub(crate) fn run(
    hosts: &[Host],
    vms: &[Vm],
    policy: PolicyName,
    rules: &Rules,
    work: &mut u64,
) -> Result<History, TooCostly> {
    let (fleet, policy) = (Fleet::new(hosts), policy.start(rules.seed));
    let mut order: Vec<usize> = (0..vms.len()).collect();
    order.sort_by(|one, other| {
        (vms[*one].start + 0.0)
            .total_cmp(&(vms[*other].start + 0.0))
            .then_with(|| policy.order(&vms[*one], &vms[*other]))
    });
    let mut run = Run {
        vms,
        asks: vms
            .iter()
            .map(|vm| fleet.ask(vm.size(), vm.data_centre.as_deref()))
            .collect(),
        fleet,
        policy,
        history: History {
            stays: Vec::new(),
            too_large: vec![false; vms.len()],
        },
        current: vec![0; vms.len()],
        guests: vec![BTreeSet::new(); hosts.len()],
        ends: BinaryHeap::new(),
        waiting: Waiting::default(),
        most_work: *work,
    };
    let mut arrivals = order.into_iter().peekable();
    let origin = arrivals.peek().map_or(0.0, |vm| vms[*vm].start);
    // Rounds fall on multiples of `every`, and are skipped while nothing changes.
    let (mut latest, mut last_round, mut next_round) = (origin, 0.0, None::<f64>);
    loop {
        let next_start = arrivals.peek().map(|vm| vms[*vm].start);
        let Some(now) = [next_start, run.next_end()]
            .into_iter()
            .flatten()
            .reduce(f64::min)
        else {
            break;
        };
        if run.is_spent() {
            return Err(TooCostly);
        }
        if let (Some(migration), Some(round)) = (&rules.migration, next_round)
            && origin + round * migration.every < now
        {
            // Rounding must not put a round before the event that called for it.
            let moved = run.migrate(migration, (origin + round * migration.every).max(latest));
            (last_round, next_round) = (round, moved.then_some(round + 1.0));
            continue;
        }
        latest = now;
        if run.next_end() == Some(now) {
            run.end_all(now);
        } else if let Some(vm) = arrivals.next() {
            run.arrive(vm, rules.when_full);
        }
        next_round = rules.migration.map(|migration| {
            ((now - origin) / migration.every)
                .ceil()
                .max(last_round + 1.0)
        });
    }
    *work = work.checked_sub(run.fleet.work()).ok_or(TooCostly)?;
    Ok(run.history)
}

impl Run<'_> {
    fn is_spent(&self) -> bool {
        self.fleet.work() > self.most_work
    }

    fn next_end(&self) -> Option<f64> {
        self.ends
            .peek()
            .map(|Reverse((time, _))| f64::from_bits(*time))
    }

    fn arrive(&mut self, vm: usize, when_full: WhenFull) {
        if self.start(vm, self.vms[vm].start) {
            return;
        }
        if !self.fleet.fits_an_empty_host(&self.asks[vm]) {
            self.history.too_large[vm] = true;
        } else if when_full == WhenFull::Queue {
            self.waiting.push(vm, &self.asks[vm]);
        }
    }

    fn start(&mut self, vm: usize, now: f64) -> bool {
        let Some(host) = self.policy.choose(&self.fleet, &self.asks[vm]) else {
            return false;
        };
        self.enter(vm, host, now);
        if let Some(end) = self.vms[vm].end {
            let end = (end + (now - self.vms[vm].start)).max(now) + 0.0;
            self.ends.push(Reverse((end.to_bits(), vm)));
        }
        true
    }

    fn enter(&mut self, vm: usize, host: usize, now: f64) {
        self.fleet.add(host, &self.asks[vm]);
        self.guests[host].insert(vm);
        self.current[vm] = self.history.stays.len();
        self.history.stays.push(Stay {
            vm,
            host,
            from: now,
            to: f64::INFINITY,
        });
    }

    /// Returns the host that it left.
    fn leave(&mut self, vm: usize, now: f64) -> usize {
        let stay = &mut self.history.stays[self.current[vm]];
        stay.to = now;
        self.fleet.remove(stay.host, &self.asks[vm]);
        self.guests[stay.host].remove(&vm);
        stay.host
    }

    fn end_all(&mut self, now: f64) {
        let mut freed = Vec::new();
        while self.next_end() == Some(now)
            && let Some(Reverse((_, vm))) = self.ends.pop()
        {
            freed.push(self.leave(vm, now));
        }
        self.start_waiting(freed, now);
    }

    /// Only a host that has just lost a VM can have room for one that waits.
    fn start_waiting(&mut self, mut freed: Vec<usize>, now: f64) {
        freed.sort_unstable();
        freed.dedup();
        let mut from = 0;
        while !self.is_spent() {
            let has_room = |(_, vm): &(&usize, &usize)| {
                self.fleet.spend(2 * freed.len());
                !self.is_spent()
                    && freed
                        .iter()
                        .any(|host| self.fleet.fits(*host, &self.asks[**vm]))
            };
            let Some((&place, &vm)) = self.waiting.heads.range(from..).find(has_room) else {
                break;
            };
            if self.start(vm, now) {
                self.waiting.pop(place, &self.asks[vm]);
            }
            from = place + 1;
        }
    }

    /// One round. Returns whether anything moved.
    fn migrate(&mut self, migration: &Migration, now: f64) -> bool {
        self.fleet.spend(10 * self.fleet.len());
        let running = (0..self.fleet.len()).filter(|host| self.fleet.guests(*host) > 0);
        let mut hosts: Vec<(f64, usize)> =
            running.map(|host| (self.fleet.load(host), host)).collect();
        hosts.sort_by(|one, other| match migration.goal {
            MigrationGoal::Consolidate => one.0.total_cmp(&other.0),
            MigrationGoal::Balance => other.0.total_cmp(&one.0),
        });
        let (mut left, mut failed) = (migration.budget as usize, 0);
        let (mut freed, mut filled) = (Vec::new(), BTreeSet::new());
        for (_, host) in hosts {
            if left == 0 || failed == MOST_FAILED_TRIES || self.is_spent() {
                break;
            }
            let too_many =
                migration.goal == MigrationGoal::Consolidate && self.guests[host].len() > left;
            if too_many || filled.contains(&host) {
                continue;
            }
            let moves = self.moves_off(host, migration.goal);
            failed += usize::from(moves.is_empty());
            left -= moves.len();
            for (vm, target) in moves {
                freed.push(self.leave(vm, now));
                self.enter(vm, target, now);
                filled.insert(target);
            }
        }
        self.start_waiting(freed, now);
        !filled.is_empty()
    }

    /// VMs with their new hosts.
    fn moves_off(&mut self, host: usize, goal: MigrationGoal) -> Vec<(usize, usize)> {
        let guests: Vec<usize> = self.guests[host].iter().copied().collect();
        let asks: Vec<Ask> = guests.iter().map(|vm| self.asks[*vm]).collect();
        match goal {
            MigrationGoal::Consolidate => guests
                .into_iter()
                .zip(drain(&mut self.fleet, host, &asks).unwrap_or_default())
                .collect(),
            MigrationGoal::Balance => Vec::from_iter(
                relieve(&self.fleet, host, &asks).map(|(index, target)| (guests[index], target)),
            ),
        }
    }
}
