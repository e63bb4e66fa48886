//! An SLA for someone who has none: about what the service gives today.

use std::collections::BTreeMap;

use crate::import::trace::share_in_time;
use crate::model::units::{MINUTE, epoch_seconds};
use crate::model::{Observation, Sla};
use crate::simulate::FEWEST_TO_JUDGE;

/// An SLA that was only just kept could not be kept with fewer replicas, or after a slower release.
/// So the history may use only this part of the misses that are allowed.
const USED: f64 = 0.6;
/// Each decade's round times, in tenths.
const ROUND: [f64; 8] = [10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 75.0];
/// From a millisecond to two hours.
const DECADES: i32 = 7;

/// The shortest round time that a class's history kept with room to spare, overall and in nearly
/// every window. Without histograms, times are taken to be exponential. An `attainment` in the
/// history must be taken out first, as it is for some other time.
pub(crate) fn proposed_sla(history: &[Observation], class: &str, probability: f64) -> Option<Sla> {
    let decade = |power| ROUND.map(|tenths| tenths * 10f64.powi(power) / 1e4);
    let slas = (0..DECADES)
        .flat_map(decade)
        .map(|within| Sla::new(within, probability));
    let slas: Vec<Sla> = slas.collect();
    slas.get(slas.partition_point(|sla| !was_kept(history, class, *sla)))
        .copied()
}

fn was_kept(history: &[Observation], class: &str, sla: Sla) -> bool {
    let counted = |observation: &Observation| {
        let measured = observation.classes.get(class)?;
        let by_mean = || Some(-(-sla.within / measured.response_time?).exp_m1());
        let share = share_in_time(observation, class, sla).or_else(by_mean)?;
        let window = (epoch_seconds(observation.time?) / sla.window) as i64;
        Some((window, measured.rate()? * MINUTE, share))
    };
    let mut windows = BTreeMap::<i64, [f64; 2]>::new();
    for (window, requests, share) in history.iter().filter_map(counted) {
        let [late, all] = windows.entry(window).or_default();
        (*late, *all) = (*late + requests * (1.0 - share), *all + requests);
    }
    let is_met = |[late, all]: [f64; 2]| late <= USED * (1.0 - sla.probability) * all;
    let judged = windows
        .values()
        .filter(|window| window[1] >= FEWEST_TO_JUDGE);
    let met = judged.clone().filter(|window| is_met(**window)).count();
    let whole = (windows.values()).fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
    whole[1] > 0.0 && is_met(whole) && met as f64 >= sla.windows_met * judged.count() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::units::timestamp;
    use crate::model::{Bucket, Measurement};

    /// Two days of exponential times, whose mean each minute chooses.
    fn history(mean: impl Fn(u32) -> f64, errors: f64, has_buckets: bool) -> Vec<Observation> {
        let observation = |minute| {
            let bucket = |within: f64| Bucket {
                within,
                share: -(-within / mean(minute)).exp_m1(),
            };
            let measured = Measurement {
                completion_rate: Some(50.0),
                error_rate: Some(50.0 * errors),
                response_time: Some(mean(minute)),
                response_histogram: has_buckets
                    .then(|| [0.1, 0.25, 0.5, 1.0, 2.5].map(bucket).into()),
                ..Measurement::default()
            };
            Observation {
                time: Some(timestamp(f64::from(minute) * MINUTE)),
                classes: [("all".to_owned(), measured)].into(),
                ..Observation::default()
            }
        };
        (0..2_880).map(observation).collect()
    }

    fn within(history: &[Observation], probability: f64) -> Option<f64> {
        proposed_sla(history, "all", probability).map(|sla| sla.within)
    }

    #[test]
    fn it_is_the_next_round_time_above_the_quantile() {
        // Of times with a mean of 100 ms, 3% pass 351 ms, and 0.6% pass 512 ms.
        for has_buckets in [true, false] {
            let history = history(|_| 0.1, 0.0, has_buckets);
            assert_eq!(within(&history, 0.95), Some(0.4));
            assert_eq!(within(&history, 0.99), Some(0.75));
        }
    }

    #[test]
    fn a_daily_peak_counts_and_one_bad_hour_does_not() {
        let slow_for = |minutes, every| {
            history(
                move |minute| if minute % every < minutes { 0.2 } else { 0.1 },
                0.0,
                true,
            )
        };
        assert_eq!(within(&slow_for(180, 1_440), 0.95), Some(0.75));
        assert_eq!(within(&slow_for(60, 2_880), 0.95), Some(0.4));
    }

    #[test]
    fn no_time_mends_failures_or_silence() {
        assert_eq!(within(&history(|_| 0.1, 0.04, true), 0.95), None);
        assert_eq!(within(&[], 0.95), None);
    }
}
