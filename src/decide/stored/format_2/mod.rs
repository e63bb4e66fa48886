//! Format 2. Each field means what the live one of its name does; times are seconds.

mod capacity;
mod workload;

use serde::{Deserialize, Serialize};

use crate::forecast::packed;
use crate::forecast::stored::{Anchor, Average, Forecaster};
pub(crate) use capacity::*;
pub(crate) use workload::*;

#[derive(Serialize, Deserialize)]
pub(crate) struct Pool {
    pub cadence: Cadence,
    pub refused_fields: Vec<String>,
    pub latest: Option<LatestDecision>,
    pub groups: Vec<Group>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Cadence {
    pub latest: Option<f64>,
    pub spacing: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LatestDecision {
    pub time: f64,
    pub demand: u32,
    pub wanted: Vec<u32>,
    pub load: f64,
    pub forecast_load: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Group {
    pub name: Option<String>,
    pub estimator: Estimator,
    pub margin: Margin,
    pub governor: Governor,
    pub last_need: f64,
    pub priority_saving: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Estimator {
    pub classes: Vec<ClassEstimator>,
    pub replicas: Replicas,
    pub roughness: f64,
    pub unserved_work: f64,
    pub surprised_until: Option<f64>,
    pub window: Option<f64>,
    pub ready_log: ReadyLog,
    pub sample: LoadSample,
    pub trouble: TroubleWatch,
    pub overloaded_until: Option<f64>,
    pub curve: CurveEstimator,
    pub overruled: Option<Overruled>,
    pub disputed_for: f64,
    pub measured_startup: Option<f64>,
    #[serde(default)]
    pub refusal_hedge: f64,
    #[serde(default)]
    pub unserved_requests: f64,
    #[serde(default)]
    pub workload: WorkloadEstimators,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Replicas {
    pub asked: Option<u32>,
    pub influence: Influence,
    pub starting: Vec<(f64, u32)>,
    pub seen: Option<(f64, u32)>,
    pub shortfall: Option<(f64, u32)>,
    pub fewest_asked: Option<u32>,
    pub descent: Option<(f64, u32)>,
    pub starts: Starts,
    pub losses: Losses,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Influence {
    #[default]
    None,
    Limited,
    Raised,
    Full,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ClassEstimator {
    pub name: String,
    pub arrivals: Arrivals,
    pub offered: OfferedLoad,
    pub service_time: ServiceTime,
    pub service_is_inferred: bool,
    pub spread: Spread,
    pub slowdown: SlowdownGuard,
    pub in_flight: Option<f64>,
    pub queued: Option<f64>,
    pub response_time: Option<f64>,
    pub screen: Screen,
    #[serde(default)]
    pub depth: DepthLog,
    pub learnt: Option<LearntTimes>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Arrivals {
    pub forecaster: Forecaster,
    pub reading: Reading,
    pub latest: Option<Anchor>,
    pub jitter: Average,
    pub jumped: bool,
    pub recovering_until: Option<f64>,
    pub slump: Option<Anchor>,
    pub before_event: Option<Anchor>,
    pub last_arrival: Option<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reading {
    Unknown,
    Believed,
    Glitch { rate: f64, since: f64 },
    Recovering,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OfferedLoad {
    pub serving: f64,
    pub holding: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ServiceTime {
    pub guess: f64,
    pub mean: Average,
    pub run: Run,
    pub normal: Average,
    pub doubted_last: bool,
    pub scatter: Average,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub mean: Average,
    pub samples: u32,
    pub seconds: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Spread {
    pub requests: f64,
    pub slow: f64,
    pub expected: [f64; 18],
    pub ratio: f64,
    pub unfitted_requests: f64,
    pub fit: Option<SpreadFit>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SpreadFit {
    pub cv: f64,
    pub unexplained: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SlowdownGuard {
    pub trial: Option<SlowdownTrial>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SlowdownTrial {
    pub allowed: f64,
    pub replicas: u32,
    pub slowdown: f64,
    pub since: f64,
    pub grown_at: Option<f64>,
    pub widened: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Margin {
    pub promises: Vec<PromiseRecord>,
    pub price: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PromiseRecord {
    pub name: String,
    #[serde(default)]
    pub objective: Option<String>,
    pub sla: Option<Sla>,
    pub measured: SlaWindows,
    pub budget: ErrorBudget,
    pub recent_attainment: Average,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Sla {
    pub within: f64,
    pub probability: f64,
    pub window: f64,
    pub windows_met: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SlaWindows {
    pub slice: i64,
    pub slices: Vec<Tally>,
    #[serde(with = "packed")]
    pub verdicts: Vec<u8>,
    pub judged: u32,
    pub failed: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Tally {
    pub requests: f64,
    pub missed: f64,
    pub curable: f64,
    pub excused: f64,
    pub planned: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ErrorBudget {
    pub windows: SlaWindows,
    pub overspend: Overspend,
    pub usual_price: Average,
    pub spent_overall: Average,
    pub plan: Option<BudgetPlan>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Overspend {
    #[serde(with = "packed")]
    pub bins: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BudgetPlan {
    pub log_share: f64,
    pub scale: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Governor {
    pub damper: Damper,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Damper {
    pub wanted: Option<u32>,
    pub peaks: Vec<(f64, f64)>,
    pub has_news: bool,
}
