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

const DASHBOARD_FILES: [(&str, &str); 1] = [("style.css", STYLE)];

/// A file that is served as it is.
pub(crate) struct File {
    pub path: String,
    pub media_type: &'static str,
    pub text: &'static str,
}

pub(crate) fn dashboard_files() -> impl Iterator<Item = File> {
    let page = File {
        path: "/".to_owned(),
        media_type: "text/html; charset=utf-8",
        text: include_str!("assets/dashboard/index.html"),
    };
    let asset = |(name, text): (&str, &'static str)| File {
        path: format!("/assets/{name}"),
        media_type: match name.rsplit('.').next() {
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        },
        text,
    };
    let assets = CHART_MODULES.into_iter().chain(DASHBOARD_FILES);
    assets.map(asset).chain([page])
}
