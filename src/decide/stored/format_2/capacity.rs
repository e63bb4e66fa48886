//! Format 2's types for what is learnt of a service's capacity.

use serde::{Deserialize, Serialize};

use crate::forecast::stored::Average;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Screen {
    pub peak_in_flight: f64,
    pub stuck_since: Option<f64>,
    pub usual: Option<f64>,
    pub too_quick_since: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ReadyLog {
    pub changes: Vec<(f64, u32)>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct LoadSample {
    pub length: f64,
    pub weight: f64,
    pub replicas: Average,
    pub fewest: Option<u32>,
    pub most: u32,
    pub young: [Average; 4],
    pub cpu: Average,
    pub classes: Vec<ClassSample>,
    #[serde(default)]
    pub objectives: Vec<ObjectiveSample>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ObjectiveSample {
    pub missed: Average,
    pub time: Average,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ClassSample {
    pub rate: Average,
    pub demand: Average,
    pub failed: Average,
    pub missed: Average,
    pub response_time: Average,
    pub service_time: Average,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct TroubleWatch {
    pub recent: MeanLevel,
    pub chronic: Average,
    pub episode: Option<Episode>,
    pub accepted: Option<(Futility, f64)>,
    pub has_been_well: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Episode {
    pub is_acute: bool,
    pub weight: f64,
    pub origin: f64,
    pub base: Level,
    pub latest: Level,
    pub trial: MeanLevel,
    pub trial_misses: f64,
    pub wanted: Option<f64>,
    pub futile: Option<Futility>,
    pub has_helped: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Level {
    pub replicas: f64,
    pub demand: f64,
    pub goodput: f64,
    pub response_time: f64,
    pub busy: f64,
    pub missed: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct MeanLevel {
    pub means: [Average; 6],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Futility {
    pub from: f64,
    pub to: f64,
    pub demand: f64,
    pub retry_at: f64,
    pub pause: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Starts {
    pub awaited: Vec<(f64, u32)>,
    pub took: Vec<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Losses {
    pub harmful: Average,
    pub latest: Option<(f64, f64)>,
    pub has_hurt: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Overruled {
    pub concurrency: u32,
    pub is_shared: bool,
    pub agreed_for: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct CurveEstimator {
    pub costs: Costs,
    pub is_timed: bool,
    pub points: Points,
    pub fit: Option<Fit>,
    pub calibrations: Vec<(Calibration, Option<f64>)>,
    pub warm_up: WarmUp,
    pub proved: Option<f64>,
    pub first: Option<Point>,
    pub setbacks: Setbacks,
    pub shift: ShiftWatch,
    pub changed: Option<(f64, f64)>,
    pub unfitted: f64,
    pub unfitted_for: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Setbacks {
    pub held: Vec<Point>,
    pub is_explained: bool,
    pub follows_descent: bool,
    pub avoided: Option<Avoided>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Avoided {
    pub load: f64,
    pub until: f64,
    pub length: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Points {
    pub all: Vec<Point>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Point {
    pub weight: f64,
    pub requests: f64,
    pub load: f64,
    pub replicas: f64,
    pub log_time: f64,
    pub scatter: f64,
    pub failed: f64,
    pub missed: Vec<Average>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Fit {
    pub capacity: f64,
    pub range: (f64, f64),
    pub pooling: Pooling,
    pub log_base: f64,
    pub base_error: f64,
    pub background: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Pooling {
    PerReplica(f64),
    Shared(f64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub fitted: (f64, f64),
    pub prior: (f64, f64),
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ShiftWatch {
    pub runs: [(f64, Average); 2],
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Costs {
    pub classes: Vec<Cost>,
    pub cpu: Option<CpuUse>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Cost {
    pub time: f64,
    pub work: f64,
    pub rate: Average,
    pub timed: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CpuUse {
    pub per_work: f64,
    pub covariance: Vec<f64>,
    pub scatter: Average,
    pub unseen_for: f64,
    pub shift: ShiftWatch,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct WarmUp {
    pub deficits: [f64; 4],
    pub evidence: [f64; 4],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LearntTimes {
    pub work: f64,
    pub unloaded: f64,
    pub is_measured: bool,
}
