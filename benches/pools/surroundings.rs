//! A stand-in for Prometheus that takes 100 ms over every query, and a webhook's receiver.

use std::f64::consts::TAU;
use std::time::Duration;

use axum::routing::post;
use axum::{Json, Router};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;
use serde_json::{Value, json};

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

    /// Pools of one class, each with three queries and a webhook.
    pub fn config(&self, pools: usize) -> String {
        let url = &self.url;
        let pool = |index| {
            let queries = FIELDS
                .map(|field| format!("{field} = '{field}:{index}'"))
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

async fn query(form: String) -> Json<Value> {
    tokio::time::sleep(Duration::from_millis(100)).await;
    let query = form
        .split('&')
        .find_map(|pair| pair.strip_prefix("query="))
        .unwrap();
    let (field, pool) = query.split_once("%3A").unwrap();
    let now = jiff::Timestamp::now().as_second();
    let result = json!([{"metric": {}, "value": [now, measured(field, pool.parse().unwrap(), now).to_string()]}]);
    Json(json!({"status": "success", "data": {"resultType": "vector", "result": result}}))
}
