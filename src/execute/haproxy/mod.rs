//! Steers HAProxy: server slots for s(t), and a map for n(t) and the priority order.

mod pdp;
mod slots;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::Semaphore;

use self::pdp::Pdp;
use super::ownership::Ownership;
use super::{Executor, Order, Report, Setback};
use crate::config::executor::{Enforced, HaproxyConfig};
use crate::model::units::{counted, epoch_seconds};
use crate::model::{Dispatch, Execution, PoolSettings};
use crate::outbound::Outbound;
use crate::outbound::haproxy::{Backend, HaproxyError};

const PDP_REFRESH: f64 = 1.0;

pub(super) struct Haproxy {
    config: HaproxyConfig,
    gate: Arc<Semaphore>,
    pdp: Option<Pdp>,
    ownership: Ownership,
    process: String,
}

impl Haproxy {
    pub(super) fn new(config: &HaproxyConfig, outbound: &Outbound) -> Self {
        let subscribe = |ring: &String| outbound.subscribe(&config.socket, ring, [&config.backend]);
        Self {
            config: config.clone(),
            gate: config.socket.gate(outbound),
            pdp: config.ring.as_ref().map(subscribe).map(Pdp::new),
            ownership: Ownership::default(),
            process: String::new(),
        }
    }

    fn enforces(&self, what: Enforced) -> bool {
        self.config.enforce.contains(&what)
    }

    async fn steer(&mut self, order: &Order) -> Result<Report, Setback> {
        self.ownership.begin(order);
        let process = self.config.socket.process().await?;
        if process != self.process {
            self.process = process;
            self.ownership.forget();
        }
        let mut backend = self.config.socket.backend(&self.config.backend).await?;
        let mut report = Report::DONE;
        if self.enforces(Enforced::Replicas) {
            report = self.set_slots(order, &mut backend).await?;
        }
        let mut entries = Vec::new();
        if self.enforces(Enforced::AdmissionLimit) && order.decision.apply {
            // HAProxy's rule stops refusing once this has passed, so a limit cannot outlive the daemon.
            let until = epoch_seconds(order.decision.time)
                + order.settings.stale_after
                + order.settings.interval;
            entries.push((
                "limit".to_owned(),
                order.decision.admission_limit.to_string(),
            ));
            entries.push(("limit_until".to_owned(), until.ceil().to_string()));
        }
        let mut flaw = Ok(());
        if self.enforces(Enforced::Priority) && !order.is_paused() {
            let live = self.pdp.as_mut().map(|pdp| pdp.order(&order.settings));
            let live = live.transpose().map_err(|cause| flaw = Err(cause));
            let classes = live.ok().flatten().flatten();
            let classes = classes
                .as_ref()
                .unwrap_or(&order.decision.allocation.priority);
            let entry = |(rank, class): (usize, _)| (format!("priority/{class}"), rank.to_string());
            entries.extend(classes.iter().enumerate().map(entry));
            flaw = flaw.and(backend.check_shared_queue(&order.settings));
        }
        self.write_map(&entries).await?;
        if let (Err(cause), Execution::Done) = (flaw, &report.result) {
            report.result = Execution::Failed(cause.to_string());
        }
        Ok(report)
    }

    async fn set_slots(
        &mut self,
        order: &Order,
        backend: &mut Backend,
    ) -> Result<Report, HaproxyError> {
        let name = &self.config.backend;
        let usable = backend.slots.iter().filter(|slot| !slot.withheld).count() as u32;
        let wanted = self.ownership.see(order, slots::enabled(&backend.slots));
        if let Some(wanted) = wanted {
            self.ownership.writing(wanted.min(usable));
            let changes = slots::arrange(&mut backend.slots, wanted);
            let command = |(slot, state)| format!("set server {name}/{slot} state {state}");
            let commands: Vec<_> = changes.into_iter().map(command).collect();
            self.config.socket.change(&commands).await?;
            self.ownership.wrote(wanted.min(usable));
        }
        Ok(Report {
            result: match wanted.filter(|wanted| *wanted > usable) {
                Some(wanted) => Execution::Failed(too_few_slots(name, usable, wanted)),
                None => self.ownership.verdict(),
            },
            // HAProxy starts with every slot enabled, workers or not, which is nobody's request.
            requested: wanted.map(|wanted| wanted.min(usable)),
            ready: Some(backend.ready()),
            ..Report::DONE
        })
    }

    /// `add map` would add a second entry for a key that is there, and `set map` adds none.
    async fn write_map(&self, entries: &[(String, String)]) -> Result<(), HaproxyError> {
        let (socket, backend) = (&self.config.socket, &self.config.backend);
        let Some(map) = &self.config.map else {
            return Ok(());
        };
        let command =
            |verb, (key, value): &(_, _)| format!("{verb} map {map} {backend}/{key} {value}");
        let updates: Vec<_> = entries.iter().map(|entry| command("set", entry)).collect();
        let mut additions = Vec::new();
        for (entry, reply) in entries.iter().zip(socket.run(&updates).await?) {
            if reply.contains("not found") {
                additions.push(command("add", entry));
            } else if !reply.is_empty() {
                return Err(socket.refusal(&command("set", entry), &reply));
            }
        }
        socket.change(&additions).await
    }

    async fn try_out(&self, pool: &PoolSettings) -> Result<String, Setback> {
        let (socket, name) = (&self.config.socket, &self.config.backend);
        let backend = socket.backend(name).await?;
        let replies = socket
            .run(&["show cli level".to_owned(), "show map".to_owned()])
            .await?;
        if replies[0].trim() != "admin" {
            return Err(HaproxyError::ReadOnly(socket.clone()).into());
        }
        if let Some(map) = &self.config.map
            && !replies[1].contains(&format!("({map})"))
        {
            let (socket, map) = (socket.clone(), map.clone());
            return Err(HaproxyError::UnusedMap { socket, map }.into());
        }
        if let Some(ring) = &self.config.ring {
            socket.check_ring(ring).await?;
        }
        if pool.dispatch == Dispatch::Shared {
            backend.check_shared_queue(pool)?;
        }
        let slots = backend.slots.len() as u32;
        let mut found = format!(
            "Backend {name} has {}; {} serve.",
            counted(slots, "slot"),
            backend.ready()
        );
        if self.enforces(Enforced::Replicas) && slots < pool.max_replicas {
            found += &format!("\nThat is fewer than max_replicas, {}.", pool.max_replicas);
        }
        Ok(found)
    }
}

fn too_few_slots(backend: &str, usable: u32, wanted: u32) -> String {
    format!(
        "backend {backend} has {} out of maintenance, and {wanted} are needed; add servers, or lower max_replicas",
        counted(usable, "slot")
    )
}

impl Executor for Haproxy {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(self.steer(order))
    }

    fn probe<'a>(&'a mut self, pool: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(self.try_out(pool))
    }

    fn refresh_after(&self, _: &Order) -> Option<f64> {
        self.pdp.is_some().then_some(PDP_REFRESH)
    }

    fn gate(&self) -> Option<Arc<Semaphore>> {
        Some(Arc::clone(&self.gate))
    }
}
