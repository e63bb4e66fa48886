//! The time that an observation covers.

use crate::model::{Moment, TimeSpan};

#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Period {
    pub end: Moment,
    /// Since the observation before.
    pub length: TimeSpan,
}

impl Period {
    pub(super) fn seconds(self) -> f64 {
        self.length.as_seconds()
    }
}
