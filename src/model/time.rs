//! Instants and lengths of time that cannot be mistaken for each other, or for a count.

use std::fmt;
use std::ops::{Add, Div, Mul, Sub};

use jiff::Timestamp;

use super::units::{DAY, HOUR, MINUTE, epoch_seconds, in_words, timestamp};

/// An instant. Unlike a [`Timestamp`], no arithmetic on it can fail.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(crate) struct Moment(f64);

/// A length of time, which may be negative. It is displayed in words.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Default)]
pub(crate) struct TimeSpan(f64);

impl Moment {
    pub(crate) const fn from_epoch(seconds: f64) -> Self {
        Self(seconds)
    }

    pub(crate) fn epoch_seconds(self) -> f64 {
        self.0
    }

    pub(crate) fn timestamp(self) -> Timestamp {
        timestamp(self.0)
    }

    pub(crate) fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}

impl From<Timestamp> for Moment {
    fn from(time: Timestamp) -> Self {
        Self(epoch_seconds(time))
    }
}

impl TimeSpan {
    pub(crate) const ZERO: Self = Self(0.0);
    /// Less than any interval, and more than rounding can lose.
    pub(crate) const INSTANT: Self = Self(1e-3);

    pub(crate) const fn seconds(count: f64) -> Self {
        Self(count)
    }

    pub(crate) const fn minutes(count: f64) -> Self {
        Self(count * MINUTE)
    }

    pub(crate) const fn hours(count: f64) -> Self {
        Self(count * HOUR)
    }

    pub(crate) const fn days(count: f64) -> Self {
        Self(count * DAY)
    }

    pub(crate) fn as_seconds(self) -> f64 {
        self.0
    }

    pub(crate) fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    pub(crate) fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    pub(crate) fn abs(self) -> Self {
        Self(self.0.abs())
    }
}

impl fmt::Display for TimeSpan {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&in_words(self.0))
    }
}

macro_rules! operators {
    ($($operator:ident::$method:ident($left:ty, $right:ty) -> $result:ty = $body:expr;)*) => {$(
        impl $operator<$right> for $left {
            type Output = $result;

            fn $method(self, other: $right) -> $result {
                let apply: fn($left, $right) -> $result = $body;
                apply(self, other)
            }
        }
    )*};
}

operators! {
    Add::add(Moment, TimeSpan) -> Moment = |a, b| Moment(a.0 + b.0);
    Sub::sub(Moment, TimeSpan) -> Moment = |a, b| Moment(a.0 - b.0);
    Sub::sub(Moment, Moment) -> TimeSpan = |a, b| TimeSpan(a.0 - b.0);
    Add::add(TimeSpan, TimeSpan) -> TimeSpan = |a, b| TimeSpan(a.0 + b.0);
    Sub::sub(TimeSpan, TimeSpan) -> TimeSpan = |a, b| TimeSpan(a.0 - b.0);
    Mul::mul(f64, TimeSpan) -> TimeSpan = |a, b| TimeSpan(a * b.0);
    Div::div(TimeSpan, f64) -> TimeSpan = |a, b| TimeSpan(a.0 / b);
    Div::div(TimeSpan, TimeSpan) -> f64 = |a, b| a.0 / b.0;
}
