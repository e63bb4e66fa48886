//! Compares the forecast with repeating the last value, seasonal-naive, and augurs' MSTL with ETS.
//!
//!     cargo run --release --features compare-forecasts --example forecasts -- TRACE.csv…
//!
//! Each trace has a header and rows of `time,requests` at an even step, with RFC 3339 times and at
//! least nine days. All methods see the same counts, in buckets of five minutes or the trace's
//! step, and are scored from the eighth day on.

#[allow(dead_code, unused_imports, reason = "the comparison uses a part")]
#[path = "../src/forecast/mod.rs"]
mod forecast;
#[allow(dead_code, unused_imports, reason = "the comparison uses a part")]
#[path = "../src/model/mod.rs"]
mod model;

use std::error::Error;

use augurs::ets::AutoETS;
use augurs::mstl::MSTLModel;
use augurs::prelude::{Fit, Predict};
use forecast::{Forecaster, HORIZONS, Timing};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use model::schedule::Calendar;
use model::{Moment, TimeSpan};

const METHODS: [&str; 5] = [
    "provisiond",
    "last value",
    "yesterday",
    "last week",
    "MSTL/ETS",
];
/// The seconds between the times forecast from. MSTL is fitted anew at each.
const ORIGIN_EVERY: f64 = 3_600.0;

struct Trace {
    start: f64,
    step: f64,
    rates: Vec<f64>,
}

fn read(path: &str) -> Result<Trace, Box<dyn Error>> {
    let rows: Vec<(Timestamp, f64)> = csv::Reader::from_path(path)?
        .deserialize()
        .collect::<Result<_, _>>()?;
    let [(first, _), (second, _), ..] = rows[..] else {
        return Err("there are too few rows".into());
    };
    let row_step = (second - first).as_secs_f64().max(1.0);
    let rows_a_bucket = (300.0 / row_step).ceil() as usize;
    let step = row_step * rows_a_bucket as f64;
    let rate = |bucket: &[(Timestamp, f64)]| bucket.iter().map(|row| row.1).sum::<f64>() / step;
    let rates: Vec<f64> = rows.chunks_exact(rows_a_bucket).map(rate).collect();
    if rates.len() as f64 * step < 9.0 * 86_400.0 {
        return Err("it is shorter than nine days".into());
    }
    Ok(Trace {
        start: first.as_second() as f64,
        step,
        rates,
    })
}

/// Each method's mean absolute error over the mean rate: a start-up time of one bucket ahead, and
/// over the whole of the next day.
fn errors(trace: &Trace) -> Result<[[f64; METHODS.len()]; 2], Box<dyn Error>> {
    let Trace { start, step, rates } = trace;
    let day = (86_400.0 / step) as usize;
    let bucket = TimeSpan::seconds(*step);
    let calendar = Calendar {
        zone: &TimeZone::UTC,
        holidays: &Default::default(),
    };
    let mut ours = Forecaster::new(Timing::new(bucket, bucket, TimeSpan::seconds(1.0)));
    let (mut sums, mut totals) = ([[0.0; METHODS.len()]; 2], [0.0; 2]);
    for (known, rate) in (1..).zip(&rates[..rates.len() - day]) {
        let now = Moment::from_epoch(start + known as f64 * step);
        ours.observe(now, bucket, *rate, calendar);
        if known < 7 * day || known as f64 * step % ORIGIN_EVERY >= *step {
            continue;
        }
        // A weekly season needs two weeks, which a fortnight's trace never has behind it.
        let periods = if known > 14 * day {
            vec![day, 7 * day]
        } else {
            vec![day]
        };
        let model = MSTLModel::new(periods, AutoETS::non_seasonal().into_trend_model());
        let mstl = model
            .fit(&rates[known.saturating_sub(21 * day)..known])?
            .predict(day, None)?
            .point;
        let anchor = ours.settled().ok_or("nothing was observed")?;
        let predictions = |ahead: usize| {
            let projected = ours.project(anchor, now + (ahead as f64 + 0.5) * bucket, calendar);
            [
                projected.rate,
                *rate,
                rates[known + ahead - day],
                rates[known + ahead - 7 * day],
                mstl[ahead].max(0.0),
            ]
        };
        let mut score = |horizon: usize, predicted: [f64; METHODS.len()], truth: f64| {
            totals[horizon] += truth;
            for (sum, predicted) in sums[horizon].iter_mut().zip(predicted) {
                *sum += (predicted - truth).abs();
            }
        };
        // The near forecast is for the mean of the two buckets after the start-up time.
        let (first, second) = (predictions(1), predictions(2));
        let mut near: [f64; METHODS.len()] =
            std::array::from_fn(|method| 0.5 * (first[method] + second[method]));
        near[0] = ours.near()[HORIZONS - 1].1.rate;
        score(0, near, 0.5 * (rates[known + 1] + rates[known + 2]));
        for ahead in 0..day {
            score(1, predictions(ahead), rates[known + ahead]);
        }
    }
    Ok([0, 1].map(|horizon| sums[horizon].map(|sum| sum / totals[horizon])))
}

fn main() -> Result<(), Box<dyn Error>> {
    let paths: Vec<String> = std::env::args().skip(1).collect();
    if paths.is_empty() {
        return Err("name one or more traces of time,requests".into());
    }
    println!(
        "| Trace | Ahead | {} |\n|---|---|{}",
        METHODS.join(" | "),
        "---:|".repeat(METHODS.len())
    );
    for path in paths {
        let errors = read(&path)
            .and_then(|trace| errors(&trace))
            .map_err(|error| format!("{path}: {error}"))?;
        let name = std::path::Path::new(&path)
            .file_stem()
            .unwrap_or_default()
            .display();
        for (ahead, errors) in ["start-up", "next day"].into_iter().zip(errors) {
            let cells = errors.map(|error| format!("{:.1}%", 100.0 * error));
            println!("| {name} | {ahead} | {} |", cells.join(" | "));
        }
    }
    Ok(())
}
