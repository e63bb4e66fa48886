//! The columns of host and VM tables, with the names and units that they go by.

use crate::import::table::{key, seconds_in, words};

/// A column: its usual name first, then others, and the factor of each unit that may follow.
pub(super) struct Column {
    pub names: &'static [&'static str],
    pub factor: fn(&str) -> Option<f64>,
}

const fn plain(names: &'static [&'static str]) -> Column {
    Column {
        names,
        factor: |_| None,
    }
}

pub(super) const ID: Column = plain(&[
    "id",
    "vmid",
    "hostid",
    "instanceid",
    "name",
    "vm",
    "instance",
    "hostname",
    "host",
    "node",
    "vmname",
    "pod",
    "podname",
]);
pub(super) const DATA_CENTRE: Column = plain(&["data_centre", "datacenter", "dc"]);
pub(super) const CPU: Column = Column {
    names: &["cpu", "cpus", "vcpu", "vcpus", "cores"],
    factor: |unit| match unit {
        "cores" | "core" | "count" | "units" | "vcpu" | "ghz" => Some(1.0),
        "m" | "millicores" | "milli" | "mhz" => Some(1e-3),
        _ => None,
    },
};
/// Memory comes in powers of two, whichever way the unit is spelled.
pub(super) const MEMORY: Column = Column {
    names: &["memory", "mem", "ram"],
    factor: |unit| match unit {
        "bytes" => Some(1024f64.powi(-3)),
        "kb" | "kib" | "ki" => Some(1024f64.powi(-2)),
        "mb" | "mib" | "mi" => Some(1.0 / 1024.0),
        "gb" | "gib" | "gi" | "g" => Some(1.0),
        "tb" | "tib" | "ti" => Some(1024.0),
        _ => None,
    },
};
pub(super) const BANDWIDTH: Column = Column {
    names: &["bandwidth", "bw", "network"],
    factor: |unit| match unit {
        "mbps" | "mbit" | "mbitpers" => Some(1.0),
        "gbps" | "gbit" | "gbitpers" => Some(1e3),
        _ => None,
    },
};
pub(super) const MAX_POWER: Column = Column {
    names: &["max_power"],
    factor: watts_in,
};
pub(super) const IDLE_POWER: Column = Column {
    names: &["idle_power"],
    factor: watts_in,
};
pub(super) const START: Column = Column {
    names: &[
        "start",
        "starttime",
        "startdate",
        "started",
        "startedat",
        "begin",
        "creationtime",
        "creationtimestamp",
        "creationdate",
        "createtime",
        "created",
        "createdat",
        "vmcreated",
        "launchtime",
        "launched",
        "arrival",
        "arrivaltime",
        "submittime",
    ],
    factor: time_in,
};
pub(super) const END: Column = Column {
    names: &[
        "end",
        "endtime",
        "enddate",
        "ended",
        "endedat",
        "stop",
        "stoptime",
        "stopped",
        "finish",
        "finishtime",
        "finished",
        "finishedat",
        "deletiontime",
        "deletiontimestamp",
        "deletiondate",
        "deletetime",
        "deleted",
        "deletedat",
        "vmdeleted",
        "terminationtime",
        "terminated",
        "terminatedat",
        "departure",
        "departuretime",
    ],
    factor: time_in,
};
pub(super) const DURATION: Column = Column {
    names: &["duration", "lifetime", "runtime"],
    factor: seconds_in,
};
pub(super) const ALL: [&Column; 10] = [
    &ID,
    &DATA_CENTRE,
    &CPU,
    &MEMORY,
    &BANDWIDTH,
    &MAX_POWER,
    &IDLE_POWER,
    &START,
    &END,
    &DURATION,
];

fn time_in(unit: &str) -> Option<f64> {
    seconds_in(unit).or((unit == "utc").then_some(1.0))
}

fn watts_in(unit: &str) -> Option<f64> {
    match unit {
        "w" | "watts" => Some(1.0),
        "kw" => Some(1e3),
        _ => None,
    }
}

impl Column {
    /// How good a name for this column `header` is, lowest best, and the factor of its unit.
    pub(super) fn matches(&self, header: &str) -> Option<(usize, f64)> {
        let words = words(header);
        (1..=words.len().min(3)).find_map(|length| {
            let (stem, unit) = (words[..length].concat(), words[length..].concat());
            let rank = self.names.iter().position(|name| key(name) == stem)?;
            Some((
                rank,
                if unit.is_empty() {
                    1.0
                } else {
                    (self.factor)(&unit)?
                },
            ))
        })
    }
}
