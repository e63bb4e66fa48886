//! A stand-in for Prometheus that takes 100 ms over every query, and a webhook's receiver.

use std::f64::consts::TAU;
use std::time::Duration;

use axum::Router;
use axum::routing::post;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

/// Requests per second at the daily peak. The pools take these in turn.
pub const PEAKS: [f64; 4] = [10.0, 100.0, 500.0, 2_000.0];
pub const FIELDS: [&str; 3] = ["arrival_rate", "service_time", "attainment"];

/// A field of a pool at a time in seconds since the epoch: a daily wave with noise.
pub fn measured(field: &str, pool: usize, time: i64) -> f64 {
    let noise =
        SplitMix64::seed_from_u64((time as u64) << 20 | pool as u64).random_range(-1.0..1.0);
    match field {
        "arrival_rate" => {
            PEAKS[pool % PEAKS.len()]
                * (0.6 + 0.4 * (TAU * time as f64 / 86_400.0).sin())
                * (1.0 + 0.05 * noise)
        }
        "service_time" => 0.2 * (1.0 + 0.03 * noise),
        _ => 0.98 + 0.005 * noise,
    }
}

pub struct Surroundings {
    url: String,
    _runtime: tokio::runtime::Runtime,
}

impl Surroundings {
    pub fn start() -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let socket = runtime.block_on(async {
            let socket = tokio::net::TcpSocket::new_v4()?;
            socket.bind(([127, 0, 0, 1], 0).into())?;
            socket.listen(4_096)
        });
        let listener = socket.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let routes = Router::new()
            .route("/api/v1/query", post(query))
            .route("/orders", post(async |_: String| ()));
        runtime.spawn(axum::serve(listener, routes).into_future());
        Self {
            url,
            _runtime: runtime,
        }
    }

    /// Pools of one class, each with three queries and a webhook. The queries differ in a label.
    pub fn config(&self, pools: usize) -> String {
        self.config_with(pools, |field, index| {
            format!("sum({field}{{pool=\"{index}\"}})")
        })
    }

    /// The same with a metric for each pool, so that no two can share a query.
    pub fn config_without_sharing(&self, pools: usize) -> String {
        self.config_with(pools, |field, index| format!("{field}:{index}"))
    }

    fn config_with(&self, pools: usize, query: fn(&str, usize) -> String) -> String {
        let url = &self.url;
        let pool = |index| {
            let queries = FIELDS
                .map(|field| format!("{field} = '{}'", query(field, index)))
                .join(", ");
            format!(
                "[pools.{}]\nconcurrency = 4\nstartup = '2m'\n\
                 classes.page = {{ service_time = '200ms', sla = {{ within = '1s', probability = 0.95 }} }}\n\
                 executors = [{{ type = 'webhook', url = '{url}/orders' }}]\n\
                 source = {{ type = 'prometheus', url = '{url}', check_freshness = false, history = '0s', \
                 max_concurrent_queries = 512, queries = {{ {queries} }} }}\n",
                name(index)
            )
        };
        (0..pools).map(pool).collect()
    }
}

pub fn name(pool: usize) -> String {
    format!("pool-{pool:05}")
}

/// Answers for one pool, or for all that `pool=~"1|2"` lists.
async fn query(form: String) -> String {
    tokio::time::sleep(Duration::from_millis(100)).await;
    let url = reqwest::Url::parse(&format!("http://127.0.0.1/?{form}")).unwrap();
    let query = url.query_pairs().find(|pair| pair.0 == "query").unwrap().1;
    let field = FIELDS.into_iter().find(|own| query.contains(own)).unwrap();
    let now = jiff::Timestamp::now().as_second();
    let series = |pool: &str| {
        let value = measured(field, pool.parse().unwrap(), now);
        format!(r#"{{"metric":{{"pool":"{pool}"}},"value":[{now},"{value}"]}}"#)
    };
    let pools = query
        .split(|c: char| !c.is_ascii_digit())
        .filter(|own| !own.is_empty());
    let result = Vec::from_iter(pools.map(series)).join(",");
    format!(r#"{{"status":"success","data":{{"resultType":"vector","result":[{result}]}}}}"#)
}
