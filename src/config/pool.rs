//! One `[pools.NAME]` section.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::Table;

use super::{Control, Invalid, budget, executor, hosts, require, section, source, suggestion};
use crate::decide::{
    Admission, ClassSettings, Dispatch, GroupSettings, MOST_CLASSES, PoolSettings, Scheduling,
    Sessions, Sla, Strategy,
};
use crate::units::{DAY, WithUnit};

const MOST_REPLICAS: u32 = 1_000_000;
const MOST_CONCURRENCY: u32 = 100_000;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PoolConfig {
    pub settings: PoolSettings,
    /// Absent: observations are pushed.
    pub source: Option<source::SourceConfig>,
    /// Empty: a dry run.
    pub executors: Vec<executor::ExecutorConfig>,
    pub share: budget::ShareConfig,
    pub replica_size: Option<hosts::ReplicaSize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolSection {
    concurrency: Option<u32>,
    #[serde(default)]
    dispatch: Dispatch,
    #[serde(default)]
    scheduling: Scheduling,
    startup: Option<WithUnit>,
    min_replicas: Option<u32>,
    max_replicas: Option<u32>,
    fallback_replicas: Option<u32>,
    scale_to_zero_after: Option<WithUnit>,
    time_zone: Option<String>,
    #[serde(default)]
    classes: BTreeMap<String, ClassSection>,
    allocation: Option<Strategy>,
    #[serde(default)]
    groups: BTreeMap<String, GroupSection>,
    admission: Option<AdmissionSection>,
    sessions: Option<SessionsSection>,
    #[serde(default)]
    floors: Vec<Table>,
    #[serde(default)]
    events: Vec<Table>,
    source: Option<Table>,
    #[serde(default)]
    executors: Vec<Table>,
    #[serde(default)]
    budget: Table,
    replica_size: Option<Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClassSection {
    service_time: WithUnit,
    service_cv: Option<f64>,
    sla: Option<SlaSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SlaSection {
    within: WithUnit,
    probability: f64,
    window: Option<WithUnit>,
    windows_met: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GroupSection {
    classes: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AdmissionSection {
    delay_probability: Option<f64>,
    blocking_probability: Option<f64>,
    mean_delay: Option<WithUnit>,
    hold_time: Option<WithUnit>,
    retry_delay: Option<WithUnit>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SessionsSection {
    think_time: WithUnit,
    requests_per_session: f64,
    blocking_probability: f64,
}

pub(super) fn read(
    name: &str,
    table: Table,
    control: &Control,
    folder: &Path,
) -> Result<PoolConfig, Invalid> {
    check_name(name)?;
    let given: PoolSection = section(table)?;
    let mut settings = shape(name, &given, control)?;
    settings.admission = given
        .admission
        .map(admission)
        .transpose()
        .map_err(|invalid| invalid.under("admission"))?;
    settings.sessions = given
        .sessions
        .map(sessions)
        .transpose()
        .map_err(|invalid| invalid.under("sessions"))?;
    for (name, section) in given.classes {
        let class = class(&name, section, settings.admission.is_some());
        settings
            .classes
            .push(class.map_err(|invalid| invalid.under(&name).under("classes"))?);
    }
    settings.groups = groups(given.allocation, given.groups, &settings.classes)?;
    settings.schedule = super::schedule::read(given.floors, given.events, &settings)?;
    check_model(&settings)?;

    let source = given
        .source
        .map(|table| source::read(table, &settings, folder));
    let replica_size = given.replica_size.map(hosts::read_replica_size);
    Ok(PoolConfig {
        source: source
            .transpose()
            .map_err(|invalid| invalid.under("source"))?,
        executors: executor::read(given.executors, &settings, folder)
            .map_err(|invalid| invalid.under("executors"))?,
        share: budget::read_share(given.budget).map_err(|invalid| invalid.under("budget"))?,
        replica_size: replica_size
            .transpose()
            .map_err(|invalid| invalid.under("replica_size"))?,
        settings,
    })
}

/// Names end up in URLs, metric labels, queries and HAProxy commands, so they are kept plain.
fn check_name(name: &str) -> Result<(), Invalid> {
    let plain = name
        .chars()
        .all(|c| c.is_alphanumeric() || "-_.".contains(c));
    let holds =
        plain && name.len() <= 128 && name.starts_with(|c: char| c.is_alphanumeric() || c == '_');
    require(
        holds,
        "",
        "a name has up to 128 letters, digits, `-`, `_` or `.`, and starts with a letter or digit",
    )
}

fn shape(name: &str, given: &PoolSection, control: &Control) -> Result<PoolSettings, Invalid> {
    let default = PoolSettings::new(name, Vec::new());
    let min_replicas = given.min_replicas.unwrap_or(default.min_replicas);
    let pool = PoolSettings {
        interval: control.interval,
        stale_after: control.stale_after,
        concurrency: given.concurrency.unwrap_or(default.concurrency),
        dispatch: given.dispatch,
        scheduling: given.scheduling,
        startup: given.startup.map_or(default.startup, |time| time.0),
        min_replicas,
        max_replicas: given
            .max_replicas
            .unwrap_or(default.max_replicas.max(min_replicas)),
        fallback_replicas: given.fallback_replicas.unwrap_or(default.fallback_replicas),
        scale_to_zero_after: given
            .scale_to_zero_after
            .map_or(default.scale_to_zero_after, |time| time.0),
        time_zone: given
            .time_zone
            .as_deref()
            .map_or(Ok(TimeZone::UTC), time_zone)?,
        ..default
    };
    require(
        (1..=MOST_CONCURRENCY).contains(&pool.concurrency),
        "concurrency",
        "must be from 1 to 100000",
    )?;
    require(
        pool.startup <= DAY / 4.0,
        "startup",
        "must be at most \"6h\"",
    )?;
    require(
        pool.min_replicas <= MOST_REPLICAS,
        "min_replicas",
        "must be at most 1000000",
    )?;
    require(
        (1..=MOST_REPLICAS).contains(&pool.max_replicas),
        "max_replicas",
        "must be from 1 to 1000000",
    )?;
    for (key, count) in [
        ("min_replicas", pool.min_replicas),
        ("fallback_replicas", pool.fallback_replicas),
    ] {
        let message = format!(
            "is above max_replicas ({}); lower it or raise that",
            pool.max_replicas
        );
        require(count <= pool.max_replicas, key, message)?;
    }
    let idle_time_is_used = given.scale_to_zero_after.is_none() || pool.min_replicas == 0;
    require(
        idle_time_is_used,
        "scale_to_zero_after",
        "has no effect; set min_replicas = 0 or remove it",
    )?;
    Ok(pool)
}

pub(super) fn time_zone(name: &str) -> Result<TimeZone, Invalid> {
    TimeZone::get(name).map_err(|_| {
        Invalid::new(
            "time_zone",
            format!("{name:?} is unknown; use an IANA name such as \"Europe/Berlin\""),
        )
    })
}

fn class(name: &str, given: ClassSection, has_admission: bool) -> Result<ClassSettings, Invalid> {
    check_name(name)?;
    let service_time = given.service_time.0;
    require(
        (1e-6..=30.0 * DAY).contains(&service_time),
        "service_time",
        "must be between a microsecond and 30 days",
    )?;
    let plausible_spread = given.service_cv.is_none_or(|cv| (0.0..=10.0).contains(&cv));
    require(
        plausible_spread,
        "service_cv",
        "must be from 0 to 10: the standard deviation over the mean",
    )?;
    let has_target = given.sla.is_some() || has_admission;
    require(
        has_target,
        "",
        "has no target; add sla = { within = \"1s\", probability = 0.95 }, or give the pool an [admission] table",
    )?;
    let sla = given.sla.map(|given| {
        let default = Sla::new(given.within.0, given.probability);
        Sla {
            window: given.window.map_or(default.window, |window| window.0),
            windows_met: given.windows_met.unwrap_or(default.windows_met),
            ..default
        }
    });
    if let Some(Err((key, message))) = sla.map(|sla| sla.check()) {
        return Err(Invalid::new(key, message).under("sla"));
    }
    Ok(ClassSettings {
        name: name.to_owned(),
        service_time,
        service_cv: given.service_cv,
        sla,
    })
}

fn check_share(key: &str, share: Option<f64>) -> Result<(), Invalid> {
    let holds = share.is_none_or(|share| (1e-9..1.0).contains(&share));
    require(holds, key, "must be above 0 and below 1; write 1% as 0.01")
}

fn positive(key: &str, time: Option<WithUnit>) -> Result<Option<f64>, Invalid> {
    require(
        time.is_none_or(|time| time.0 > 0.0),
        key,
        "must be above zero; lengthen it or remove it",
    )?;
    Ok(time.map(|time| time.0))
}

fn admission(given: AdmissionSection) -> Result<Admission, Invalid> {
    check_share("delay_probability", given.delay_probability)?;
    check_share("blocking_probability", given.blocking_probability)?;
    let has_target = given
        .delay_probability
        .or(given.blocking_probability)
        .is_some()
        || given.mean_delay.is_some();
    require(
        has_target,
        "",
        "has no target; add delay_probability, blocking_probability or mean_delay",
    )?;
    Ok(Admission {
        delay_probability: given.delay_probability,
        blocking_probability: given.blocking_probability,
        mean_delay: positive("mean_delay", given.mean_delay)?,
        hold_time: positive("hold_time", given.hold_time)?,
        retry_delay: positive("retry_delay", given.retry_delay)?,
    })
}

fn sessions(given: SessionsSection) -> Result<Sessions, Invalid> {
    check_share("blocking_probability", Some(given.blocking_probability))?;
    require(given.think_time.0 > 0.0, "think_time", "must be above zero")?;
    require(
        (1.0..=1e6).contains(&given.requests_per_session),
        "requests_per_session",
        "must be from 1 to 1000000",
    )?;
    Ok(Sessions {
        think_time: given.think_time.0,
        requests_per_session: given.requests_per_session,
        blocking_probability: given.blocking_probability,
    })
}

fn groups(
    strategy: Option<Strategy>,
    given: BTreeMap<String, GroupSection>,
    classes: &[ClassSettings],
) -> Result<Vec<GroupSettings>, Invalid> {
    let names: Vec<&str> = classes.iter().map(|class| class.name.as_str()).collect();
    match (strategy, given.is_empty()) {
        (None | Some(Strategy::Shared), true) => return Ok(Vec::new()),
        (Some(Strategy::Dedicated), true) => {
            let own = |name: &&str| GroupSettings {
                name: name.to_string(),
                classes: vec![name.to_string()],
            };
            return Ok(names.iter().map(own).collect());
        }
        (Some(Strategy::Mixed), true) => {
            return Err(Invalid::new(
                "allocation",
                "\"mixed\" needs groups; add groups.NAME.classes = [...] for each",
            ));
        }
        (None | Some(Strategy::Mixed), false) => {}
        (Some(_), false) => {
            return Err(Invalid::new(
                "allocation",
                "must be \"mixed\" when groups are listed",
            ));
        }
    }
    let mut ungrouped = names.clone();
    for (group, section) in &given {
        let located = |invalid: Invalid| invalid.under(group).under("groups");
        check_name(group).map_err(located)?;
        require(
            !section.classes.is_empty(),
            "classes",
            "is empty; list a class or remove the group",
        )
        .map_err(located)?;
        for class in &section.classes {
            let mend = if names.contains(&class.as_str()) {
                "list it only once".to_owned()
            } else {
                suggestion(class, &names)
            };
            let message = format!("`{class}` is not a class that still needs a group; {mend}");
            require(ungrouped.contains(&class.as_str()), "classes", message).map_err(located)?;
            ungrouped.retain(|name| name != class);
        }
    }
    require(
        ungrouped.is_empty(),
        "groups",
        format!(
            "no group has `{}`; put each class in one",
            ungrouped.join("`, `")
        ),
    )?;
    Ok(given
        .into_iter()
        .map(|(name, section)| GroupSettings {
            name,
            classes: section.classes,
        })
        .collect())
}

/// Refuses combinations that no model covers.
fn check_model(pool: &PoolSettings) -> Result<(), Invalid> {
    require(
        !pool.classes.is_empty(),
        "classes",
        "there is no class; add a [pools.NAME.classes.CLASS] table with service_time and sla",
    )?;
    require(
        pool.classes.len() <= MOST_CLASSES,
        "classes",
        format!("has more than {MOST_CLASSES} classes; merge some or split the pool"),
    )?;
    require(
        pool.groups.len() <= pool.max_replicas as usize,
        "max_replicas",
        "is below the number of groups; allow one replica for each",
    )?;
    if pool.sessions.is_some() {
        require(
            pool.admission.is_none(),
            "sessions",
            "sets its own user limit; remove it or the admission table",
        )?;
        require(
            pool.classes.len() == 1,
            "sessions",
            "models one class of users; give each class a pool",
        )?;
    }
    let limits_one_queue = pool.sessions.is_some() || pool.admission.is_some();
    require(
        !limits_one_queue || pool.dispatch == Dispatch::Shared,
        "dispatch",
        "admission and sessions model one shared queue; use \"shared\"",
    )
}
