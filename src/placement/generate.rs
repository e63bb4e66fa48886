//! Hosts and VMs of the chapter's types, drawn from a seed.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::machines::{Host, Resources, Vm};

/// A set of host and VM types.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
#[schema(as = MachineTypes)]
pub(crate) enum Types {
    /// Tables 11.1 and 11.2: eight EC2 types, and hosts twice the largest VM of each family.
    #[default]
    Ec2,
    /// Section 11.5.1: sizes that do not divide evenly. Three of the VM types fit no host.
    Uneven,
}

impl Types {
    fn hosts(self) -> [Resources; 3] {
        match self {
            Self::Ec2 => [
                [16.0, 30.0, 3380.0],
                [52.0, 136.8, 3380.0],
                [40.0, 14.0, 3380.0],
            ],
            Self::Uneven => [
                [6.0, 8.0, 1000.0],
                [12.0, 16.0, 1000.0],
                [18.0, 32.0, 1000.0],
            ],
        }
    }

    fn vms(self) -> [Resources; 8] {
        let ec2 = [
            [1.0, 1.7, 160.0],
            [4.0, 7.5, 850.0],
            [8.0, 15.0, 1690.0],
            [6.5, 17.1, 420.0],
            [13.0, 34.2, 850.0],
            [26.0, 68.4, 1690.0],
            [5.0, 1.7, 350.0],
            [20.0, 7.0, 1690.0],
        ];
        match self {
            Self::Ec2 => ec2,
            Self::Uneven => ec2.map(|[cpu, memory, _]| [cpu, memory, 100.0]),
        }
    }
}

/// How VMs' lengths are drawn.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
#[schema(as = DurationDistribution)]
pub(crate) enum Lengths {
    #[default]
    Exponential,
    /// From zero to twice the mean.
    Uniform,
}

/// Hosts and VMs to generate. Durations are seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = GeneratedWorkload)]
pub(crate) struct Workload {
    /// How many hosts, of the three types in turn.
    pub hosts: usize,
    /// How many VMs, with equal numbers of the eight types in random order.
    pub vms: usize,
    pub types: Types,
    pub data_centres: usize,
    /// The mean time between Poisson arrivals. Absent, about one VM runs for each host.
    pub interarrival: Option<f64>,
    pub mean_duration: f64,
    /// Longer VMs are cut to this.
    pub max_duration: Option<f64>,
    pub durations: Lengths,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            hosts: 100,
            vms: 1_000,
            types: Types::Ec2,
            data_centres: 1,
            interarrival: None,
            mean_duration: 4.0 * 3_600.0,
            max_duration: None,
            durations: Lengths::Exponential,
        }
    }
}

impl Workload {
    pub(crate) fn hosts(&self) -> Vec<Host> {
        let host = |index: usize| {
            let [cpu, memory, bandwidth] = self.types.hosts()[index % 3];
            let data_centre = (self.data_centres > 1)
                .then(|| format!("dc-{}", index * self.data_centres / self.hosts + 1));
            Host {
                id: format!("host-{}", index + 1),
                cpu,
                memory,
                bandwidth: Some(bandwidth),
                data_centre,
                ..Host::default()
            }
        };
        (0..self.hosts).map(host).collect()
    }

    pub(crate) fn vms(&self, seed: u64) -> Vec<Vm> {
        // The jump keeps these draws apart from those of the random policy, which has the same seed.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        random.jump();
        let mut sizes: Vec<Resources> = self
            .types
            .vms()
            .into_iter()
            .cycle()
            .take(self.vms)
            .collect();
        sizes.shuffle(&mut random);
        let interarrival = self
            .interarrival
            .unwrap_or(self.mean_duration / self.hosts.max(1) as f64);
        let exponential = |uniform: f64| -(1.0 - uniform).ln();
        let mut clock = 0.0;
        let vm = |(index, [cpu, memory, bandwidth]): (usize, Resources)| {
            let length = self.mean_duration
                * match self.durations {
                    Lengths::Exponential => exponential(random.random()),
                    Lengths::Uniform => 2.0 * random.random::<f64>(),
                };
            let start = clock;
            clock += interarrival * exponential(random.random());
            let end = Some(start + length.min(self.max_duration.unwrap_or(f64::MAX)));
            Vm {
                id: format!("vm-{}", index + 1),
                cpu,
                memory,
                bandwidth,
                start,
                end,
                data_centre: None,
            }
        };
        sizes.into_iter().enumerate().map(vm).collect()
    }
}
