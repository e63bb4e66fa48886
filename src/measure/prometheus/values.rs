//! From the series in a reply to a value that can be believed.

use super::client::{Series, Trouble};
use crate::config::source::{Field, Query};
use crate::model::Bucket;

pub(super) const NO_SERIES: Trouble = Trouble::Nothing("returned no series");
/// A ratio of two rates, each extrapolated on its own, can pass 1 by a little.
const LARGEST_SHARE: f64 = 1.05;
const MOST_BUCKETS: usize = 256;

/// The one series of a reply, if it has any. Never the first of several.
pub(super) fn only(series: &[Series]) -> Result<Option<&Series>, Trouble> {
    match series {
        [] | [_] => Ok(series.first()),
        _ => Err(Trouble::Query(format!(
            "returned {} series where one is needed; add them up with sum(...)",
            series.len()
        ))),
    }
}

/// The time and the value of an instant query's series.
pub(super) fn point(series: &Series) -> Result<(f64, f64), Trouble> {
    match series.points[..] {
        [point] => Ok(point),
        _ => Err(Trouble::Query(
            "returned a range of samples; wrap it in rate(...) or avg_over_time(...)".to_owned(),
        )),
    }
}

pub(super) fn number(field: Field, query: &Query, series: &[Series]) -> Result<f64, Trouble> {
    match only(series)? {
        Some(series) => plausible(field, query, point(series)?.1),
        None if query.empty_is_zero => Ok(0.0),
        None => Err(NO_SERIES),
    }
}

pub(super) fn plausible(field: Field, query: &Query, value: f64) -> Result<f64, Trouble> {
    let wrong = |expected: &str| Err(Trouble::Query(format!("returned {value}, {expected}")));
    match field {
        _ if value.is_nan() => Err(Trouble::Nothing("returned NaN")),
        _ if value < 0.0 || value.is_infinite() => wrong("which no measurement can be"),
        Field::Attainment if value > LARGEST_SHARE => wrong("but a share is at most 1"),
        Field::Attainment => Ok(value.min(1.0)),
        Field::Ready if value > f64::from(u32::MAX) => wrong("which is no count of replicas"),
        Field::ServiceTime | Field::ResponseTime if value == 0.0 => {
            Err(Trouble::Nothing("returned 0, but work takes time"))
        }
        _ => Ok(value * query.unit),
    }
}

/// Cumulative buckets, one series for each `le`, as shares of the whole.
pub(super) fn histogram(query: &Query, series: &[Series]) -> Result<Vec<Bucket>, Trouble> {
    let shapeless = || {
        let mend = "must return one series for each `le`, +Inf too; use sum by (le) (rate(...))";
        Trouble::Query(mend.to_owned())
    };
    let mut counts = Vec::new();
    for bucket in series {
        let bound = bucket.labels.get("le").and_then(|le| le.parse().ok());
        let bound: f64 = bound
            .filter(|le: &f64| !le.is_nan())
            .ok_or_else(shapeless)?;
        counts.push((bound * query.unit, point(bucket)?.1));
    }
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (top, total) = counts.pop().ok_or(NO_SERIES)?;
    let repeats = counts.windows(2).any(|pair| pair[0].0 == pair[1].0);
    if top != f64::INFINITY || repeats || counts.last().is_none_or(|last| last.0 == top) {
        return Err(shapeless());
    }
    if plausible(Field::ResponseHistogram, query, total)? == 0.0 {
        return Err(Trouble::Nothing("counted no request"));
    }
    let every = counts.len().div_ceil(MOST_BUCKETS);
    let mut buckets = Vec::new();
    let mut share = 0f64;
    for (within, count) in counts.into_iter().filter(|(within, _)| *within > 0.0) {
        plausible(Field::ResponseHistogram, query, count)?;
        // Buckets are scraped one after another, so a later one can lag by a request.
        share = share.max(count / total).min(1.0);
        buckets.push(Bucket { within, share });
    }
    Ok(buckets.into_iter().step_by(every).collect())
}

pub(super) fn bucket_at(buckets: &[Bucket], within: f64) -> Option<&Bucket> {
    let is_at = |bucket: &&Bucket| (bucket.within / within - 1.0).abs() < 1e-6;
    buckets.iter().find(is_at)
}

/// Exact at a bucket's bound. Between two, the share still unanswered is taken to fall
/// exponentially, as a queue's tail does. Past the last, it is known only if nothing is left.
pub(super) fn share_within(buckets: &[Bucket], within: f64) -> Option<f64> {
    if let Some(bucket) = bucket_at(buckets, within) {
        return Some(bucket.share);
    }
    let (below, above) = buckets.split_at(buckets.partition_point(|own| own.within < within));
    let (from, low) = below
        .last()
        .map_or((0.0, 0.0), |low| (low.within, low.share));
    let Some(high) = above.first().filter(|_| low < 1.0) else {
        return (low >= 1.0).then_some(1.0);
    };
    let way = (within - from) / (high.within - from);
    Some(match high.share < 1.0 {
        true => 1.0 - (1.0 - low).powf(1.0 - way) * (1.0 - high.share).powf(way),
        false => low + way * (1.0 - low),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn buckets(unit: f64, counts: &[(&str, f64)]) -> Result<Vec<Bucket>, Trouble> {
        let series = counts.iter().map(|(le, count)| Series {
            labels: [("le".to_owned(), (*le).to_owned())].into(),
            points: vec![(0.0, *count)],
        });
        let query = Query {
            unit,
            ..Query::new(String::new())
        };
        histogram(&query, &series.collect::<Vec<_>>())
    }

    #[test]
    fn buckets_are_sorted_as_numbers_and_never_fall() {
        let read = buckets(1e-3, &[("+Inf", 10.0), ("1000.0", 7.9), ("250", 8.0)]).unwrap();
        let read: Vec<_> = read.iter().map(|own| (own.within, own.share)).collect();
        assert_eq!(read, [(0.25, 0.8), (1.0, 0.8)]);
    }

    #[test]
    fn buckets_that_were_not_summed_are_refused() {
        for counts in [
            &[("1", 1.0), ("1.0", 1.0), ("+Inf", 2.0)][..],
            &[("1", 1.0), ("+Inf", 2.0), ("+Inf", 2.0)],
            &[("1", 1.0), ("2", 2.0)],
            &[("soon", 1.0), ("+Inf", 2.0)],
            &[("1", -1.0), ("+Inf", 2.0)],
        ] {
            assert!(
                matches!(buckets(1.0, counts), Err(Trouble::Query(_))),
                "{counts:?}"
            );
        }
        let idle = buckets(1.0, &[("1", 0.0), ("+Inf", 0.0)]);
        assert!(matches!(idle, Err(Trouble::Nothing(_))));
    }

    #[test]
    fn an_exponential_distribution_is_interpolated_exactly() {
        let share = |within: f64| 1.0 - (-within / 0.2).exp();
        let known = [0.1, 0.25, 1.0].map(|within| Bucket {
            within,
            share: share(within),
        });
        for within in [0.05, 0.1, 0.3, 0.99] {
            assert!((share_within(&known, within).unwrap() - share(within)).abs() < 1e-12);
        }
        assert_eq!(share_within(&known, 2.0), None);
    }
}
