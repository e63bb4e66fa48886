//! Pools that differ only in a label's value share their queries, and not their faults.

use serde_json::{Value, json};

use super::{OWN_HISTOGRAM, Samples, source};
use crate::POOL;
use crate::common::{Daemon, Prometheus, Reply, Response, Stub, client, wait_until};

pub(super) fn pools(count: usize, interval: &str, url: &str, keys: &str) -> String {
    let one = format!(
        "[pools.web]{}{}",
        POOL.split_once("[pools.web]").unwrap().1,
        source(url, keys)
    );
    let each: String = (0..count)
        .map(|index| one.replace("pools.web", &format!("pools.p{index}")))
        .collect();
    format!("[control]\ninterval = '{interval}'\n{each}")
}

fn pool(daemon: &Daemon, index: usize) -> Value {
    daemon.get(&format!("/v1/pools/p{index}")).ok()
}

fn ticks(daemon: &Daemon) -> f64 {
    daemon.get("/v1/status").ok()["loop"]["ticks"]
        .as_f64()
        .unwrap()
}

/// Pool N has N + 1 requests a second, from two pods.
pub(super) fn services(samples: &mut Samples, count: usize) {
    for index in 0..count {
        for pod in ["a", "b"] {
            let labels = format!("job=\"p{index}\",instance=\"{pod}\"");
            samples.histogram(
                "own_seconds",
                &labels,
                1.0,
                [(index + 1) as f64 / 2.0; 3],
                0.1,
            );
            samples.counter("process_cpu_seconds_total", &labels, 0.5);
        }
    }
}

#[track_caller]
pub(super) fn assert_reads_its_own(daemon: &Daemon, index: usize) {
    wait_until(&format!("pool {index} to read its own rate"), || {
        let pool = pool(daemon, index);
        let rate = pool["state"]["classes"]["browse"]["arrival_rate"].as_f64();
        let is_own = rate.is_some_and(|rate| (rate - (index + 1) as f64).abs() < 0.1);
        is_own && pool["state"]["ready"] == 2 && pool["source"]["healthy"] == true
    });
}

/// By Prometheus's own count.
fn requests(prometheus: &Prometheus, route: &str) -> f64 {
    let metrics = Reply::of(client().get(format!("{}/metrics", prometheus.url)))
        .unwrap()
        .text;
    let lines = metrics.lines().filter(|line| {
        line.starts_with("prometheus_http_requests_total")
            && line.contains(&format!("\"/api/v1/{route}\""))
    });
    lines
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}

#[test]
#[ignore = "needs Prometheus"]
fn three_hundred_pools_cost_at_most_sixty_queries_a_tick() {
    const POOLS: usize = 300;
    let mut samples = Samples::every(30);
    services(&mut samples, POOLS);
    // Pool 7 has a bucket that is no number.
    samples.counter("own_seconds_bucket", r#"job="p7",le="soon""#, 1.0);
    let prometheus = Prometheus::with_history(&[], &samples.text);
    let keys = format!("{OWN_HISTOGRAM}\nhistory = '14m'\ntimeout = '30s'");
    let daemon = Daemon::start(&pools(POOLS, "4s", &prometheus.url, &keys));
    wait_until("every pool's history", || {
        daemon.log().matches("learnt the source's history").count() == POOLS
    });
    let for_history = requests(&prometheus, "query_range");
    wait_until("two ticks", || ticks(&daemon) >= 2.0 * POOLS as f64);
    let before = (ticks(&daemon), requests(&prometheus, "query"));
    wait_until("three more", || {
        ticks(&daemon) >= before.0 + 3.0 * POOLS as f64
    });
    let rounds = (ticks(&daemon) - before.0) / POOLS as f64;
    let a_tick = (requests(&prometheus, "query") - before.1) / rounds;
    println!("{POOLS} pools: {a_tick:.1} queries a tick, and {for_history} for their history");
    assert!(a_tick <= 60.0 && for_history < POOLS as f64 / 2.0);

    for index in (0..POOLS).filter(|index| *index != 7) {
        assert_reads_its_own(&daemon, index);
    }
    let faults = pool(&daemon, 7)["source"]["faults"].to_string();
    assert!(
        faults.contains(r#"job=\"p7\""#) && faults.contains("each `le`"),
        "{faults}"
    );
}

#[test]
fn a_pool_whose_series_break_the_shared_query_fails_alone() {
    let too_many = json!({"status": "error", "error": "too many samples"});
    for (misfortune, words) in [
        (Response::json(422, &too_many), "too many samples"),
        (Response::hang(), "took more than"),
    ] {
        let server = Stub::start(move |request| {
            let query = request.parameter("query").unwrap();
            let jobs: Vec<_> = query.split('"').nth(1).unwrap().split('|').collect();
            let series = |job: &&str| json!({"metric": {"job": job}, "value": [0, job[1..]]});
            let data =
                json!({"resultType": "vector", "result": Vec::from_iter(jobs.iter().map(series))});
            match jobs.contains(&"p3") {
                true => misfortune.clone(),
                false => Response::json(200, &json!({"status": "success", "data": data})),
            }
        });
        let keys = "queries.arrival_rate = 'sum(jobs{job=\"$pool\"})'\ncheck_freshness = false\nhistory = '0s'";
        let daemon = Daemon::start(&pools(8, "500ms", &server.url, keys));
        wait_until("the fault to stay with its pool", || {
            (0..8).all(|index| match pool(&daemon, index) {
                pool if index == 3 => pool["source"]["faults"].to_string().contains(words),
                pool => {
                    pool["source"]["healthy"] == true
                        && pool["state"]["classes"]["browse"]["arrival_rate"] == index as f64
                }
            })
        });
        assert!(
            server
                .requests()
                .iter()
                .any(|request| request.parameter("query").unwrap().contains('|'))
        );
    }
}
