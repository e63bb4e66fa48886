//! The flags that describe a pool, as a what-if question.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};

use crate::cli::Failure;
use crate::model::units::{Seconds, parse_duration, parse_share};
use crate::model::{Dispatch, PoolSettings, Rejected, Scheduling};
use crate::plan::{
    Grid, PlanAdmission, PlanClassRequest, PlanObjectives, PlanRequest, PlanSessions, PlanSla,
    TransientRequest,
};

/// The class of a pool whose flags name none.
const ONLY_CLASS: &str = "requests";
const MOST_STEPS: f64 = 100_000.0;

const CLASSES: &str = "Classes";
const POOL: &str = "Pool";
const ADMISSION: &str = "Admission";
const SESSIONS: &str = "Sessions";
const LOOKUP: &str =
    "Look-up table, as CSV (each takes a list such as 1,2,5 or a range FROM:TO:STEP)";

#[derive(clap::Args)]
pub(super) struct Flags {
    /// Requests per second; logons, with sessions
    #[arg(long, value_name = "[CLASS=]RATE", value_parser = per_class(number), help_heading = CLASSES)]
    rate: Vec<PerClass>,
    /// The mean time to serve a request, without waiting, such as 250ms
    #[arg(long, value_name = "[CLASS=]TIME", value_parser = per_class(parse_duration), help_heading = CLASSES)]
    service_time: Vec<PerClass>,
    /// The service time's standard deviation over its mean [default: 1, exponential]
    #[arg(long, value_name = "[CLASS=]CV", value_parser = per_class(number), help_heading = CLASSES)]
    service_cv: Vec<PerClass>,
    /// The SLA's time, such as 1s
    #[arg(long, value_name = "[CLASS=]TIME", value_parser = per_class(parse_duration), help_heading = CLASSES)]
    within: Vec<PerClass>,
    /// The share of requests to answer within that time, such as 95% or 0.95
    #[arg(long, value_name = "[CLASS=]SHARE", value_parser = per_class(parse_share), help_heading = CLASSES)]
    probability: Vec<PerClass>,
    /// An objective on the time until work begins, such as 20s
    #[arg(long, value_name = "[CLASS=]TIME", value_parser = per_class(parse_duration), help_heading = CLASSES)]
    wait_within: Vec<PerClass>,
    /// The share of requests to begin within that time, such as 0.8
    #[arg(long, value_name = "[CLASS=]SHARE", value_parser = per_class(number), help_heading = CLASSES)]
    wait_probability: Vec<PerClass>,

    /// Requests that one replica serves at once [default: 1]
    #[arg(long, value_name = "COUNT", help_heading = POOL)]
    concurrency: Option<u32>,
    /// One queue for the pool, or one on each replica [default: shared]
    #[arg(long, value_name = "shared|random", value_parser = word::<Dispatch>, help_heading = POOL)]
    dispatch: Option<Dispatch>,
    /// The order in which the pool serves waiting requests [default: fcfs]
    #[arg(long, value_name = "fcfs|hol|pdp", value_parser = word::<Scheduling>, help_heading = POOL)]
    scheduling: Option<Scheduling>,

    /// The share of admitted requests that may wait
    #[arg(long, value_name = "SHARE", value_parser = parse_share, help_heading = ADMISSION)]
    delay_probability: Option<f64>,
    /// The share of attempts that may be refused; of logons, with sessions
    #[arg(long, value_name = "SHARE", value_parser = parse_share, help_heading = ADMISSION)]
    blocking_probability: Option<f64>,
    /// The longest mean wait of admitted requests
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = ADMISSION)]
    mean_delay: Option<f64>,
    /// How long a request keeps its place after service
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = ADMISSION)]
    hold_time: Option<f64>,
    /// The mean time until a refused request returns [default: it is lost]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = ADMISSION)]
    retry_delay: Option<f64>,

    /// The mean time before a logged-on user's next request
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = SESSIONS)]
    think_time: Option<f64>,
    /// The mean number of requests between logon and logoff
    #[arg(long, value_name = "COUNT", value_parser = number, help_heading = SESSIONS)]
    requests_per_session: Option<f64>,
    /// Also follow the pool for this long from a given state
    #[arg(long, value_name = "TIME", value_parser = parse_duration, help_heading = SESSIONS,
          conflicts_with_all = ["lookup_rate", "lookup_within", "lookup_probability"])]
    transient: Option<f64>,
    /// The users logged on at the start [default: 0]
    #[arg(long, value_name = "COUNT", requires = "transient", help_heading = SESSIONS)]
    users: Option<u32>,
    /// Those of them who await an answer [default: 0]
    #[arg(long, value_name = "COUNT", requires = "transient", help_heading = SESSIONS)]
    in_flight: Option<u32>,
    /// The servers to follow it with [default: the plan's]
    #[arg(long, value_name = "COUNT", requires = "transient", help_heading = SESSIONS)]
    servers: Option<u32>,
    /// The user limit to follow it with [default: the plan's]
    #[arg(long, value_name = "COUNT", requires = "transient", help_heading = SESSIONS)]
    admission_limit: Option<u32>,

    /// The table's arrival rates
    #[arg(long, value_name = "RATES", value_parser = values(number), help_heading = LOOKUP, conflicts_with = "rate")]
    lookup_rate: Option<Values>,
    /// The table's SLA times
    #[arg(long, value_name = "TIMES", value_parser = values(parse_duration), help_heading = LOOKUP, conflicts_with = "within")]
    lookup_within: Option<Values>,
    /// The table's SLA shares
    #[arg(long, value_name = "SHARES", value_parser = values(parse_share), help_heading = LOOKUP, conflicts_with = "probability")]
    lookup_probability: Option<Values>,
}

/// A value for one class, or for all.
#[derive(Clone)]
struct PerClass {
    class: Option<String>,
    value: f64,
}

#[derive(Clone)]
struct Values(Vec<f64>);

type Parser = fn(&str) -> Result<f64, String>;

fn number(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|n: &f64| n.is_finite());
    number.ok_or_else(|| format!("{text:?} is not a number; write one such as 40 or 0.95"))
}

fn word<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    T::deserialize(StrDeserializer::<Error>::new(text))
        .map_err(|error| error.to_string().replace("variant", "value"))
}

fn per_class(parse: Parser) -> impl Fn(&str) -> Result<PerClass, String> + Clone {
    move |text| {
        let (class, value) = text.split_once('=').unzip();
        Ok(PerClass {
            class: class.map(str::to_owned),
            value: parse(value.unwrap_or(text))?,
        })
    }
}

fn values(parse: Parser) -> impl Fn(&str) -> Result<Values, String> + Clone {
    move |text| {
        let separator = if text.contains(':') { ':' } else { ',' };
        let given = text
            .split(separator)
            .map(parse)
            .collect::<Result<Vec<_>, _>>()?;
        match (separator, &given[..]) {
            (',', _) => Ok(Values(given)),
            (_, &[from, to, step])
                if step > 0.0 && (0.0..MOST_STEPS).contains(&((to - from) / step)) =>
            {
                let steps = ((to - from) / step + 1e-9) as u32;
                // Twelve digits hide the noise of sums such as 0.04 + 0.02.
                let value = |index| number(&format!("{:.11e}", from + f64::from(index) * step));
                (0..=steps).map(value).collect::<Result<_, _>>().map(Values)
            }
            _ => Err("a range is FROM:TO:STEP, rising, with fewer than 100000 steps".to_owned()),
        }
    }
}

/// The value for `class`: its own, or else the one for all.
fn value_for(class: &str, given: &[PerClass]) -> Option<f64> {
    let named = |name| given.iter().find(|value| value.class.as_deref() == name);
    Some(named(Some(class)).or(named(None))?.value)
}

/// `None` for a section in which no flag is given.
fn given<T: Default + PartialEq>(section: T) -> Option<T> {
    (section != T::default()).then_some(section)
}

impl Flags {
    pub(super) fn request(&self, pool: Option<&PoolSettings>) -> Result<PlanRequest, Failure> {
        let has_sessions = pool.is_some_and(|pool| pool.sessions.is_some())
            || self.think_time.or(self.requests_per_session).is_some();
        Ok(PlanRequest {
            pool: pool.map(|pool| pool.name.clone()),
            classes: self.classes(pool)?,
            concurrency: self.concurrency,
            dispatch: self.dispatch,
            scheduling: self.scheduling,
            admission: given(PlanAdmission {
                delay_probability: self.delay_probability,
                blocking_probability: self.blocking_probability.filter(|_| !has_sessions),
                mean_delay: self.mean_delay.map(Seconds),
                hold_time: self.hold_time.map(Seconds),
                retry_delay: self.retry_delay.map(Seconds),
            }),
            sessions: given(PlanSessions {
                think_time: self.think_time.map(Seconds),
                requests_per_session: self.requests_per_session,
                blocking_probability: self.blocking_probability.filter(|_| has_sessions),
            }),
            transient: self.transient.map(|duration| TransientRequest {
                duration: Seconds(duration),
                users: self.users.unwrap_or(0),
                in_flight: self.in_flight.unwrap_or(0),
                servers: self.servers,
                admission_limit: self.admission_limit,
            }),
            quick: false,
        })
    }

    fn classes(
        &self,
        pool: Option<&PoolSettings>,
    ) -> Result<BTreeMap<String, PlanClassRequest>, Failure> {
        let configured = pool.iter().flat_map(|pool| &pool.classes);
        let mut names: BTreeSet<&str> = configured.map(|class| class.name.as_str()).collect();
        for (flag, values) in [
            ("rate", &self.rate),
            ("service-time", &self.service_time),
            ("service-cv", &self.service_cv),
            ("within", &self.within),
            ("probability", &self.probability),
            ("wait-within", &self.wait_within),
            ("wait-probability", &self.wait_probability),
        ] {
            let mut seen = BTreeSet::new();
            if !values
                .iter()
                .all(|value| seen.insert(value.class.as_deref()))
            {
                return Err(Failure::invalid(format!(
                    "--{flag} is given twice for the same class; give it once, or name each class as in --{flag} CLASS=…"
                )));
            }
            names.extend(seen.into_iter().flatten());
        }
        if names.len() > 1 && self.rate.iter().any(|rate| rate.class.is_none()) {
            return Err(Failure::invalid(format!(
                "--rate: there are several classes, {names:?}; give each its own, as in --rate CLASS=40"
            )));
        }
        if names.is_empty() {
            names.insert(ONLY_CLASS);
        }
        let class = |name: &str| PlanClassRequest {
            arrival_rate: value_for(name, &self.rate),
            service_time: value_for(name, &self.service_time).map(Seconds),
            service_cv: value_for(name, &self.service_cv),
            sla: given(PlanSla {
                within: value_for(name, &self.within).map(Seconds),
                probability: value_for(name, &self.probability),
            }),
            objectives: PlanObjectives {
                wait: given(PlanSla {
                    within: value_for(name, &self.wait_within).map(Seconds),
                    probability: value_for(name, &self.wait_probability),
                }),
            },
        };
        Ok(names
            .into_iter()
            .map(|name| (name.to_owned(), class(name)))
            .collect())
    }

    /// The look-up table's values, if one is asked for.
    pub(super) fn grid(&self) -> Option<Grid> {
        let list = |values: &Option<Values>| values.clone().map(|list| list.0).unwrap_or_default();
        given(Grid {
            arrival_rates: list(&self.lookup_rate),
            withins: list(&self.lookup_within),
            probabilities: list(&self.lookup_probability),
        })
    }

    /// Says what is wrong in terms of flags, where the question has fields.
    pub(super) fn refusal(&self, error: &Rejected) -> Failure {
        let (path, key) = error.field.rsplit_once('.').unwrap_or(("", &error.field));
        let of_wait = path.strip_suffix(".objectives.wait");
        let flag = match key {
            _ if of_wait.is_some() => &format!("wait-{key}"),
            "classes" | "lookup" => return Failure::invalid(&error.message),
            "admission" => return Failure::invalid(format!("admission {}", error.message)),
            "arrival_rate" if self.lookup_rate.is_some() => "lookup-rate",
            "within" if self.lookup_within.is_some() => "lookup-within",
            "probability" if self.lookup_probability.is_some() => "lookup-probability",
            "arrival_rate" => "rate",
            "duration" => "transient",
            _ => &key.replace('_', "-"),
        };
        let in_sla = matches!(key, "within" | "probability") && of_wait.is_none();
        let path = of_wait.unwrap_or(path);
        let class = path.strip_prefix("classes.").and_then(|rest| match in_sla {
            true => rest.strip_suffix(".sla"),
            false => Some(rest),
        });
        let whose = class
            .filter(|&class| class != ONLY_CLASS)
            .map(|class| format!(" for class {class}"));
        Failure::invalid(format!(
            "--{flag}{} {}",
            whose.unwrap_or_default(),
            error.message
        ))
    }
}
