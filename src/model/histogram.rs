//! Reading a share between the bounds of a coarse histogram.

use super::observation::Bucket;

/// The bucket before is worth this many requests beyond the next, for how fast the tail thins.
const PRIOR_REQUESTS: f64 = 1.0;
/// Beyond the last bucket a tail is taken to thin at this share of its pace so far, as heavy ones do.
const SLOWER_BEYOND: f64 = 0.7;

/// The share of `requests` that took longer than `within`.
pub(crate) fn late_share(buckets: &[Bucket], within: f64, requests: f64) -> Option<f64> {
    let is_above = |bucket: &Bucket| bucket.within >= within * (1.0 - 1e-9);
    let index = buckets.iter().position(is_above).unwrap_or(buckets.len());
    let tail = |bucket: &Bucket| (bucket.within, 1.0 - bucket.share);
    let [before, below] = [2, 1].map(|back| {
        index
            .checked_sub(back)
            .map_or((0.0, 1.0), |at| tail(&buckets[at]))
    });
    // A tail thins about exponentially.
    let earlier_pace = (below.1 / before.1.max(below.1)).ln() / (below.0 - before.0).max(1e-12);
    let Some(above) = buckets.get(index).map(tail) else {
        let kept = (SLOWER_BEYOND * earlier_pace * (within - below.0)).exp();
        return buckets.last().map(|_| below.1 * kept.min(1.0));
    };
    let position = (within - below.0) / (above.0 - below.0);
    if position >= 1.0 - 1e-6 || below.1 <= 0.0 {
        return Some(above.1);
    }
    // Often no request is beyond the upper bound, which only says that it thins fast.
    let expected = (earlier_pace * (above.0 - below.0)).exp().max(1e-6);
    let kept =
        (above.1 * requests + PRIOR_REQUESTS) / (below.1 * requests + PRIOR_REQUESTS / expected);
    Some((below.1 * kept.min(1.0).powf(position)).max(above.1))
}
