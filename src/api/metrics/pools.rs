//! The metrics that have a `pool` label.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Samples, Scrape, Value, label};
use crate::daemon::{ExecutorHealth, ExecutorState, PoolStatus};
use crate::model::{ClassState, Decision, LearningStage, LearntService, ObjectiveState, Sla};

pub(super) fn write(scrape: &mut Scrape, pools: &[Arc<PoolStatus>], now: Timestamp) {
    let mut each = Each { scrape, pools };
    load_and_size(&mut each);
    explanation(&mut each);
    classes(&mut each);
    objectives(&mut each);
    learnt(&mut each);
    queues_and_batches(&mut each);
    health(&mut each, now);
}

fn load_and_size(each: &mut Each) {
    each.pool("load", "The offered load, in busy servers.", |pool| {
        pool.state.load
    });
    each.pool(
        "forecast_load",
        "The offered load expected one start-up time ahead.",
        |pool| pool.state.forecast_load,
    );
    each.decision(
        "servers",
        "s(t): the servers that the expected load needs.",
        |decision| decision.servers,
    );
    each.decision(
        "admission_limit",
        "n(t): the most requests, or users, to hold at once.",
        |decision| decision.admission_limit,
    );
    each.decision("replicas", "The replicas decided on.", |decision| {
        decision.replicas
    });
    each.pool("ready_replicas", "The replicas that serve.", |pool| {
        pool.state.ready
    });
    each.pool("min_replicas", "The configured minimum.", |pool| {
        pool.settings.min_replicas
    });
    each.pool("max_replicas", "The configured maximum.", |pool| {
        pool.settings.max_replicas
    });
    each.pool("grant_replicas", "An arbiter's cap.", |pool| {
        pool.grant.as_ref().map(|grant| grant.replicas)
    });
    each.pool(
        "budget_replicas",
        "The pool's share of the budget.",
        |pool| pool.budget,
    );
    each.decision(
        "applying",
        "Whether the latest decision is to be carried out.",
        |decision| decision.apply,
    );
    each.pool(
        "dry_run",
        "Whether no executor sets the replica count.",
        |pool| pool.dry_run,
    );
    each.part(
        "group_replicas",
        "The replicas of one group of classes.",
        "group",
        |decision| {
            decision
                .groups
                .iter()
                .map(|group| (group.name.clone(), group.replicas))
                .collect::<Vec<_>>()
        },
    );
}

fn explanation(each: &mut Each) {
    each.part(
        "replicas_by_cause",
        "The replicas decided on, by cause.",
        "cause",
        |decision| {
            let parts = decision.breakdown;
            [
                ("load_now", parts.load_now),
                ("forecast", parts.forecast),
                ("margin", parts.margin),
                ("backlog", parts.backlog),
                ("held", parts.held),
                ("limit", parts.limit),
            ]
        },
    );
    each.part(
        "allocation_servers",
        "The servers that each way of sharing needs.",
        "option",
        |decision| {
            let options = decision.allocation.options;
            [
                ("shared", options.shared),
                ("dedicated", options.dedicated),
                ("best", options.best),
                ("hol", options.hol),
                ("pdp", options.pdp),
            ]
        },
    );
    each.part(
        "priority_rank",
        "A class's place in the order of service; 1 is first.",
        "class",
        |decision| {
            decision
                .allocation
                .priority
                .clone()
                .into_iter()
                .zip(1_u32..)
        },
    );
    each.part(
        "warning",
        "1 while the latest decision has this warning.",
        "code",
        |decision| {
            let codes = decision.reasons.iter().map(|reason| reason.code());
            let warnings: BTreeSet<_> = codes.filter(|code| code.is_warning()).collect();
            warnings.into_iter().map(|code| (label(code), true))
        },
    );
    each.metric(
        "override",
        "1 while the pool is pinned or paused.",
        |samples, pool| {
            if let Some(manual) = &pool.manual {
                samples.add(&[("pool", &pool.name), ("mode", &label(manual.mode))], true);
            }
        },
    );
}

fn classes(each: &mut Each) {
    each.class("arrival_rate", "Requests per second.", |class| {
        class.arrival_rate
    });
    each.class(
        "service_time_seconds",
        "The learnt mean service time.",
        |class| class.service_time,
    );
    each.class(
        "response_time_seconds",
        "The measured mean response time.",
        |class| class.response_time,
    );
    each.class(
        "attainment_ratio",
        "The share answered in time, over the SLA's window.",
        |class| class.attainment,
    );
    each.class(
        "predicted_attainment_ratio",
        "The share that the model expects in time.",
        |class| class.predicted_attainment,
    );
    each.class(
        "error_budget_left_ratio",
        "The unspent share of the windows that may fail.",
        |class| class.error_budget_left,
    );
    each.sla(
        "sla_target_ratio",
        "The share that the SLA wants answered in time.",
        |sla| sla.probability,
    );
    each.sla("sla_within_seconds", "The SLA's response time.", |sla| {
        sla.within
    });
}

fn objectives(each: &mut Each) {
    each.objective(
        "objective_target_ratio",
        "The share that the objective wants in time.",
        |sla, _| sla.probability,
    );
    each.objective(
        "objective_within_seconds",
        "The objective's time.",
        |sla, _| sla.within,
    );
    each.objective(
        "objective_mean_seconds",
        "The latest mean of that time.",
        |_, state| state?.mean,
    );
    each.objective(
        "objective_attainment_ratio",
        "The share in time, over the objective's window.",
        |_, state| state?.attainment,
    );
    each.objective(
        "objective_predicted_attainment_ratio",
        "The share that the model expects in time.",
        |_, state| state?.predicted_attainment,
    );
    each.objective(
        "objective_error_budget_left_ratio",
        "The unspent share of the windows that may fail.",
        |_, state| state?.error_budget_left,
    );
}

fn queues_and_batches(each: &mut Each) {
    each.learnt(
        "replica_prefetch",
        "The jobs that a replica holds for each that it works on.",
        |group| group.queue?.prefetch,
    );
    each.learnt(
        "usable_replicas",
        "More replicas than this were seen to get no more done.",
        |group| group.queue?.usable_replicas,
    );
    each.learnt(
        "change_pause_seconds",
        "The pause that each change of the count costs.",
        |group| Some(group.queue?.change_pause),
    );
    each.learnt(
        "replica_batch",
        "The mean number of requests in a replica's batch.",
        |group| group.batching?.batch,
    );
    each.learnt(
        "token_time_seconds",
        "The time for each token of a request that is alone.",
        |group| Some(group.batching?.token_time.value),
    );
    each.learnt(
        "token_time_per_request_seconds",
        "What each further request in the batch adds to that.",
        |group| Some(group.batching?.token_time_per_request.value),
    );
}

fn learnt(each: &mut Each) {
    each.learnt(
        "learning_stage",
        "0 is waiting for measurements, 1 exploring, 2 known.",
        |group| match group.stage {
            LearningStage::Waiting => 0_u32,
            LearningStage::Exploring => 1,
            LearningStage::Known => 2,
        },
    );
    each.learnt(
        "replica_arrival_rate",
        "Requests per second on each ready replica.",
        |group| group.rate_per_replica,
    );
    each.learnt(
        "replica_capacity",
        "The requests per second that one replica carries within the SLAs.",
        |group| Some(group.capacity?.value),
    );
    each.learnt(
        "replica_capacity_low",
        "The most of that capacity that has been seen to go well.",
        |group| Some(group.capacity?.low),
    );
    each.learnt(
        "replica_capacity_high",
        "The lowest rate above that capacity that has been seen to miss.",
        |group| group.capacity?.high,
    );
    each.learnt(
        "replica_concurrency",
        "The requests at once that keep one replica fully busy.",
        |group| Some(group.concurrency?.value),
    );
    each.learnt(
        "replica_startup_seconds",
        "The measured time from asking for a replica until it is ready.",
        |group| Some(group.startup?.value),
    );
    each.metric(
        "request_cost_replica_seconds",
        "The time of a whole replica that one request takes.",
        |samples, pool| {
            for (class, learnt) in learning(pool).flat_map(|group| &group.classes) {
                samples.add(&[("pool", &pool.name), ("class", class)], learnt.cost);
            }
        },
    );
}

/// A pool that states its capacity has nothing to say until it has measured something.
fn learning(pool: &PoolStatus) -> impl Iterator<Item = &LearntService> {
    (pool.state.learnt.iter()).filter(|group| {
        pool.settings.learns_capacity()
            || group.stage != LearningStage::Waiting
            || group.startup.is_some()
    })
}

fn health(each: &mut Each, now: Timestamp) {
    let age = |time: Timestamp| (now - time).as_secs_f64().max(0.0);
    each.pool(
        "observation_age_seconds",
        "The age of the latest usable observation.",
        |pool| pool.state.observed_at.map(age),
    );
    each.decision(
        "decision_age_seconds",
        "The age of the latest decision.",
        |decision| age(decision.time),
    );
    each.pool(
        "source_up",
        "Whether fresh data arrives and no query is at fault.",
        |pool| pool.source.healthy,
    );
    each.pool(
        "source_duration_seconds",
        "The time that the latest reading took.",
        |pool| pool.source.duration,
    );
    each.pool(
        "source_readings_total",
        "Readings and pushed observations.",
        |pool| pool.source.readings,
    );
    each.pool(
        "source_failures_total",
        "Readings with a fault, and rejected observations.",
        |pool| pool.source.failures,
    );
    each.executor(
        "executor_up",
        "Whether the latest decision was carried out.",
        |executor| {
            (executor.state != ExecutorState::Pending)
                .then_some(executor.state == ExecutorState::Ok)
        },
    );
    each.executor(
        "executor_attempts_total",
        "Tries to carry out a decision.",
        |executor| executor.attempts,
    );
    each.executor(
        "executor_failures_total",
        "Tries that failed.",
        |executor| executor.failures,
    );
}

/// Writes a metric with a sample for each pool, or for each of some part of a pool.
struct Each<'a> {
    scrape: &'a mut Scrape,
    pools: &'a [Arc<PoolStatus>],
}

impl Each<'_> {
    fn metric(&mut self, name: &str, help: &str, add: impl Fn(&mut Samples, &PoolStatus)) {
        let fill = |samples: &mut Samples| self.pools.iter().for_each(|pool| add(samples, pool));
        self.scrape.metric(name, help, fill);
    }

    fn pool<V: Value>(&mut self, name: &str, help: &str, value: impl Fn(&PoolStatus) -> V) {
        self.metric(name, help, |samples, pool| {
            samples.add(&[("pool", &pool.name)], value(pool))
        });
    }

    fn decision<V: Value>(&mut self, name: &str, help: &str, value: impl Fn(&Decision) -> V) {
        self.pool(name, help, |pool| pool.decision.as_deref().map(&value));
    }

    fn part<P, L, V>(&mut self, name: &str, help: &str, kind: &str, parts: impl Fn(&Decision) -> P)
    where
        P: IntoIterator<Item = (L, V)>,
        L: AsRef<str>,
        V: Value,
    {
        self.metric(name, help, |samples, pool| {
            for (part, value) in pool.decision.as_deref().into_iter().flat_map(&parts) {
                samples.add(&[("pool", &pool.name), (kind, part.as_ref())], value);
            }
        });
    }

    fn class<V: Value>(&mut self, name: &str, help: &str, value: impl Fn(&ClassState) -> V) {
        self.metric(name, help, |samples, pool| {
            for (class, state) in &pool.state.classes {
                samples.add(&[("pool", &pool.name), ("class", class)], value(state));
            }
        });
    }

    fn learnt<V: Value>(&mut self, name: &str, help: &str, value: impl Fn(&LearntService) -> V) {
        self.metric(name, help, |samples, pool| {
            for learnt in learning(pool) {
                let of_pool = ("pool", pool.name.as_str());
                match &learnt.group {
                    Some(group) => samples.add(&[of_pool, ("group", group)], value(learnt)),
                    None => samples.add(&[of_pool], value(learnt)),
                }
            }
        });
    }

    fn sla(&mut self, name: &str, help: &str, value: impl Fn(Sla) -> f64) {
        self.metric(name, help, |samples, pool| {
            for (class, status) in pool.slas.iter() {
                samples.add(
                    &[("pool", &pool.name), ("class", class)],
                    status.sla.map(&value),
                );
            }
        });
    }

    fn objective<V: Value>(
        &mut self,
        name: &str,
        help: &str,
        value: impl Fn(&Sla, Option<&ObjectiveState>) -> V,
    ) {
        self.metric(name, help, |samples, pool| {
            for class in &pool.settings.classes {
                let state = pool.state.classes.get(&class.name);
                for (objective, sla) in &class.objectives {
                    let labels = [
                        ("pool", &*pool.name),
                        ("class", &class.name),
                        ("objective", objective.name()),
                    ];
                    let state = state.and_then(|state| state.objectives.get(objective));
                    samples.add(&labels, value(sla, state));
                }
            }
        });
    }

    fn executor<V: Value>(&mut self, name: &str, help: &str, value: impl Fn(&ExecutorHealth) -> V) {
        self.metric(name, help, |samples, pool| {
            for executor in pool.executors.iter() {
                samples.add(
                    &[("pool", &pool.name), ("executor", &executor.name)],
                    value(executor),
                );
            }
        });
    }
}
