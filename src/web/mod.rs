//! What browsers are sent: the charts and styles that the dashboard and the reports share.

mod chart;
mod report;

pub(crate) use chart::{Axis, Chart, Series};
pub(crate) use report::{Cell, Report, Table, Tone};

const STYLE: &str = include_str!("assets/style.css");

/// The chart code, each module after those that it imports.
const CHART_MODULES: [(&str, &str); 6] = [
    ("dom.js", include_str!("assets/dom.js")),
    ("format.js", include_str!("assets/format.js")),
    ("scale.js", include_str!("assets/scale.js")),
    ("plot.js", include_str!("assets/plot.js")),
    ("bars.js", include_str!("assets/bars.js")),
    ("chart.js", include_str!("assets/chart.js")),
];
