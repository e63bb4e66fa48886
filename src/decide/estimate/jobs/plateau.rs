//! Notices when added workers get no more done, as when partitions or a database set the pace.

use super::super::trouble::Futility;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

/// A pace is measured over at least this long, so many service times and so many jobs.
const SHORTEST: TimeSpan = TimeSpan::seconds(45.0);
const SHORTEST_IN_TIMES: f64 = 2.0;
const FEWEST_JOBS: f64 = 20.0;
/// Growth is judged once it is this large.
const JUDGED_GROWTH: f64 = 1.2;
/// The pace grows as the replicas to some power. Surely under the first, growth is futile; surely
/// under the second, it goes on by no more than `CAUTIOUS_STEP` at a time.
const FUTILE: f64 = 0.25;
const POOR: f64 = 0.75;
const CAUTIOUS_STEP: f64 = 2.0;
/// In Poisson's deviations.
const SURELY: f64 = 2.0;
/// When growth is tried again: enough to halve the partitions of the busiest consumer.
const RETRY_STEP: f64 = 2.0;
/// What was seen counts for this long after the backlog has gone.
const MEMORY: TimeSpan = TimeSpan::minutes(30.0);

/// What some replicas got done while they never lacked work.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
struct Pace {
    length: TimeSpan,
    replica_seconds: f64,
    jobs: f64,
}

impl Pace {
    fn replicas(self) -> f64 {
        self.replica_seconds / self.length.as_seconds()
    }

    fn rate(self) -> f64 {
        self.jobs / self.length.as_seconds()
    }
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Plateau {
    open: Pace,
    /// Before the growth that is on trial.
    base: Option<Pace>,
    cautious: Option<f64>,
    futile: Option<Futility>,
    calm_for: TimeSpan,
}

impl Plateau {
    /// Takes a period in which the replicas may have lacked work.
    pub(super) fn rest(&mut self, length: TimeSpan) {
        (self.open, self.base, self.cautious) = Default::default();
        self.calm_for = self.calm_for + length;
        self.futile = self.futile.filter(|_| self.calm_for < MEMORY);
    }

    /// Takes a period with a backlog throughout.
    pub(super) fn work(
        &mut self,
        end: Moment,
        length: TimeSpan,
        replicas: f64,
        jobs: f64,
        service: TimeSpan,
    ) {
        self.calm_for = TimeSpan::ZERO;
        let open = &mut self.open;
        open.length = open.length + length;
        open.replica_seconds += replicas * length.as_seconds();
        open.jobs += jobs;
        if open.length < SHORTEST.max(SHORTEST_IN_TIMES * service) || open.jobs < FEWEST_JOBS {
            return;
        }
        let pace = std::mem::take(open);
        let Some(base) = self
            .base
            .filter(|base| pace.replicas() > JUDGED_GROWTH * base.replicas())
        else {
            // A pool that creeps up is judged against where it began.
            self.base = self
                .base
                .filter(|base| base.replicas() < pace.replicas() - 0.5)
                .or(Some(pace));
            return;
        };
        let growth = (pace.replicas() / base.replicas()).ln();
        let gain = (pace.rate() / base.rate()).ln() / growth;
        let doubt = SURELY * (pace.jobs.recip() + base.jobs.recip()).sqrt() / growth;
        self.cautious = (gain + doubt < POOR).then_some(CAUTIOUS_STEP * pace.replicas());
        if gain - doubt > FUTILE {
            (self.base, self.futile) = (Some(pace), None);
        } else if gain + doubt < FUTILE && self.futile.is_none_or(|futile| futile.is_due(end)) {
            let found = Futility::new(base.replicas().round(), replicas.ceil(), pace.rate(), end);
            self.futile = Some(self.futile.map_or(found, |futile| futile.again(end)));
            self.base = Some(pace);
        }
    }

    pub(super) fn futility(&self) -> Option<Futility> {
        self.futile
    }

    /// The most replicas to run.
    pub(super) fn ceiling(&self, now: Moment) -> Option<f64> {
        match self.futile {
            Some(futile) if futile.is_due(now) => {
                Some(RETRY_STEP * self.base.map_or(futile.to, Pace::replicas))
            }
            Some(futile) => Some(futile.to),
            None => self.cautious,
        }
    }
}

stored_as!(Pace => stored::Pace { length, replica_seconds, jobs });
stored_as!(Plateau => stored::Plateau { open, base, cautious, futile, calm_for });
