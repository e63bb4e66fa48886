//! The grouping of up to 64 classes that needs the fewest servers.
//!
//! A group is a set of bits, one for each class. `servers` says what a group needs on its own.

use std::collections::BTreeMap;

/// The exact search sizes 2^N groups and takes 3^N steps.
pub(crate) const MOST_EXACT_CLASSES: usize = 14;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Partition {
    /// Each group with its servers, in the order of their first classes.
    pub groups: Vec<(u64, u32)>,
}

/// The classes in a group.
pub(crate) fn members(group: u64) -> impl Iterator<Item = usize> {
    let without_first = |rest: &u64| Some(rest & rest.wrapping_sub(1));
    std::iter::successors(Some(group), without_first)
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

fn everyone(classes: usize) -> u64 {
    u64::MAX >> (64 - classes)
}

impl Partition {
    /// Sizes the given groups, leaving out empty ones.
    pub(crate) fn of(
        groups: impl IntoIterator<Item = u64>,
        mut servers: impl FnMut(u64) -> u32,
    ) -> Self {
        let filled = groups.into_iter().filter(|&group| group != 0);
        let mut groups: Vec<_> = filled.map(|group| (group, servers(group))).collect();
        groups.sort_by_key(|(group, _)| group.trailing_zeros());
        Self { groups }
    }

    pub(crate) fn shared(classes: usize, servers: impl FnMut(u64) -> u32) -> Self {
        Self::of([everyone(classes)], servers)
    }

    pub(crate) fn dedicated(classes: usize, servers: impl FnMut(u64) -> u32) -> Self {
        Self::of((0..classes).map(|class| 1 << class), servers)
    }

    pub(crate) fn servers(&self) -> u32 {
        let needs = self.groups.iter().map(|&(_, servers)| servers);
        needs.fold(0, u32::saturating_add)
    }

    /// Lower is better: fewer servers, and then fewer groups to run.
    pub(crate) fn rank(&self) -> (u32, usize) {
        (self.servers(), self.groups.len())
    }

    /// The best of all partitions, by a dynamic program over subsets.
    /// For up to [`MOST_EXACT_CLASSES`].
    pub(crate) fn best(classes: usize, mut servers: impl FnMut(u64) -> u32) -> Self {
        let all = everyone(classes) as usize;
        let alone: Vec<u32> = (0..=all as u64)
            .map(|group| if group == 0 { 0 } else { servers(group) })
            .collect();
        // For each set: the cost of its best partition, and the group of its first class.
        let mut best = vec![(0u64, 0usize); all + 1];
        for set in 1..=all {
            let others = set & (set - 1);
            let (mut left_out, mut choice) = (others, (u64::MAX, 0));
            loop {
                let group = set ^ left_out;
                let cost = (u64::from(alone[group]) << 8) + 1 + best[left_out].0;
                if cost < choice.0 {
                    choice = (cost, group);
                }
                if left_out == 0 {
                    break;
                }
                left_out = (left_out - 1) & others;
            }
            best[set] = choice;
        }
        let rests = std::iter::successors(Some(all), |&set| Some(set ^ best[set].1));
        let groups = rests.take_while(|&set| set != 0).map(|set| best[set].1);
        Self::of(groups.map(|group| group as u64), |group| {
            alone[group as usize]
        })
    }

    /// A good partition, never worse than shared or dedicated. It cuts each of `orders`, in which
    /// like classes should be neighbours, at the best places, and then moves single classes while
    /// that helps. It stops early once the groups sized hold `effort` classes in all.
    pub(crate) fn search(
        classes: usize,
        orders: &[Vec<usize>],
        effort: usize,
        mut servers: impl FnMut(u64) -> u32,
    ) -> Self {
        let mut known = BTreeMap::new();
        let spent = std::cell::Cell::new(0);
        let mut servers = |group: u64| {
            *known.entry(group).or_insert_with(|| {
                spent.set(spent.get() + group.count_ones() as usize);
                servers(group)
            })
        };
        let mut best = Self::shared(classes, &mut servers);
        best.improve(Self::dedicated(classes, &mut servers));
        let cost_of_cutting = classes.pow(3) / 6;
        for order in orders {
            if spent.get() + cost_of_cutting <= effort {
                best.improve(Self::best_cuts(order, &mut servers));
            }
        }
        let mut improved = true;
        while std::mem::take(&mut improved) {
            for class in 0..classes {
                for target in 0..=best.groups.len() {
                    if spent.get() >= effort {
                        return best;
                    }
                    improved |= best.improve(best.moving(class, target, &mut servers));
                }
            }
        }
        best
    }

    /// Takes `other` if it is better.
    pub(crate) fn improve(&mut self, other: Self) -> bool {
        let better = other.rank() < self.rank();
        if better {
            *self = other;
        }
        better
    }

    /// The best partition into runs of neighbours.
    fn best_cuts(order: &[usize], mut servers: impl FnMut(u64) -> u32) -> Self {
        let mut best: Vec<(u64, Vec<u64>)> = vec![(0, Vec::new())];
        for end in 1..=order.len() {
            let ending_in = |start: usize| {
                let run = order[start..end].iter().map(|class| 1 << class).sum();
                (best[start].0 + u64::from(servers(run)), start, run)
            };
            if let Some((cost, start, run)) = (0..end).map(ending_in).min() {
                best.push((cost, [&best[start].1[..], &[run]].concat()));
            }
        }
        Self::of(best.pop().unwrap_or_default().1, servers)
    }

    /// With `class` in the group at `target`, or on its own if there is none.
    fn moving(&self, class: usize, target: usize, servers: impl FnMut(u64) -> u32) -> Self {
        let bit = 1 << class;
        let mut groups: Vec<u64> = self.groups.iter().map(|(group, _)| group & !bit).collect();
        match groups.get_mut(target) {
            Some(group) => *group |= bit,
            None => groups.push(bit),
        }
        Self::of(groups, servers)
    }
}
