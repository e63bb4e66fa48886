//! One measurement: every query of a pool, under one deadline.

use std::time::Duration;

use futures_util::future::{OptionFuture, join_all};
use tokio::time::{Instant, timeout_at};

use super::client::{self, Series, Trouble};
use super::selectors::newest_sample_query;
use super::{Prometheus, values, with_window};
use crate::config::source::{Field, Queries, Query};
use crate::model::units::in_words;
use crate::model::{Measurement, PoolSettings};
use crate::outbound::{Session, excerpt};

/// With fewer arrivals in the window, none may have ended, and a ratio of 0 to 0 is no fault.
const FEW_REQUESTS: f64 = 3.0;

pub(super) struct Round<'a> {
    source: &'a Prometheus,
    pool: &'a PoolSettings,
    session: Result<Session, String>,
    deadline: Instant,
}

/// A query that gave no value.
pub(super) struct Fault {
    pub field: Field,
    /// Such as "class browse".
    pub owner: String,
    pub query: String,
    pub trouble: Trouble,
}

impl Fault {
    pub(super) fn sentence(&self) -> String {
        let mend = match (self.field, self.trouble == values::NO_SERIES) {
            (Field::ArrivalRate | Field::InFlight | Field::Ready, true) => {
                "; check its names and labels, or set empty_is_zero if the series end when idle"
            }
            _ => "",
        };
        format!(
            "The {} query of {}, `{}`, {}{mend}.",
            self.field.name(),
            self.owner,
            excerpt(&self.query),
            self.trouble.text().trim_end_matches('.')
        )
    }
}

/// What is known of the samples behind a class's arrival rate.
#[derive(Clone, Copy, PartialEq)]
enum Samples {
    Current,
    /// Asking as of the newest sample keeps a rate from sagging while the samples are late.
    Until(f64),
    /// The series have ended, as when their target is down.
    Ended,
}

impl<'a> Round<'a> {
    pub(super) async fn begin(source: &'a Prometheus, pool: &'a PoolSettings) -> Self {
        let deadline = Instant::now() + Duration::from_secs_f64(source.config.timeout);
        let session = timeout_at(deadline, source.outbound.session(&source.config.endpoint));
        let late = |_| Err("the credentials could not be read in time".to_owned());
        Self {
            source,
            pool,
            session: session.await.unwrap_or_else(late),
            deadline,
        }
    }

    async fn ask(&self, query: &str, time: Option<f64>) -> Result<Vec<Series>, Trouble> {
        let config = &self.source.config;
        let session = self
            .session
            .as_ref()
            .map_err(|cause| Trouble::Server(cause.clone()))?;
        let mut parameters = vec![
            ("query", query.to_owned()),
            ("timeout", format!("{:.3}", config.timeout)),
        ];
        parameters.extend(time.map(|time| ("time", format!("{time:.3}"))));
        let asked = async {
            let _turn = self.source.gate.acquire().await;
            Box::pin(client::ask(session, &config.endpoint, "query", &parameters)).await
        };
        timeout_at(self.deadline, asked).await.unwrap_or_else(|_| {
            let (origin, limit) = (config.endpoint.origin(), in_words(config.timeout));
            Err(Trouble::Server(format!("{origin} took more than {limit}")))
        })
    }

    pub(super) async fn ready(&self, group: Option<&str>, query: &Query) -> Result<u32, Fault> {
        let query = with_window(query, self.source.config.window);
        let series = self.ask(&query.text, None).await;
        let count = series.and_then(|series| values::number(Field::Ready, &query, &series));
        count
            .map(|count| count.round() as u32)
            .map_err(|trouble| Fault {
                field: Field::Ready,
                owner: group.map_or("the pool".to_owned(), |group| format!("group {group}")),
                query: query.text,
                trouble,
            })
    }

    pub(super) async fn class(&self, name: &str, queries: &Queries) -> (Measurement, Vec<Fault>) {
        let within = self
            .pool
            .class(name)
            .and_then(|class| Some(class.sla?.within));
        let mut queries = self.filled(queries, within);
        let fault = |field, query: &Query, trouble| Fault {
            field,
            owner: format!("class {name}"),
            query: query.text.clone(),
            trouble,
        };
        let own_newest = queries.remove(&Field::NewestSample);
        let Some(arrivals) = queries.get(&Field::ArrivalRate) else {
            return Default::default();
        };
        let unknown = |fault| (Measurement::default(), vec![fault]);
        let renewed = OptionFuture::from(own_newest.as_ref().map(|query| self.renewed(query)));
        let samples = match (renewed.await, &own_newest) {
            (Some(Err(trouble)), Some(query)) => {
                return unknown(fault(Field::NewestSample, query, trouble));
            }
            (Some(_), _) => Samples::Current,
            (None, _) => match self.samples(arrivals).await {
                Ok(samples) => samples,
                Err(trouble) => return unknown(fault(Field::ArrivalRate, arrivals, trouble)),
            },
        };
        let time = match samples {
            Samples::Until(time) => Some(time),
            Samples::Current | Samples::Ended => None,
        };
        let replies = join_all(queries.values().map(|query| self.ask(&query.text, time))).await;
        let mut measured = Measurement::default();
        let mut faults = Vec::new();
        for ((field, query), reply) in queries.iter().zip(replies) {
            let taken = reply.and_then(|series| take(&mut measured, *field, query, &series));
            faults.extend(taken.err().map(|trouble| fault(*field, query, trouble)));
        }
        let rate = measured.arrival_rate.unwrap_or(0.0);
        if samples == Samples::Ended && rate > 0.0 && !arrivals.empty_is_zero {
            let ended = "reads series that have ended; is their target down?".to_owned();
            return unknown(fault(Field::ArrivalRate, arrivals, Trouble::Query(ended)));
        }
        if rate * self.source.config.window < FEW_REQUESTS {
            faults.retain(|fault| {
                fault.field == Field::ArrivalRate || !matches!(fault.trouble, Trouble::Nothing(_))
            });
        }
        if !queries.contains_key(&Field::Attainment) {
            let known = measured.response_histogram.as_ref().zip(within);
            measured.attainment = known.and_then(|(all, within)| values::share_within(all, within));
        }
        (measured, faults)
    }

    /// Queries that need an SLA are left out while the class has none.
    fn filled(&self, queries: &Queries, within: Option<f64>) -> Queries {
        let plain = |number: f64| ((number * 1e9).round() / 1e9).to_string();
        let fill = |(field, query): (&Field, &Query)| {
            let query = with_window(query, self.source.config.window).filled(|name| match name {
                "within" => within.map(plain),
                "within_ms" => within.map(|within| plain(within * 1e3)),
                _ => None,
            });
            (!query.uses("within") && !query.uses("within_ms")).then_some((*field, query))
        };
        queries.iter().filter_map(fill).collect()
    }

    async fn samples(&self, arrivals: &Query) -> Result<Samples, Trouble> {
        let checks = self.source.config.check_freshness;
        let Some(text) = checks
            .then(|| newest_sample_query(&arrivals.text))
            .flatten()
        else {
            return Ok(Samples::Current);
        };
        match self.renewed(&Query::new(text)).await {
            Ok(time) => Ok(Samples::Until(time)),
            Err(Trouble::Nothing(_)) => Ok(Samples::Ended),
            // The fault is likely the query's own, which then gives the clearer message.
            Err(Trouble::Refused(error)) => {
                self.ask(&arrivals.text, None).await?;
                Err(Trouble::Query(format!(
                    "works, but the query for its samples' age was refused: {error}; set newest_sample, or check_freshness = false"
                )))
            }
            Err(trouble) => Err(trouble),
        }
    }

    /// The time that a query returns, unless it is too long ago by the server's own clock.
    async fn renewed(&self, query: &Query) -> Result<f64, Trouble> {
        let series = self.ask(&query.text, None).await?;
        let (now, newest) = values::point(values::only(&series)?.ok_or(values::NO_SERIES)?)?;
        if now - values::plausible(Field::NewestSample, query, newest)? > self.pool.stale_after {
            return Err(Trouble::Query(format!(
                "rests on stale samples: none is newer than {}",
                in_words(self.pool.stale_after)
            )));
        }
        Ok(newest.min(now))
    }
}

fn take(
    measured: &mut Measurement,
    field: Field,
    query: &Query,
    series: &[Series],
) -> Result<(), Trouble> {
    let place = match field {
        Field::ArrivalRate => &mut measured.arrival_rate,
        Field::ServiceTime => &mut measured.service_time,
        Field::ResponseTime => &mut measured.response_time,
        Field::Attainment => &mut measured.attainment,
        Field::InFlight => &mut measured.in_flight,
        Field::ResponseHistogram => {
            measured.response_histogram = Some(values::histogram(query, series)?);
            return Ok(());
        }
        Field::NewestSample | Field::Ready => return Ok(()),
    };
    *place = Some(values::number(field, query, series)?);
    Ok(())
}
