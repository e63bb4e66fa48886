//! Adds up the requests that HAProxy logs.

use crate::model::{Bucket, ClassSettings, Measurement};

/// The histogram's bounds, as multiples of the SLA's time.
const BOUNDS: [f64; 9] = [0.0625, 0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0];

/// A log line's last word: `provisiond=%b/CLASS/%TR/%Tw/%Ta/%ts`.
#[derive(Debug, PartialEq)]
pub(super) struct Logged<'a> {
    pub backend: &'a str,
    pub class: &'a str,
    /// Seconds from its first byte to its end.
    response_time: f64,
    /// Seconds for which it held a server.
    service_time: f64,
    end: End,
}

#[derive(Debug, PartialEq, Clone, Copy)]
enum End {
    Served,
    /// HAProxy answered by itself, as past the admission limit.
    Refused,
    ClientLeft,
    Failed,
}

impl<'a> Logged<'a> {
    pub(super) fn parse(line: &'a str) -> Option<Self> {
        let word = line.split_whitespace().next_back()?;
        let mut fields = word.strip_prefix("provisiond=")?.split('/');
        let (backend, class) = (fields.next()?, fields.next()?);
        // A stage that was never reached is logged as -1.
        let mut seconds = || Some(f64::from(fields.next()?.parse::<i32>().ok()?.max(0)) / 1e3);
        let (reading, waiting, total) = (seconds()?, seconds()?, seconds()?);
        let end = match fields.next()?.as_bytes() {
            b"--" => End::Served,
            [b'L' | b'P', _] => End::Refused,
            [b'C' | b'c', _] => End::ClientLeft,
            [_, _] => End::Failed,
            _ => return None,
        };
        Some(Self {
            backend,
            class,
            response_time: total,
            service_time: (total - reading - waiting).max(0.0),
            end,
        })
    }
}

/// One class's requests since the last look.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Tally {
    /// The SLA's time, if the class has an SLA.
    within: Option<f64>,
    /// Admitted requests whose fate is known.
    pub ended: u64,
    pub in_time: u64,
    served: u64,
    response_time: f64,
    service_time: f64,
    within_bounds: [u64; BOUNDS.len()],
}

impl Tally {
    pub(super) fn new(class: &ClassSettings) -> Self {
        Self {
            within: class.sla.map(|sla| sla.within),
            ..Self::default()
        }
    }

    /// Starts afresh. What was counted against another SLA is dropped.
    pub(super) fn take(&mut self, class: &ClassSettings) -> Self {
        let taken = std::mem::replace(self, Self::new(class));
        if taken.within == self.within {
            taken
        } else {
            self.clone()
        }
    }

    pub(super) fn add(&mut self, request: &Logged) {
        let within = self.within.unwrap_or(f64::INFINITY);
        let in_time = request.response_time <= within;
        match request.end {
            End::Refused => {}
            // It might yet have been answered in time.
            End::ClientLeft if in_time => {}
            End::ClientLeft | End::Failed => self.ended += 1,
            End::Served => {
                self.ended += 1;
                self.served += 1;
                self.in_time += u64::from(in_time);
                self.response_time += request.response_time;
                self.service_time += request.service_time;
                for (count, bound) in self.within_bounds.iter_mut().zip(BOUNDS) {
                    *count += u64::from(request.response_time <= bound * within);
                }
            }
        }
    }

    /// The times and the attainment; rates come from counters, as the log may drop lines.
    pub(crate) fn measurement(&self) -> Measurement {
        let mean = |sum: f64| (sum > 0.0).then(|| sum / self.served as f64);
        let share = |count: u64| count as f64 / self.ended as f64;
        let within = self.within.filter(|_| self.ended > 0);
        let buckets = |within: f64| {
            let bucket = |(bound, count): (f64, u64)| Bucket {
                within: bound * within,
                share: share(count),
            };
            BOUNDS
                .into_iter()
                .zip(self.within_bounds)
                .map(bucket)
                .collect()
        };
        Measurement {
            service_time: mean(self.service_time),
            response_time: mean(self.response_time),
            attainment: within.map(|_| share(self.in_time)),
            response_histogram: within.map(buckets),
            ..Measurement::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Sla;

    fn class(within: f64) -> ClassSettings {
        ClassSettings {
            name: "a".to_owned(),
            service_time: 0.1,
            service_cv: None,
            sla: Some(Sla::new(within, 0.9)),
        }
    }

    #[test]
    fn refusals_are_left_out_and_failures_count_as_late() {
        let mut tally = Tally::new(&class(1.0));
        for fate in [
            "0/0/250/--",
            "50/1000/1300/--",
            "0/-1/0/LR",
            "0/20/30/CQ",
            "0/2000/2000/CQ",
            "0/-1/0/SC",
        ] {
            let line = format!("\"GET /provisiond=x\" provisiond=web/a/{fate}\n");
            tally.add(&Logged::parse(&line).unwrap());
        }
        let measured = tally.clone().take(&class(1.0)).measurement();
        assert_eq!(measured.attainment, Some(0.25));
        assert_eq!(measured.response_time, Some(0.775));
        assert!((measured.service_time.unwrap() - 0.25).abs() < 1e-12);
        assert_eq!(measured.response_histogram.unwrap()[8].share, 0.5);
        assert_eq!(
            tally.take(&class(2.0)).measurement(),
            Measurement::default()
        );
    }

    #[test]
    fn only_a_whole_last_word_is_read() {
        for line in [
            "",
            "provisiond=web/a/0/0/250/-- more",
            "provisiond=web/a/0/0/250/-",
            "provisiond=web/a/0/0/1e99/--",
        ] {
            assert_eq!(Logged::parse(line), None, "{line}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::property::seeded())]

        #[test]
        fn a_damaged_line_is_skipped_or_gives_possible_figures(
            line in crate::property::damaged("<134> \"GET /\" provisiond=web/a/50/100/300/--"),
        ) {
            let mut tally = Tally::new(&class(1.0));
            Logged::parse(&line).inspect(|request| tally.add(request));
            let measured = tally.measurement();
            assert!(measured.service_time <= measured.response_time);
            assert!(measured.attainment.is_none_or(|share| share == 0.0 || share == 1.0));
        }
    }
}
