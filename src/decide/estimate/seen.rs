//! What is left of a measurement once it has been screened.

use crate::model::Measurement;

/// A believed measurement of one class.
#[derive(Clone, Copy)]
pub(super) struct Seen<'a> {
    pub measured: &'a Measurement,
    /// The requests that ended in the period.
    pub requests: f64,
}
