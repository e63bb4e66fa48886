//! What growth against trouble has shown.

use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Moment, TimeSpan};

/// Growth that did not help is tried again after this long, and then after twice as long each time.
const FIRST_RETRY: TimeSpan = TimeSpan::minutes(30.0);
const LONGEST_RETRY: TimeSpan = TimeSpan::hours(6.0);

/// What a sample settled.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::decide::estimate) enum Finding {
    Nothing,
    /// More replicas made it better.
    Helped {
        was_acute: bool,
        was_brief: bool,
    },
    /// It ended without them. Brief trouble is a burst, and part of how the service behaves.
    Passed {
        was_brief: bool,
    },
    /// More replicas made no difference.
    Futile,
    /// Nor will they: this is how the service is now.
    Accepted {
        was_acute: bool,
    },
}

/// Where growth was stopped.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::decide::estimate) struct Futility {
    /// The replicas before and after the growth that did not help, and the demand then.
    pub from: f64,
    pub to: f64,
    pub demand: f64,
    pub retry_at: Moment,
    pause: TimeSpan,
}

impl Futility {
    pub(in crate::decide::estimate) fn new(from: f64, to: f64, demand: f64, now: Moment) -> Self {
        Self {
            from,
            to,
            demand,
            retry_at: now + FIRST_RETRY,
            pause: FIRST_RETRY,
        }
    }

    /// After another try that did not help.
    pub(in crate::decide::estimate) fn again(self, now: Moment) -> Self {
        let pause = (2.0 * self.pause).min(LONGEST_RETRY);
        Self {
            retry_at: now + pause,
            pause,
            ..self
        }
    }

    /// With the longest wait before another try.
    pub(super) fn put_off(self, now: Moment) -> Self {
        Self {
            retry_at: now + LONGEST_RETRY,
            pause: LONGEST_RETRY,
            ..self
        }
    }

    /// A time that the clock has gone back from is due too.
    pub(in crate::decide::estimate) fn is_due(&self, now: Moment) -> bool {
        now >= self.retry_at || self.retry_at - now > self.pause
    }
}

stored_as!(Futility => stored::Futility { from, to, demand, retry_at, pause });
