//! The service behind every pool: replicas that follow the decisions, and slow down under load.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

/// Requests per second at the daily peak. The pools take these in turn.
pub const PEAKS: [f64; 4] = [40.0, 100.0, 500.0, 2_000.0];
pub const CLASS_FIELDS: [&str; 3] = ["arrival_rate", "response_time", "attainment"];
pub const POOL_FIELDS: [&str; 2] = ["ready", "cpu"];

const CORES: f64 = 2.0;
/// The seconds that a request computes, and those that it waits for others.
const WORK: f64 = 0.1;
const PAUSE: f64 = 0.05;
const STARTUP: i64 = 120;
/// Past this, a replica refuses work and gets no slower.
const BUSIEST: f64 = 0.98;

/// Times are seconds since the epoch.
#[derive(Clone)]
pub struct Service {
    /// The counts of the last start-up time, and the one before them.
    orders: VecDeque<(i64, u32)>,
}

impl Service {
    /// Half busy at the peak.
    pub fn new(pool: usize) -> Self {
        let replicas = 2.0 * PEAKS[pool % PEAKS.len()] * WORK / CORES;
        Self {
            orders: [(0, replicas.ceil() as u32)].into(),
        }
    }

    pub fn order(&mut self, time: i64, replicas: u32) {
        self.orders.push_back((time, replicas));
    }

    fn ready(&mut self, time: i64) -> f64 {
        while self
            .orders
            .get(1)
            .is_some_and(|next| next.0 <= time - STARTUP)
        {
            self.orders.pop_front();
        }
        self.orders
            .iter()
            .map(|order| order.1)
            .min()
            .unwrap()
            .into()
    }

    /// The load is a daily wave with noise, and each replica is an M/M/2 queue.
    pub fn measured(&mut self, field: &str, pool: usize, time: i64) -> f64 {
        let mut random = SplitMix64::seed_from_u64((time as u64) << 20 | pool as u64);
        let mut noise = || 1.0 + random.random_range(-0.05..0.05);
        let wave = 0.6 + 0.4 * (TAU * time as f64 / 86_400.0).sin();
        let rate = PEAKS[pool % PEAKS.len()] * wave * noise();
        let ready = self.ready(time);
        let busy = (rate * WORK / (CORES * ready)).min(BUSIEST);
        let response = (PAUSE + WORK / (1.0 - busy * busy)) * noise();
        match field {
            "arrival_rate" => rate,
            "response_time" => response,
            // Of exponential times, within the SLA's one second.
            "attainment" => 1.0 - (-1.0 / response).exp(),
            "ready" => ready,
            _ => busy * CORES * ready * noise(),
        }
    }
}
