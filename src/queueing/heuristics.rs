//! Hu's rules of thumb for sharing servers ("Resource Allocation for Multiple Job Classes", 2009).
//! They are kept for comparison: [`super::Partition::best`] is exact.

use super::{Class, Deadline, Service, fewest_shared};

/// The rules were fitted to total loads up to this, and mean nothing beyond.
pub(crate) const HIGHEST_LOAD: f64 = 40.0;

/// The thesis's G (equation 4.4): the mean number of servers that an SLA needs over loads from 0.1
/// to 40. A stricter SLA has a higher value.
pub(crate) fn strictness(service: &Service, objective: Deadline) -> f64 {
    let steps = 400;
    let mut guess = None;
    let servers = (1..=steps).map(|step| {
        let class = Class {
            arrival_rate: HIGHEST_LOAD * f64::from(step) / f64::from(steps) / service.mean(),
            service: *service,
            objective: Some(objective),
        };
        f64::from(*guess.insert(fewest_shared(&[class], guess)))
    });
    servers.sum::<f64>() / f64::from(steps)
}

/// All that the rules know of a class.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Summary {
    pub load: f64,
    pub strictness: f64,
}

/// The groups that the rules choose, as sets of bits: Algorithm 2 for two classes and Algorithm 3
/// for three. They say nothing of other numbers.
pub(crate) fn groups(classes: &[Summary]) -> Option<Vec<u64>> {
    let pairs: &[(usize, usize)] = match classes.len() {
        2 => &[(0, 1)],
        3 => &[(0, 1), (0, 2), (1, 2)],
        _ => return None,
    };
    let everyone = (1u64 << classes.len()) - 1;
    let sharing = || {
        let shares = |&&(a, b): &&(usize, usize)| should_share(classes[a], classes[b]);
        pairs.iter().filter(shares)
    };
    if sharing().count() == pairs.len() {
        return Some(vec![everyone]);
    }
    // Of two pairs with a class in common, the one with the more alike SLAs stays.
    let difference =
        |&(a, b): &(usize, usize)| (classes[a].strictness - classes[b].strictness).abs();
    let closest = sharing().min_by(|x, y| difference(x).total_cmp(&difference(y)));
    Some(match closest.map(|(a, b)| 1 << a | 1 << b) {
        Some(pair) => vec![pair, everyone ^ pair],
        None => (0..classes.len()).map(|class| 1 << class).collect(),
    })
}

/// The angle rule. The printed table's SLA differences are ten times those of equation 4.5.
fn should_share(a: Summary, b: Summary) -> bool {
    let (strict, lax) = if a.strictness >= b.strictness {
        (a, b)
    } else {
        (b, a)
    };
    let angle = match 10.0 * (strict.strictness - lax.strictness) {
        ..30.0 => return true,
        ..62.0 => 22.0,
        ..78.0 => 52.0,
        ..82.0 => 69.0,
        _ => 77.0,
    };
    strict.load.atan2(lax.load).to_degrees() > angle
}
