//! A source of type `prometheus`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use toml::Table;

use super::connection::{AuthSection, TlsSection, endpoint, time_limit};
use super::presets::Preset;
use super::queries::{Field, Queries, Query, overlay};
use crate::config::{Invalid, require, section, suggestion};
use crate::model::PoolSettings;
use crate::model::units::{DAY, HOUR, MINUTE, WithUnit};
use crate::outbound::Endpoint;

/// Bounds the memory and the time that reading history takes.
const MOST_HISTORY_POINTS: f64 = 200_000.0;

/// `$pool`, `$class` and `$group` are already filled in.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PrometheusConfig {
    pub endpoint: Endpoint,
    /// Seconds for all the queries of one measurement.
    pub timeout: f64,
    pub window: f64,
    pub history: f64,
    pub history_step: f64,
    pub check_freshness: bool,
    pub max_concurrent_queries: usize,
    /// Every class of the pool, each with an `arrival_rate`.
    pub classes: BTreeMap<String, Queries>,
    /// One for the pool, or one for each group.
    pub ready: Vec<(Option<String>, Query)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    url: String,
    auth: Option<AuthSection>,
    tls: Option<TlsSection>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    timeout: Option<WithUnit>,
    window: Option<WithUnit>,
    history: Option<WithUnit>,
    history_step: Option<WithUnit>,
    check_freshness: Option<bool>,
    max_concurrent_queries: Option<usize>,
    preset: Option<Preset>,
    metric: Option<String>,
    selector: Option<String>,
    #[serde(default)]
    queries: Table,
    #[serde(default)]
    classes: BTreeMap<String, ClassSection>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct ClassSection {
    selector: Option<String>,
    queries: Table,
}

pub(super) fn read(
    table: Table,
    pool: &PoolSettings,
    folder: &Path,
) -> Result<PrometheusConfig, Invalid> {
    let given: Section = section(table)?;
    check_preset(&given)?;
    let config = PrometheusConfig {
        classes: classes(&given, pool)?,
        ready: ready(&given, pool)?,
        timeout: time_limit(given.timeout)?.unwrap_or(super::usual_timeout(pool)),
        window: given.window.map_or(MINUTE, |window| window.0),
        history: given.history.map_or(15.0 * DAY, |history| history.0),
        history_step: given.history_step.map_or(MINUTE, |step| step.0),
        check_freshness: given.check_freshness.unwrap_or(true),
        max_concurrent_queries: given.max_concurrent_queries.unwrap_or(256),
        endpoint: endpoint(&given.url, given.auth, given.tls, given.headers, folder)?,
    };
    require(
        !config.endpoint.url.path().contains("/api/v1/query"),
        "url",
        "is the server's address; leave out /api/v1/query",
    )?;
    for (key, seconds) in [
        ("window", config.window),
        ("history_step", config.history_step),
    ] {
        let holds = (0.1..=HOUR).contains(&seconds);
        require(holds, key, "must be between \"100ms\" and \"1h\"")?;
    }
    require(
        config.history / config.history_step <= MOST_HISTORY_POINTS,
        "history",
        format!("has more than {MOST_HISTORY_POINTS} steps; shorten it or lengthen history_step"),
    )?;
    require(
        (1..=10_000).contains(&config.max_concurrent_queries),
        "max_concurrent_queries",
        "must be from 1 to 10000",
    )?;
    Ok(config)
}

fn check_preset(given: &Section) -> Result<(), Invalid> {
    match (given.preset, &given.metric) {
        (Some(Preset::Histogram), None) => Err(Invalid::new(
            "preset",
            "needs the histogram's name; add metric = \"http_request_duration_seconds\" or the like",
        )),
        (Some(Preset::Histogram), Some(metric)) => {
            let plain = |c: char| c.is_ascii_alphanumeric() || "_:".contains(c);
            let is_series = |suffix: &&str| metric.ends_with(suffix);
            require(
                !metric.is_empty()
                    && metric.chars().all(plain)
                    && !["_bucket", "_count", "_sum"].iter().any(is_series),
                "metric",
                "must be the histogram's name alone, without _bucket, _count, _sum or labels",
            )
        }
        (_, metric) => require(
            metric.is_none(),
            "metric",
            "has no effect; set preset = \"histogram\" or remove it",
        ),
    }
}

/// Label matchers, with or without their braces.
fn matchers(selector: Option<&String>, preset: Option<Preset>) -> Result<Option<&str>, Invalid> {
    let Some(selector) = selector else {
        return Ok(None);
    };
    let unused = "has no effect; add a preset or remove it";
    require(preset.is_some(), "selector", unused)?;
    let checked = Query::new(selector.clone()).check();
    checked.map_err(|invalid| invalid.under("selector"))?;
    let inner = selector.trim().trim_start_matches('{');
    let inner = inner.trim_end_matches(['}', ',', ' ']);
    require(
        inner.ends_with(['"', '\'', '`']),
        "selector",
        "must be label matchers, such as 'job=\"web\"'",
    )?;
    Ok(Some(inner))
}

fn classes(given: &Section, pool: &PoolSettings) -> Result<BTreeMap<String, Queries>, Invalid> {
    let names: Vec<&str> = pool.classes.iter().map(|own| own.name.as_str()).collect();
    for name in given.classes.keys() {
        let message = format!("the pool has no such class; {}", suggestion(name, &names));
        require(names.contains(&name.as_str()), name, message)
            .map_err(|invalid| invalid.under("classes"))?;
    }
    let mut classes: BTreeMap<String, Queries> = BTreeMap::new();
    for name in names {
        let queries = class(given, pool, name)?;
        let arrivals = queries.get(&Field::ArrivalRate);
        let missing = format!("class `{name}` has no arrival_rate query; add one, or a preset");
        require(arrivals.is_some(), "queries", missing)?;
        let is_twin = |(_, other): &(_, &Queries)| other.get(&Field::ArrivalRate) == arrivals;
        if let Some((twin, _)) = classes.iter().find(is_twin) {
            let message = format!(
                "classes `{twin}` and `{name}` would count the same requests; use $class in the selector or the query, or give each its own under `classes`"
            );
            return Err(Invalid::new("", message));
        }
        classes.insert(name.to_owned(), queries);
    }
    Ok(classes)
}

fn class(given: &Section, pool: &PoolSettings, name: &str) -> Result<Queries, Invalid> {
    let located = |invalid: Invalid| invalid.under(name).under("classes");
    let nothing = ClassSection::default();
    let own = given.classes.get(name).unwrap_or(&nothing);
    let selectors = [
        matchers(given.selector.as_ref(), given.preset)?,
        matchers(own.selector.as_ref(), given.preset).map_err(located)?,
    ];
    let selector = selectors
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(",");
    let metric = given.metric.as_deref().unwrap_or_default();
    let preset = given.preset.map(|preset| preset.queries(metric, &selector));
    let mut queries = preset.unwrap_or_default();
    overlay(&mut queries, &given.queries)?;
    overlay(&mut queries, &own.queries).map_err(located)?;
    require(
        !own.queries.contains_key("ready"),
        "ready",
        "counts the pool's replicas; move it to the source's own queries",
    )
    .map_err(|invalid| located(invalid.under("queries")))?;
    queries.remove(&Field::Ready);

    let mut groups = pool.groups.iter();
    let group = groups.find(|group| group.classes.iter().any(|class| class == name));
    for (field, query) in &mut queries {
        let is_about_sla = query.uses("within") || query.uses("within_ms");
        let misplaced = format!(
            "{} uses $within, which is only for attainment",
            field.name()
        );
        require(
            !is_about_sla || *field == Field::Attainment,
            "queries",
            misplaced,
        )?;
        *query = query.filled(|placeholder| match placeholder {
            "pool" => Some(pool.name.clone()),
            "class" => Some(name.to_owned()),
            "group" => group.map(|group| group.name.clone()),
            _ => None,
        });
        require(
            !query.uses("group"),
            "",
            "uses $group, but the pool has no groups",
        )?;
    }
    Ok(queries)
}

fn ready(given: &Section, pool: &PoolSettings) -> Result<Vec<(Option<String>, Query)>, Invalid> {
    let mut queries = Queries::new();
    let mut table = given.queries.clone();
    table.retain(|key, _| key == "ready");
    overlay(&mut queries, &table)?;
    let Some(query) = queries.get(&Field::Ready) else {
        return Ok(Vec::new());
    };
    let by_group = query.uses("group");
    require(
        !["class", "within", "within_ms"]
            .iter()
            .any(|name| query.uses(name))
            && by_group != pool.groups.is_empty(),
        "ready",
        "counts replicas: it uses $group if the pool has groups, and never $class or $within",
    )
    .map_err(|invalid| invalid.under("queries"))?;
    let of_part = |(group, _): (Option<String>, _)| {
        let filled = query.filled(|placeholder| match placeholder {
            "pool" => Some(pool.name.clone()),
            "group" => group.clone(),
            _ => None,
        });
        (group, filled)
    };
    Ok(pool.parts().into_iter().map(of_part).collect())
}
