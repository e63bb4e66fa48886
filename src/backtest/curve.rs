//! A trace's column as a function of time.

/// Each row's value holds at the middle of its step, and a straight line joins the middles.
#[derive(Debug, Clone)]
pub(super) struct Curve {
    values: Vec<f64>,
    step: f64,
}

impl Curve {
    /// A straight line bridges each gap. `None` if no value is known.
    pub(super) fn new(rows: impl ExactSizeIterator<Item = Option<f64>>, step: f64) -> Option<Self> {
        let length = rows.len();
        let mut values: Vec<f64> = Vec::with_capacity(length);
        for (index, value) in rows.enumerate() {
            let Some(value) = value else { continue };
            let before = values.last().copied().unwrap_or(value);
            let steps = index + 1 - values.len();
            let bridge = |step| before + (value - before) * step as f64 / steps as f64;
            values.extend((1..steps).map(bridge));
            values.push(value);
        }
        values.resize(length, *values.last()?);
        Some(Self { values, step })
    }

    /// `time` is in seconds from the first row's start. Beyond the ends the curve is level.
    pub(super) fn at(&self, time: f64) -> f64 {
        let last = self.values.len() - 1;
        let position = (time / self.step - 0.5).clamp(0.0, last as f64);
        let left = position as usize;
        let (a, b) = (self.values[left], self.values[last.min(left + 1)]);
        a + (b - a) * (position - left as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_bridged_and_never_read_as_zero() {
        let rows = [None, Some(10.0), None, None, Some(40.0), None];
        let curve = Curve::new(rows.into_iter(), 60.0).unwrap();
        let values = [-5.0, 90.0, 120.0, 150.0, 270.0, 1e9].map(|time| curve.at(time));
        assert_eq!(values, [10.0, 10.0, 15.0, 20.0, 40.0, 40.0]);
        assert!(Curve::new([None].into_iter(), 60.0).is_none());
    }
}
