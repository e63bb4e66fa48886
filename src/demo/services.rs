//! How the demo's job queue and LLM server really work.

use jiff::Timestamp;

use crate::model::{PoolSettings, Workload};
use crate::simulate::{
    Balancer, ExporterKind, ExporterOptions, ServiceTruth, SimulatedPool, Tokens,
};

/// `None` for a pool of plain requests.
pub(super) fn simulated(
    settings: &PoolSettings,
    start: Timestamp,
    seed: u64,
) -> Option<SimulatedPool> {
    let (truth, kind) = match settings.workload() {
        Workload::Requests => return None,
        Workload::Jobs => (workers(), ExporterKind::Broker),
        Workload::Tokens => (llm_server(), ExporterKind::Llm),
    };
    let exporter = ExporterOptions {
        kind,
        ..ExporterOptions::default()
    };
    Some(SimulatedPool::real(
        settings, &truth, &exporter, start, seed,
    ))
}

fn workers() -> ServiceTruth {
    ServiceTruth {
        work: 20.0,
        cv: 0.8,
        cores: 4.0,
        threads: 4,
        prefetch: 2,
        balancer: Balancer::Shared,
        startup: 75.0,
        startup_cv: 0.15,
        ..ServiceTruth::default()
    }
}

fn llm_server() -> ServiceTruth {
    ServiceTruth {
        work: 8.0,
        cv: 0.7,
        threads: 48,
        tokens: Some(Tokens {
            time: 0.02,
            time_per_request: 0.000_8,
            prompt: 900.0,
            prefill: 0.15,
        }),
        balancer: Balancer::LeastRequest,
        startup: 300.0,
        startup_cv: 0.1,
        timeout: Some(300.0),
        ..ServiceTruth::default()
    }
}
