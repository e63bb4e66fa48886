//! The search for the smallest count that is enough.

/// No search goes beyond this.
pub(crate) const MOST_SERVERS: u32 = 2_000_000_000;

/// The smallest count from `lowest` on that is `enough`, given that every larger one is too.
/// The cost is logarithmic in the answer's distance from `guess`.
pub(crate) fn fewest(lowest: u32, guess: u32, mut enough: impl FnMut(u32) -> bool) -> Option<u32> {
    if lowest > MOST_SERVERS {
        return None;
    }
    // The answer lies in low..=high.
    let (mut low, mut high) = (lowest, guess.clamp(lowest, MOST_SERVERS));
    let mut step = 1;
    if enough(high) {
        while low < high {
            let probe = high.saturating_sub(step).max(low);
            if !enough(probe) {
                low = probe + 1;
                break;
            }
            (high, step) = (probe, step.saturating_mul(2));
        }
    } else {
        loop {
            if high == MOST_SERVERS {
                return None;
            }
            (low, high) = (high + 1, high.saturating_add(step).min(MOST_SERVERS));
            if enough(high) {
                break;
            }
            step = step.saturating_mul(2);
        }
    }
    while low < high {
        let middle = low.midpoint(high);
        if enough(middle) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    Some(high)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_answer_does_not_depend_on_the_guess() {
        for answer in [0, 3, 4, 17, 1_000, MOST_SERVERS] {
            for guess in [0, 3, 16, 17, 18, 5_000, u32::MAX] {
                assert_eq!(fewest(3, guess, |n| n >= answer), Some(answer.max(3)));
            }
        }
        assert_eq!(fewest(0, 9, |_| false), None);
    }
}
