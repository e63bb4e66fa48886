//! How long to leave a failing system alone.

use std::hash::{DefaultHasher, Hash, Hasher};

/// Seconds to wait after `failures` in a row: `first`, doubling up to `longest`. Each caller's
/// pause is shortened by up to a quarter, so that pools that failed together do not return together.
pub(crate) fn pause_after(failures: u32, first: f64, longest: f64, caller: &str) -> f64 {
    let mut hasher = DefaultHasher::new();
    (caller, failures).hash(&mut hasher);
    let spread = hasher.finish() as f64 / u64::MAX as f64;
    let doubled = first * 2f64.powf(f64::from(failures) - 1.0);
    doubled.min(longest) * (1.0 - spread / 4.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest() {
        for (failures, full) in [(1, 1.0), (2, 2.0), (5, 16.0), (6, 30.0), (u32::MAX, 30.0)] {
            let pause = pause_after(failures, 1.0, 30.0, "web");
            assert!((0.75 * full..=full).contains(&pause), "{failures}: {pause}");
        }
    }

    #[test]
    fn callers_do_not_return_together() {
        let pause = |caller| pause_after(9, 1.0, 30.0, caller);
        assert_ne!(pause("web"), pause("api"));
    }
}
