//! The forms in which a real Prometheus holds a histogram, and the ways of writing a query.

use std::time::Instant;

use super::{OWN_HISTOGRAM, Samples, figure, probed};
use crate::common::{Prometheus, Response, Stub, wait_until};
use crate::{assert_probe, probe};

#[test]
#[ignore = "needs Prometheus"]
fn both_spellings_of_a_bound_and_comments_are_read() {
    let (mut old, mut new) = (Samples::every(15), Samples::every(15));
    old.histogram(
        "own_seconds",
        r#"job="web",instance="a""#,
        1.0,
        [10.0, 16.0, 20.0],
        0.25,
    );
    new.histogram(
        "own_seconds",
        r#"job="web",instance="b""#,
        1.0,
        [10.0, 20.0, 20.0],
        0.25,
    );
    let text = old.text + &new.text.replace("le=\"1\"", "le=\"1.0\"");
    let prometheus = Prometheus::with_history(&[], &text);
    let commented =
        "preset = 'histogram'\nmetric = 'own_seconds'\nselector = \"job='web' # the shop's\"";
    for keys in [OWN_HISTOGRAM, commented] {
        assert_eq!(figure(&probed(&prometheus.url, keys), "attainment"), 0.9);
    }
    let query = "sum(rate(own_seconds_count{ # it's $free\n job=\"web\"}[$window])) # don't";
    let folder = probed(
        &prometheus.url,
        &format!("queries.arrival_rate = '''{query}'''"),
    );
    assert_eq!(figure(&folder, "arrival_rate"), 40.0);

    for (query, words) in [
        (
            "sum(rate(own_seconds_count[1m])",
            "was refused: invalid parameter \"query\"",
        ),
        ("rate(own_seconds_count[1m])", "returned 2 series"),
        (
            "own_seconds_count{instance=\"a\"}[1m]",
            "returned a range of samples",
        ),
        ("sum(rate(misspelt[1m]))", "returned no series"),
    ] {
        let folder = probed(
            &prometheus.url,
            &format!("queries.arrival_rate = '{query}'"),
        );
        assert_probe(&folder, false, words);
    }
}

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    [bytes, vec![number as u8]].concat()
}

fn number(field: u8, value: u64) -> Vec<u8> {
    [vec![field << 3], varint(value)].concat()
}

fn signed(field: u8, value: i64) -> Vec<u8> {
    number(field, ((value << 1) ^ (value >> 63)) as u64)
}

fn nested(field: u8, bytes: &[u8]) -> Vec<u8> {
    [&[field << 3 | 2], &varint(bytes.len() as u64)[..], bytes].concat()
}

/// Prometheus's protobuf exposition of a native histogram of schema 0, with these counts in the
/// buckets that end at 0.5, 1 and 2 seconds.
fn native(code: &str, counts: [i64; 3]) -> Vec<u8> {
    let total: i64 = counts.iter().sum();
    let histogram = [
        number(1, total as u64),
        [&[2 << 3 | 1][..], &(0.5 * total as f64).to_le_bytes()].concat(),
        nested(12, &[signed(1, -1), number(2, 3)].concat()),
        signed(13, counts[0]),
        signed(13, counts[1] - counts[0]),
        signed(13, counts[2] - counts[1]),
    ];
    let label = [nested(1, b"code"), nested(2, code.as_bytes())].concat();
    nested(
        4,
        &[nested(1, &label), nested(7, &histogram.concat())].concat(),
    )
}

#[test]
#[ignore = "needs Prometheus"]
fn a_native_histogram_is_found_and_read() {
    let started = Instant::now();
    let service = Stub::start(move |_| {
        let count = 100 + started.elapsed().as_millis() as i64;
        let family = [
            nested(1, b"own_seconds"),
            number(3, 4),
            native("200", [4 * count, 3 * count, count]),
            native("500", [count, count, 0]),
        ]
        .concat();
        let media_type = "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited";
        Response::bytes(200, [varint(family.len() as u64), family].concat())
            .header("Content-Type", media_type)
    });
    let prometheus = Prometheus::scraping_native_histograms(&[service.address]);
    let folder = probed(&prometheus.url, &OWN_HISTOGRAM.replace("$pool", "test"));
    wait_until("seven in ten to read as in time and successful", || {
        probe(&folder)
            .1
            .contains("response_time 500 ms, attainment 0.7.")
    });
}
