//! A chart as data. `assets/chart.js` draws it; a value that is not finite leaves a gap.

use serde::Serialize;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Chart {
    title: String,
    note: String,
    x: Axis,
    y: Axis,
    /// Not empty in a bar chart.
    categories: Vec<String>,
    series: Vec<Series>,
    rules: Vec<Rule>,
    #[serde(skip)]
    pub(super) half_width: bool,
}

/// A line across the chart, such as a target.
#[derive(Debug, Clone, Serialize)]
struct Rule {
    axis: &'static str,
    value: f64,
    label: String,
}

impl Chart {
    pub(crate) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            note: String::new(),
            x,
            y,
            categories: Vec::new(),
            series: Vec::new(),
            rules: Vec::new(),
            half_width: false,
        }
    }

    /// Horizontal bars, one row for each category. Fill it with [`Series::bars`].
    pub(crate) fn bars(
        title: impl Into<String>,
        values: Axis,
        categories: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            categories: categories.into_iter().map(Into::into).collect(),
            ..Self::new(title, Axis::number(""), values)
        }
    }

    pub(crate) fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// A sentence under the title.
    pub(crate) fn note(mut self, note: impl Into<String>) -> Self {
        self.note = note.into();
        self
    }

    /// Marks one value of the y axis, or of the bars.
    pub(crate) fn rule(mut self, value: f64, label: impl Into<String>) -> Self {
        self.rules.push(Rule {
            axis: "y",
            value,
            label: label.into(),
        });
        self
    }

    /// Lets two charts stand side by side on a wide screen.
    pub(crate) fn half_width(mut self) -> Self {
        self.half_width = true;
        self
    }
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Axis {
    label: String,
    unit: &'static str,
    /// Whether the axis reaches zero even if the data do not.
    zero: bool,
}

impl Axis {
    fn new(label: impl Into<String>, unit: &'static str, zero: bool) -> Self {
        Self {
            label: label.into(),
            unit,
            zero,
        }
    }

    /// Starts at zero.
    pub(crate) fn number(label: impl Into<String>) -> Self {
        Self::new(label, "number", true)
    }

    /// Shares from 0 to 1, shown as percentages over the range that the data cover.
    pub(crate) fn share(label: impl Into<String>) -> Self {
        Self::new(label, "share", false)
    }

    /// Seconds, shown in a fitting unit.
    pub(crate) fn duration(label: impl Into<String>) -> Self {
        Self::new(label, "duration", true)
    }

    /// Seconds since the Unix epoch, shown in UTC.
    pub(crate) fn time() -> Self {
        Self::new("UTC", "utc", false)
    }

    /// Covers only the data's range.
    pub(crate) fn tight(mut self) -> Self {
        self.zero = false;
        self
    }
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Series {
    name: String,
    mark: &'static str,
    points: Vec<(f64, f64)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    color: Option<usize>,
    dashed: bool,
    hidden: bool,
}

impl Series {
    fn new(
        name: impl Into<String>,
        mark: &'static str,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            name: name.into(),
            mark,
            points: points
                .into_iter()
                .map(|(x, y)| (x, six_digits(y)))
                .collect(),
            color: None,
            dashed: false,
            hidden: false,
        }
    }

    /// `(x, y)` in rising order of x.
    pub(crate) fn line(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self::new(name, "line", points)
    }

    /// `(x, y)` in any order.
    pub(crate) fn scatter(
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self::new(name, "scatter", points)
    }

    /// One value for each category of a [`Chart::bars`].
    pub(crate) fn bars(name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        let numbered = values.into_iter().enumerate();
        Self::new(name, "bars", numbered.map(|(row, y)| (row as f64, y)))
    }

    /// One of ten colours, to keep a thing's colour across charts. The default goes by position.
    pub(crate) fn color(mut self, index: usize) -> Self {
        self.color = Some(index);
        self
    }

    pub(crate) fn dashed(mut self) -> Self {
        self.dashed = true;
        self
    }

    /// Left out until the reader turns it on in the legend.
    pub(crate) fn hidden(mut self) -> Self {
        self.hidden = true;
        self
    }
}

/// More digits than a chart can show would only swell the page.
fn six_digits(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
