//! The best counts for pools whose worth is any curve of their replicas: a multiple-choice knapsack.
//!
//! The curves are S-shaped. A pool's first replicas are worth nothing until it has enough to keep
//! up, so handing out one replica at a time to whoever gains most can miss the best split entirely.

/// The exact search is used while it takes no more steps than this: some tens of milliseconds.
const MOST_STEPS: u64 = 20_000_000;
/// Past that, so many pools at the margin are searched again, in so many slices of their capacity.
const MARGINAL_POOLS: usize = 16;
const SLICES: u64 = 1_000;

/// Worth against replicas: corners in rising order, joined by straight lines and level beyond.
#[derive(Debug, Clone, Default)]
pub(super) struct Worth(pub Vec<(u32, f64)>);

impl Worth {
    pub(super) fn at(&self, replicas: u32) -> f64 {
        let after = self.0.partition_point(|corner| corner.0 <= replicas);
        match (
            after.checked_sub(1).map(|before| self.0[before]),
            self.0.get(after),
        ) {
            (Some((from, low)), Some((to, high))) => {
                low + (high - low) * f64::from(replicas - from) / f64::from(to - from)
            }
            (Some((_, worth)), None) | (None, Some(&(_, worth))) => worth,
            (None, None) => 0.0,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Item<'a> {
    /// Of one replica; at least 1.
    pub size: u64,
    pub least: u32,
    pub most: u32,
    pub worth: &'a Worth,
}

impl Item<'_> {
    /// What `replicas` take beyond the least.
    pub(super) fn cost(&self, replicas: u32) -> u64 {
        u64::from(replicas - self.least) * self.size
    }

    /// The most replicas whose cost is within `room`.
    fn within(&self, room: u64) -> u32 {
        self.least + (room / self.size).min(u64::from(self.most - self.least)) as u32
    }

    /// The corners of the least concave curve over its worth.
    fn hull(&self) -> Vec<(u32, f64)> {
        let inner = self
            .worth
            .0
            .iter()
            .map(|corner| corner.0)
            .filter(|replicas| *replicas > self.least && *replicas < self.most);
        let mut hull = vec![(self.least, self.worth.at(self.least))];
        for replicas in inner.chain((self.most > self.least).then_some(self.most)) {
            let corner = (replicas, self.worth.at(replicas));
            while let [.., before, last] = hull[..]
                && slope(before, last) <= slope(last, corner)
            {
                hull.pop();
            }
            hull.push(corner);
        }
        hull
    }
}

fn slope(from: (u32, f64), to: (u32, f64)) -> f64 {
    (to.1 - from.1) / f64::from(to.0 - from.0)
}

pub(super) fn cost(items: &[Item], counts: &[u32]) -> u64 {
    items
        .iter()
        .zip(counts)
        .map(|(item, count)| item.cost(*count))
        .sum()
}

fn worth(items: &[Item], counts: &[u32]) -> f64 {
    items
        .iter()
        .zip(counts)
        .map(|(item, count)| item.worth.at(*count))
        .sum()
}

/// Each item's replicas, with `room` to spend beyond the least of each.
pub(super) fn best(items: &[Item], room: u64) -> Vec<u32> {
    let unit = items
        .iter()
        .fold(0, |unit, item| greatest_common_divisor(unit, item.size))
        .max(1);
    let choices: u64 = items
        .iter()
        .map(|item| u64::from(item.within(room) - item.least) + 1)
        .sum();
    if choices.saturating_mul(room / unit + 1) <= MOST_STEPS {
        search(items, room, unit)
    } else {
        approximate(items, room)
    }
}

fn greatest_common_divisor(one: u64, other: u64) -> u64 {
    if other == 0 {
        one
    } else {
        greatest_common_divisor(other, one % other)
    }
}

/// Dynamic programming over `room` in slices. Exact when `slice` divides every size.
/// Of equally good splits it returns one that takes the least room.
fn search(items: &[Item], room: u64, slice: u64) -> Vec<u32> {
    let slices = (room / slice) as usize;
    let slices_for = |item: &Item, replicas| item.cost(replicas).div_ceil(slice) as usize;
    // The most worth that the items so far can add within each number of slices.
    let mut best = vec![0.0; slices + 1];
    let mut picks = Vec::with_capacity(items.len());
    for item in items {
        let (mut next, mut pick) = (best.clone(), vec![item.least; slices + 1]);
        let (base, mut replicas) = (item.worth.at(item.least), item.least);
        while replicas < item.most && slices_for(item, replicas + 1) <= slices {
            let taken = slices_for(item, replicas + 1);
            replicas = item.within(taken as u64 * slice);
            let gain = item.worth.at(replicas) - base;
            for ((next, pick), before) in
                next[taken..].iter_mut().zip(&mut pick[taken..]).zip(&best)
            {
                if before + gain > *next {
                    (*next, *pick) = (before + gain, replicas);
                }
            }
        }
        best = next;
        picks.push(pick);
    }
    let mut left = best.partition_point(|gain| *gain < best[slices]);
    let mut counts = vec![0; items.len()];
    for (index, item) in items.iter().enumerate().rev() {
        counts[index] = picks[index][left];
        left -= slices_for(item, counts[index]);
    }
    counts
}

/// Takes the stretches of the concave hulls, steepest first, which falls short of the best by no
/// more than the first stretch that does not fit. The pools nearest that one are then searched.
pub(super) fn approximate(items: &[Item], room: u64) -> Vec<u32> {
    let mut stretches = Vec::new();
    for (index, item) in items.iter().enumerate() {
        let hull = item.hull();
        let rising = hull.windows(2).filter(|pair| pair[1].1 > pair[0].1);
        stretches.extend(rising.map(|pair| {
            (
                slope(pair[0], pair[1]) / item.size as f64,
                index,
                pair[0].0,
                pair[1].0,
            )
        }));
    }
    stretches.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut counts: Vec<u32> = items.iter().map(|item| item.least).collect();
    let (mut left, mut margin) = (room, None);
    for (place, &(_, index, from, to)) in stretches.iter().enumerate() {
        let cost = u64::from(to - from) * items[index].size;
        if counts[index] == from && cost <= left {
            (counts[index], left) = (to, left - cost);
        } else {
            margin.get_or_insert(place);
        }
    }
    let Some(margin) = margin else {
        return counts;
    };
    let mut by_distance: Vec<usize> = (0..stretches.len()).collect();
    by_distance.sort_by_key(|place| place.abs_diff(margin));
    let mut marginal = Vec::new();
    for index in by_distance.into_iter().map(|place| stretches[place].1) {
        if marginal.len() < MARGINAL_POOLS && !marginal.contains(&index) {
            marginal.push(index);
        }
    }
    let (few, held): (Vec<Item>, Vec<u32>) = marginal
        .iter()
        .map(|index| (items[*index], counts[*index]))
        .unzip();
    let pooled = left + cost(&few, &held);
    let unit = few
        .iter()
        .fold(0, |unit, item| greatest_common_divisor(unit, item.size));
    let searched = search(&few, pooled, (pooled / unit).div_ceil(SLICES).max(1) * unit);
    if worth(&few, &searched) > worth(&few, &held) {
        marginal
            .into_iter()
            .zip(searched)
            .for_each(|(index, count)| counts[index] = count);
    }
    counts
}
