//! Adds up the requests that HAProxy logs.

use crate::model::{Bucket, ClassSettings, Measurement};

/// The histogram's bounds, as multiples of the SLA's time.
const BOUNDS: [f64; 9] = [0.0625, 0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0];
const TOO_MANY_REQUESTS: i32 = 429;

/// A log line's last word: `provisiond=%b/CLASS/%TR/%Tw/%Ta/%ts/%ST`. The status may be left out.
#[derive(Debug, PartialEq)]
pub(super) struct Logged<'a> {
    pub backend: &'a str,
    pub class: &'a str,
    /// Seconds from its first byte to its end.
    response_time: f64,
    /// Seconds for which it held a server.
    service_time: f64,
    end: End,
    has_status: bool,
}

#[derive(Debug, PartialEq, Clone, Copy)]
enum End {
    Served,
    /// HAProxy turned it away, as past the admission limit.
    Refused,
    /// HAProxy answered by itself with no error, as with a redirect.
    Diverted,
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
        let termination = fields.next()?.as_bytes();
        let status = fields.next().map(str::parse::<i32>).transpose().ok()?;
        let is_error = status.map(|status| status >= 500 || status == TOO_MANY_REQUESTS);
        let end = match termination {
            b"--" if is_error == Some(true) => End::Failed,
            b"--" => End::Served,
            [b'L' | b'P', _] if is_error == Some(false) => End::Diverted,
            // The proxy found the server's reply invalid.
            b"PH" => End::Failed,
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
            has_status: status.is_some(),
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
    /// Then a server's own errors pass for served requests.
    pub lacks_statuses: bool,
    served: u64,
    refused: u64,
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
            End::Diverted => return,
            // It might yet have been answered in time.
            End::ClientLeft if in_time => return,
            End::Refused => self.refused += 1,
            End::ClientLeft | End::Failed => self.ended += 1,
            End::Served => {
                self.ended += 1;
                self.served += 1;
                self.in_time += u64::from(in_time);
                self.service_time += request.service_time;
            }
        }
        self.lacks_statuses |= !request.has_status;
        self.response_time += request.response_time;
        for (count, bound) in self.within_bounds.iter_mut().zip(BOUNDS) {
            *count += u64::from(request.response_time <= bound * within);
        }
    }

    /// The requests that the times and the shares are of.
    pub(crate) fn replies(&self) -> u64 {
        self.ended + self.refused
    }

    /// Those of them that failed, timed out or were refused.
    pub(crate) fn errors(&self) -> u64 {
        self.replies() - self.served
    }

    /// The times and the attainment; rates come from counters, as the log may drop lines.
    pub(crate) fn measurement(&self) -> Measurement {
        let mean = |sum: f64, count: u64| (sum > 0.0).then(|| sum / count as f64);
        let share = |count: u64| count as f64 / self.replies() as f64;
        let within = self.within.filter(|_| self.replies() > 0);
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
            service_time: mean(self.service_time, self.served),
            response_time: mean(self.response_time, self.replies()),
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
            objectives: Default::default(),
        }
    }

    #[test]
    fn refusals_and_failures_are_misses_that_teach_no_service_time() {
        let mut tally = Tally::new(&class(1.0));
        for fate in [
            "0/0/250/--",
            "50/1000/1300/--",
            "0/-1/0/LR",
            "0/20/30/CQ",
            "0/2000/2000/CQ",
            "0/-1/0/SC",
            "0/0/25/--/500",
            "0/0/25/--/429",
            "0/-1/0/LR/302",
        ] {
            let line = format!("\"GET /provisiond=x\" provisiond=web/a/{fate}\n");
            tally.add(&Logged::parse(&line).unwrap());
        }
        let measured = tally.clone().take(&class(1.0)).measurement();
        assert_eq!(measured.attainment, Some(1.0 / 7.0));
        assert_eq!((tally.errors(), tally.ended), (5, 6));
        assert!((measured.response_time.unwrap() - 3.6 / 7.0).abs() < 1e-12);
        assert!((measured.service_time.unwrap() - 0.25).abs() < 1e-12);
        assert_eq!(measured.response_histogram.unwrap()[5].share, 5.0 / 7.0);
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
