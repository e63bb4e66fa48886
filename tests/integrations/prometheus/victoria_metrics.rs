//! Against a real VictoriaMetrics, with its defaults.

use std::process::Command;

use super::many_pools::{assert_reads_its_own, pools, services};
use super::{OWN_HISTOGRAM, Samples, figure, probed, source};
use crate::common::{Daemon, Folder, Process, Reply, client, free_port, wait_until};
use crate::{POOL, assert_probe, probe};

fn holding(samples: &Samples) -> (Process, Folder, String) {
    let (folder, address) = (Folder::new(), format!("127.0.0.1:{}", free_port()));
    let process = Process::start(
        Command::new("victoria-metrics")
            .arg(format!("-httpListenAddr={address}"))
            .arg(format!(
                "-storageDataPath={}",
                folder.path("data").display()
            )),
    );
    let url = format!("http://{address}");
    let succeeds = |request| Reply::of(request).is_ok_and(|reply| reply.status < 300);
    wait_until("VictoriaMetrics to start", || {
        succeeds(client().get(format!("{url}/health")))
    });
    let in_milliseconds = samples.text.replace('\n', "000\n");
    assert!(succeeds(
        client()
            .post(format!("{url}/api/v1/import/prometheus"))
            .body(in_milliseconds)
    ));
    wait_until("the samples to be stored", || {
        succeeds(client().get(format!("{url}/internal/force_flush")))
            && probe(&probed(&url, "queries.arrival_rate = 'last'")).0
    });
    (process, folder, url)
}

#[test]
#[ignore = "needs VictoriaMetrics"]
fn its_late_answers_its_buckets_and_dotted_names_are_read() {
    let mut samples = Samples::every(5);
    services(&mut samples, 4);
    samples.counter("own_seconds_count", r#"job="web""#, 40.0);
    samples.counter("own_seconds_sum", r#"job="web""#, 10.0);
    for (range, rate) in [
        ("1.896e-01...2.154e-01", 36.0),
        ("1.468e+00...1.668e+00", 4.0),
    ] {
        samples.counter(
            "own_seconds_bucket",
            &format!(r#"job="web",vmrange="{range}""#),
            rate,
        );
    }
    samples.histogram(
        "http.server.request.duration",
        r#"job="web""#,
        1.0,
        [30.0, 36.0, 40.0],
        0.25,
    );
    samples.spacing = 120;
    samples.histogram("own_seconds", r#"job="seldom""#, 1.0, [80.0; 3], 0.25);
    samples.gauge("last", "", 1.0);
    let (_process, _folder, url) = holding(&samples);

    // It answers as of 30 seconds ago, which must not pass for stale.
    let strict = POOL.replace("[control]", "[control]\nstale_after = '15s'");
    let dotted = OWN_HISTOGRAM.replace("own_seconds", "http.server.request.duration");
    for keys in [OWN_HISTOGRAM, &dotted] {
        let folder = Folder::with_config(&format!("{strict}{}timeout = '30s'", source(&url, keys)));
        assert_probe(&folder, true, "response_time 250 ms, attainment 0.9.");
        assert_eq!(figure(&folder, "completion_rate"), 40.0);
    }
    let seldom = probed(&url, &OWN_HISTOGRAM.replace("$pool", "seldom"));
    assert_eq!(figure(&seldom, "completion_rate"), 80.0);

    let daemon = Daemon::start(&pools(
        4,
        "1s",
        &url,
        &format!("{OWN_HISTOGRAM}\nhistory = '10m'"),
    ));
    (0..4).for_each(|index| assert_reads_its_own(&daemon, index));
    daemon.wait_for_line("learnt the source's history");
    assert!(!daemon.log().contains("only in part"));
}
