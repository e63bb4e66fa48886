//! A placement question and its answer, as the command and the API share them.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bound::{LowerBound, lower_bound};
use super::generate::Workload;
use super::machines::{Host, Refusal, Vm, check_hosts, check_vms, spell_alike};
use super::policy::PolicyName;
use super::run::{History, Migration, Rules, WhenFull, run};
use super::score::{HostScore, Moment, Period, Scorer, Scores};

const MOMENTS: usize = 120;

/// What one question may cost.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PlacementLimits {
    pub hosts: usize,
    pub vms: usize,
    /// Looks at a host, over all policies; a core does about 200 million a second.
    pub work: u64,
}

impl PlacementLimits {
    /// A few seconds of one core at most.
    pub(crate) const SERVER: Self = Self {
        hosts: 5_000,
        vms: 20_000,
        work: 500_000_000,
    };
}

/// Hosts and VMs to place: each listed, or else generated.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PlacementRequest {
    #[serde(default)]
    pub hosts: Vec<Host>,
    #[serde(default)]
    pub vms: Vec<Vm>,
    /// Generates whichever of `hosts` and `vms` is not listed.
    pub generate: Option<Workload>,
    /// A policy's name, or `all`, which is the default.
    #[schema(example = "mbfd")]
    pub policy: Option<String>,
    #[serde(default)]
    pub when_full: WhenFull,
    pub migration: Option<Migration>,
    /// Watts at full CPU for hosts that state none.
    pub max_power: Option<f64>,
    #[serde(default)]
    pub seed: u64,
}

/// One policy's placement, or with `all` each policy's under its name.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
pub(crate) enum PlacementReply {
    One(Box<Placement>),
    All {
        policies: BTreeMap<PolicyName, Placement>,
    },
}

/// Where one policy put the VMs, and how well that went.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct Placement {
    pub policy: PolicyName,
    pub period: Period,
    pub scores: Scores,
    pub lower_bound: LowerBound,
    pub data_centres: BTreeMap<String, Scores>,
    /// Each VM's first host, or `null`.
    pub assignments: BTreeMap<String, Option<String>>,
    /// Why each VM without a host has none.
    pub unplaced: BTreeMap<String, Unplaced>,
    /// The seconds that each VM waited in the queue, for those that did.
    pub waits: BTreeMap<String, f64>,
    pub migrations: Vec<VmMove>,
    pub hosts: Vec<HostScore>,
    pub timeline: Vec<Moment>,
}

/// Why a VM has no host.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Unplaced {
    /// It would not fit even on an empty host.
    TooLarge,
    /// The hosts were full when it came, or for as long as it waited.
    NoRoom,
    /// No host is in the data centre that it names.
    UnknownDataCentre,
}

/// A migration.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct VmMove {
    /// Seconds.
    pub time: f64,
    pub vm: String,
    pub from: String,
    pub to: String,
}

fn require(holds: bool, field: &str, message: impl Into<String>) -> Result<(), Refusal> {
    if holds {
        Ok(())
    } else {
        Err(Refusal {
            field: field.to_owned(),
            message: message.into(),
        })
    }
}

impl PlacementRequest {
    /// Refuses lists past the limits at once, and stops a run that proves to cost too much.
    pub(crate) fn answer(mut self, limits: PlacementLimits) -> Result<PlacementReply, Refusal> {
        let policies = self.policies()?;
        self.generate(limits)?;
        require(
            self.max_power
                .is_none_or(|watts| (1e-9..=1e15).contains(&watts)),
            "max_power",
            "must be a number of watts above 0",
        )?;
        for host in &mut self.hosts {
            host.max_power = host.max_power.or(self.max_power);
        }
        self.check(limits)?;
        let of_hosts = self.hosts.iter_mut().map(|host| &mut host.data_centre);
        spell_alike(of_hosts.chain(self.vms.iter_mut().map(|vm| &mut vm.data_centre)));
        let rules = Rules {
            when_full: self.when_full,
            migration: self.migration,
            seed: self.seed,
        };
        let mut work = limits.work;
        let mut placements = BTreeMap::new();
        for policy in &policies {
            let history = run(&self.hosts, &self.vms, *policy, &rules, &mut work).map_err(|_| Refusal {
                field: "vms".to_owned(),
                message: "placing them would take too long; ask for one policy, fewer VMs or rarer migration".to_owned(),
            })?;
            let placement = Placement::of(*policy, &self.hosts, &self.vms, &history);
            if policies.len() == 1 {
                return Ok(PlacementReply::One(Box::new(placement)));
            }
            placements.insert(*policy, placement);
        }
        Ok(PlacementReply::All {
            policies: placements,
        })
    }

    fn policies(&self) -> Result<Vec<PolicyName>, Refusal> {
        let given = self.policy.as_deref().unwrap_or("all");
        let is_meant = |policy: &PolicyName| {
            given.eq_ignore_ascii_case("all") || given.eq_ignore_ascii_case(policy.name())
        };
        let policies: Vec<PolicyName> = PolicyName::ALL.into_iter().filter(is_meant).collect();
        let known = PolicyName::ALL.map(PolicyName::name).join(", ");
        require(
            !policies.is_empty(),
            "policy",
            format!("is unknown; use all or one of {known}"),
        )?;
        Ok(policies)
    }

    fn generate(&mut self, limits: PlacementLimits) -> Result<(), Refusal> {
        let Some(mut workload) = self.generate else {
            return Ok(());
        };
        require(
            self.hosts.is_empty() || self.vms.is_empty(),
            "generate",
            "both hosts and VMs are listed; remove it",
        )?;
        for (field, count, most) in [
            ("hosts", workload.hosts, limits.hosts),
            ("vms", workload.vms, limits.vms),
            ("data_centres", workload.data_centres, workload.hosts),
        ] {
            require(
                (1..=most).contains(&count),
                &format!("generate.{field}"),
                format!("must be from 1 to {most}"),
            )?;
        }
        for (field, seconds) in [
            ("interarrival", workload.interarrival),
            ("mean_duration", Some(workload.mean_duration)),
            ("max_duration", workload.max_duration),
        ] {
            require(
                seconds.is_none_or(|seconds| (0.0..=1e9).contains(&seconds)),
                &format!("generate.{field}"),
                "must be from 0 to 1e9 seconds",
            )?;
        }
        if self.hosts.is_empty() {
            self.hosts = workload.hosts();
        }
        if self.vms.is_empty() {
            workload.hosts = self.hosts.len();
            self.vms = workload.vms(self.seed);
            require(
                check_vms(&self.vms).is_ok(),
                "generate",
                "the VMs would run for thousands of years; shorten the times",
            )?;
        }
        Ok(())
    }

    fn check(&self, limits: PlacementLimits) -> Result<(), Refusal> {
        for (field, count, most) in [
            ("hosts", self.hosts.len(), limits.hosts),
            ("vms", self.vms.len(), limits.vms),
        ] {
            require(
                count > 0,
                field,
                "there are none; list some, or add `generate`",
            )?;
            require(
                count <= most,
                field,
                format!("there are {count}, past the limit of {most}; use fewer"),
            )?;
        }
        require(
            self.migration
                .is_none_or(|migration| (1.0..=1e11).contains(&migration.every)),
            "migration.every",
            "must be from 1 to 1e11 seconds",
        )?;
        check_hosts(&self.hosts).map_err(|flaw| flaw.in_list("hosts"))?;
        check_vms(&self.vms).map_err(|flaw| flaw.in_list("vms"))
    }
}

impl PlacementReply {
    pub(crate) fn placements(&self) -> Vec<&Placement> {
        match self {
            Self::One(placement) => vec![placement],
            Self::All { policies } => policies.values().collect(),
        }
    }
}

impl Placement {
    fn of(policy: PolicyName, hosts: &[Host], vms: &[Vm], history: &History) -> Self {
        let (scorer, stays) = (Scorer::new(hosts), &history.stays);
        let period = Period::of(vms, stays);
        let (scores, data_centres, host_scores) = scorer.score(vms, stays, period);
        let (mut first, mut latest) = (vec![None; vms.len()], vec![None; vms.len()]);
        let mut migrations = Vec::new();
        let id = |host: usize| hosts[host].id.clone();
        for stay in stays {
            first[stay.vm].get_or_insert(stay);
            if let Some(from) = latest[stay.vm].replace(stay.host) {
                migrations.push(VmMove {
                    time: stay.from,
                    vm: vms[stay.vm].id.clone(),
                    from: id(from),
                    to: id(stay.host),
                });
            }
        }
        let centres: HashSet<&str> = hosts.iter().map(Host::data_centre).collect();
        let why = |vm: usize| match &vms[vm].data_centre {
            Some(name) if !centres.contains(name.as_str()) => Unplaced::UnknownDataCentre,
            _ if history.too_large[vm] => Unplaced::TooLarge,
            _ => Unplaced::NoRoom,
        };
        let with_first = || vms.iter().zip(&first);
        let wait = |(vm, stay): (&Vm, &Option<&super::Stay>)| {
            stay.filter(|stay| stay.from > vm.start)
                .map(|stay| (vm.id.clone(), stay.from - vm.start))
        };
        Self {
            policy,
            period,
            scores,
            lower_bound: lower_bound(hosts, vms, stays, period),
            data_centres,
            assignments: with_first()
                .map(|(vm, stay)| (vm.id.clone(), stay.map(|stay| id(stay.host))))
                .collect(),
            unplaced: (0..vms.len())
                .filter(|vm| first[*vm].is_none())
                .map(|vm| (vms[vm].id.clone(), why(vm)))
                .collect(),
            waits: with_first().filter_map(wait).collect(),
            migrations,
            hosts: host_scores,
            timeline: scorer.timeline(vms, stays, period, MOMENTS),
        }
    }
}
