//! The forecaster's stored form, in formats 1 and 2. It is frozen, but for new fields with
//! `#[serde(default)]`: any other change needs new types, a new format and a migration.

use serde::{Deserialize, Serialize};

use super::packed;

#[derive(Serialize, Deserialize)]
pub(crate) struct Forecaster {
    pub timing: Timing,
    pub latest: Option<f64>,
    pub observed: f64,
    pub levels: [Average; 6],
    pub history: History,
    pub shape: Shape,
    pub horizons: [Horizon; 3],
    #[serde(default)]
    pub cycle: Cycle,
    #[serde(default)]
    pub floors: [f64; 3],
    #[serde(default)]
    pub rise: Option<Pattern>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Pattern {
    Daily,
    Weekly,
    Every(f64),
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Cycle {
    pub minutes: History,
    pub searched: i64,
    #[serde(with = "packed")]
    pub profile: Vec<f32>,
    pub levels: [Average; 6],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Timing {
    pub interval: f64,
    pub startup: f64,
    pub span: f64,
    #[serde(default)]
    pub window: Option<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Average {
    pub sum: f64,
    pub weight: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Anchor {
    pub time: f64,
    pub rate: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct History {
    pub open_slot: i64,
    pub open: Average,
    #[serde(with = "packed")]
    pub closed: Vec<u16>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Shape {
    pub mismatch: [Average; 21],
    pub slot: i64,
    pub window: Vec<Usual>,
    pub has_days: bool,
    pub has_kindred_days: bool,
    pub has_hours: bool,
    #[serde(default)]
    pub weekly_shares: [Average; 2],
    #[serde(default)]
    pub is_weekly: bool,
    #[serde(default)]
    pub is_holiday: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Usual {
    pub daily: f32,
    pub raw: f32,
    pub doubt: f32,
    pub hourly: f32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub ahead: f64,
    pub mean: Regression<17, 153>,
    pub error: Regression<11, 66>,
    #[serde(default)]
    pub plain_share: Average,
    pub errors: [Average; 3],
    pub typical_root: Average,
    pub tested: f64,
    pub trials: Vec<Trial>,
    pub last_trial: Option<f64>,
    pub root: f64,
    pub deviation: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Trial {
    pub starts: f64,
    pub level: f32,
    #[serde(with = "packed")]
    pub signals: [f32; 17],
    #[serde(with = "packed")]
    pub warnings: [f32; 11],
    pub root: f32,
    pub deviation: f32,
    #[serde(default)]
    pub rivals: (f32, f32),
    pub rate: Average,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Regression<const FEATURES: usize, const PAIRS: usize> {
    #[serde(with = "packed")]
    pub prior: [f64; FEATURES],
    pub prior_weight: f64,
    pub non_negative: bool,
    #[serde(with = "packed")]
    pub products: [f64; PAIRS],
    #[serde(with = "packed")]
    pub responses: [f64; FEATURES],
    #[serde(with = "packed")]
    pub weights: [f64; FEATURES],
}
