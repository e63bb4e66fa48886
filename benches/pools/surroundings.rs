//! A stand-in for Prometheus that takes 100 ms over every query, and a webhook's receiver.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::post;
use serde::Deserialize;

use crate::service::{CLASS_FIELDS, POOL_FIELDS, Service};

/// One for each pool.
type Services = Arc<Mutex<Vec<Service>>>;

pub struct Surroundings {
    url: String,
    services: Services,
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
        let services = Services::default();
        let routes = Router::new()
            .route("/api/v1/query", post(query))
            .route("/orders", post(order))
            .with_state(services.clone());
        runtime.spawn(axum::serve(listener, routes).into_future());
        Self {
            url,
            services,
            _runtime: runtime,
        }
    }

    /// The pools take `patterns` in turn.
    pub fn serve(&self, pools: usize, patterns: &[Service]) {
        *self.services.lock().unwrap() = patterns.iter().cycle().take(pools).cloned().collect();
    }

    /// Pools that state only an SLA, each with five queries, which differ in a label, and a webhook.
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
            let queries = fields().map(|field| format!("{field} = '{}'", query(field, index)));
            let queries = Vec::from_iter(queries).join(", ");
            format!(
                "[pools.{}]\n\
                 classes.page = {{ sla = {{ within = '1s', probability = 0.95 }} }}\n\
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

fn fields() -> impl Iterator<Item = &'static str> {
    CLASS_FIELDS.into_iter().chain(POOL_FIELDS)
}

#[derive(Deserialize)]
struct Order {
    pool: String,
    replicas: u32,
}

async fn order(State(services): State<Services>, body: String) {
    let order: Order = serde_json::from_str(&body).unwrap();
    let pool: usize = order.pool.trim_start_matches("pool-").parse().unwrap();
    services.lock().unwrap()[pool].order(jiff::Timestamp::now().as_second(), order.replicas);
}

/// Answers for one pool, or for all that `pool=~"1|2"` lists.
async fn query(State(services): State<Services>, form: String) -> String {
    tokio::time::sleep(Duration::from_millis(100)).await;
    let url = reqwest::Url::parse(&format!("http://127.0.0.1/?{form}")).unwrap();
    let query = url.query_pairs().find(|pair| pair.0 == "query").unwrap().1;
    let field = fields().find(|own| query.contains(own)).unwrap();
    let now = jiff::Timestamp::now().as_second();
    let mut services = services.lock().unwrap();
    let series = |pool: &str| {
        let pool: usize = pool.parse().unwrap();
        let value = services[pool].measured(field, pool, now);
        format!(r#"{{"metric":{{"pool":"{pool}"}},"value":[{now},"{value}"]}}"#)
    };
    let pools = query
        .split(|c: char| !c.is_ascii_digit())
        .filter(|own| !own.is_empty());
    let result = Vec::from_iter(pools.map(series)).join(",");
    format!(r#"{{"status":"success","data":{{"resultType":"vector","result":[{result}]}}}}"#)
}
