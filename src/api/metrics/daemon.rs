//! The metrics of the daemon as a whole.

use super::Scrape;
use crate::api::AppState;
use crate::datacentre::hosting::HostsView;
use crate::model::units::epoch_seconds;

pub(super) fn write(scrape: &mut Scrape, app: &AppState) {
    let status = app.daemon.status();
    scrape.metric("build_info", "Always 1.", |samples| {
        samples.add(&[("version", &status.version)], true);
    });
    scrape.single(
        "start_time_seconds",
        "When this instance started.",
        epoch_seconds(status.started_at),
    );
    scrape.single("pools", "Pools in the configuration.", status.pools);
    scrape.single(
        "leader",
        "Whether this instance executes decisions.",
        status.leadership.is_leader,
    );
    scrape.single(
        "leader_fence",
        "The leader's fencing number.",
        status.leadership.fence,
    );
    scrape.single(
        "store_up",
        "Whether the database works.",
        status.store.healthy,
    );
    scrape.single(
        "store_failures_total",
        "Failed uses of the database.",
        status.store.failures,
    );
    scrape.metric(
        "set_aside_records",
        "Stored records that could not be read in the last seven days.",
        |samples| {
            for entry in app.daemon.set_aside() {
                let label = entry.pool.as_deref().map(|pool| ("pool", pool));
                samples.add(label.as_slice(), entry.records);
            }
        },
    );
    scrape.single(
        "config_reload_ok",
        "Whether the latest reload was taken.",
        status.reload.error.is_none(),
    );
    scrape.single(
        "kubernetes_watch_up",
        "Whether SlaAutoscalers can be watched.",
        app.daemon.follows_declared(),
    );

    let ticks = &status.control_loop;
    scrape.single(
        "interval_seconds",
        "The time between a pool's ticks.",
        ticks.interval,
    );
    scrape.single("ticks_total", "Decisions made, for all pools.", ticks.ticks);
    scrape.single(
        "late_ticks_total",
        "Ticks that began over a tenth of the interval late.",
        ticks.late_ticks,
    );
    scrape.single(
        "tick_lateness_seconds_total",
        "The time by which ticks began late.",
        ticks.lateness,
    );
    scrape.single(
        "decide_seconds_total",
        "The time spent on learning and deciding.",
        ticks.decide_time,
    );

    if let Some(view) = app.daemon.hosts() {
        hosts(scrape, &view);
    }
    scrape.metric("http_requests_total", "Replies sent.", |samples| {
        for ((route, status), count) in app.requests.counts().iter() {
            samples.add(&[("route", route), ("status", &status.to_string())], *count);
        }
    });
}

fn hosts(scrape: &mut Scrape, view: &HostsView) {
    scrape.single("hosts", "Hosts in the inventory.", view.hosts.len());
    scrape.single("hosts_used", "Hosts that hold a replica.", view.hosts_used);
    scrape.single(
        "hosts_power_watts",
        "Modelled power, with empty hosts asleep.",
        view.watts,
    );
    scrape.single(
        "hosts_energy_joules_total",
        "Modelled energy.",
        view.energy_joules,
    );
    scrape.single(
        "hosts_imbalance",
        "The summed variances of the hosts' utilisation.",
        view.balance.data_centre_imbalance,
    );
    scrape.single(
        "hosts_migrations_total",
        "Replicas moved between hosts.",
        view.migrations,
    );
    scrape.single(
        "unplaced_replicas",
        "Replicas that fit on no host.",
        view.unplaced,
    );
}
