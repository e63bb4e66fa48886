//! Whatever is done to a file, it is refused by name or gives pools that can be steered.

use proptest::prelude::*;

use super::*;
use crate::decide::Controller;
use crate::model::units::timestamp;
use crate::model::{Context, Measurement, Observation};
use crate::property::{damaged, seeded, with_odd_values};

const EVERY_SECTION: &str = r#"
control = { interval = "15s", stale_after = "1m" }
server = { listen = "127.0.0.1:0", allowed_hosts = ["scaler.example"], admin_token_file = "token" }
state = { url = "postgres://user@db.example/state", lease = "15s", instance = "one", decisions_kept = 9 }
keda = { listen = "127.0.0.1:9471" }
budget = { capacity = 64, resource = "cpu" }
placement = { migrations_per_hour = 4, hosts.node = { count = 8, cpu = 16, memory = 64, max_power = 350 } }

[pools.web]
concurrency = 4
dispatch = "random"
startup = "2m"
min_replicas = 0
max_replicas = 50
fallback_replicas = 2
scale_to_zero_after = "15m"
time_zone = "Europe/Berlin"
replica_size = { cpu = 2, memory = 4 }
budget = { priority = 1 }
floors = [{ replicas = 3, from = "09:00", to = "17:30", days = ["mon"] }]
events = [{ name = "sale", from = "2026-03-02 00:00", to = "2026-03-03 00:00", factor = 3 }]
classes.browse = { service_time = "250ms", service_cv = 0.5, sla = { within = "1s", probability = 0.95 } }
classes.pay = { service_time = "1s", sla = { within = "5s", probability = 0.9, window = "1h", windows_met = 0.9 } }
source = { type = "prometheus", url = "http://prometheus.example", window = "1m", history = "1d", timeout = "5s", max_concurrent_queries = 4, queries.arrival_rate = 'sum(rate(n{c="$class"}[$window]))' }
executors = [{ type = "webhook", url = "http://hook.example", timeout = "5s", repeat_every = "5m" }]

[pools.vms]
replica_size = { cpu = 1, memory = 1 }
classes.start.service_time = "10s"
admission = { delay_probability = 0.25, hold_time = "50s", retry_delay = "100s" }
executors = [{ type = "command", command = ["./resize", "{replicas}"] }, { type = "kubernetes", target = "Deployment/vms", dry_run = true }]

[pools.app]
replica_size = { cpu = 1, memory = 1 }
classes.user = { service_time = "1s", sla = { within = "4s", probability = 0.95 } }
sessions = { think_time = "10s", requests_per_session = 20, blocking_probability = 0.01 }
source = { type = "haproxy", socket = "admin.sock" }
executors = [{ type = "keda" }]
"#;

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, Path::new("p.toml")).map_err(|error| error.to_string())
}

fn assert_refused_or_steerable(text: &str) {
    let config = match parse(text) {
        Ok(config) => config,
        Err(error) => return assert!(error.starts_with("p.toml:"), "{error}"),
    };
    for PoolConfig { settings, .. } in config.pools.into_values() {
        let measured = Measurement {
            arrival_rate: Some(0.5),
            ..Measurement::default()
        };
        let classes = settings.classes.iter();
        let observation = Observation {
            classes: classes
                .map(|class| (class.name.clone(), measured.clone()))
                .collect(),
            ..Observation::default()
        };
        let mut controller = Controller::new(settings.clone());
        for tick in [0.0, 1.0] {
            let now = timestamp(1_772_442_000.0 + tick * settings.interval);
            controller.observe(now, &observation).unwrap();
            let replicas = controller.decide(now, &Context::default()).replicas;
            assert!((settings.min_replicas..=settings.max_replicas).contains(&replicas));
        }
    }
}

#[test]
fn the_sound_file_is_read() {
    assert_eq!(parse(EVERY_SECTION).unwrap().pools.len(), 3);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damaged_text(text in damaged(EVERY_SECTION)) {
        assert_refused_or_steerable(&text);
    }

    #[test]
    fn odd_values(file in with_odd_values(toml::from_str(EVERY_SECTION).unwrap())) {
        assert_refused_or_steerable(&toml::to_string(&file).unwrap());
    }
}
