//! Finds the services in a Prometheus that a preset can measure.
//!
//! It reads the names of the metrics, and then only the `_count` and `_sum` of the histograms that
//! time requests, one query after another. Buckets, which are most of a server's series, are not read.

mod histograms;
mod naming;
pub(crate) mod pods;

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::histograms::Histogram;
use self::naming::Exporter;
use crate::measure::{Explorer, Labels, Trouble};
use crate::outbound::{Endpoint, Outbound};

/// Rates span the first of these that holds two samples.
const WINDOWS: [&str; 2] = ["5m", "30m"];

/// The keys of a Prometheus source that say which series to read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Series {
    /// The system that exports them.
    pub preset: String,
    /// The histogram's name, for the preset `histogram`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<String>,
    /// PromQL label matchers.
    pub selector: String,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Service {
    /// `namespace/name`, or the name alone.
    pub name: String,
    #[serde(flatten)]
    pub series: Series,
    /// Requests a second.
    pub arrival_rate: f64,
    /// The mean, in seconds.
    pub response_time: Option<f64>,
    pub ready: Option<u32>,
    /// `namespace/name` of what owns its pods, where their names tell.
    #[serde(skip)]
    pub workload: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Survey {
    /// Every way in which a service can be measured, the best first.
    pub candidates: Vec<Service>,
    /// A sentence for each histogram that could not be read.
    pub passed_over: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("the search for services {0}")]
pub(crate) struct DiscoverError(#[from] Trouble);

impl Survey {
    /// Each service once, in order of name.
    pub(crate) fn services(&self) -> Vec<&Service> {
        let mut best = BTreeMap::new();
        for service in &self.candidates {
            best.entry(&service.name).or_insert(service);
        }
        best.into_values().collect()
    }
}

pub(crate) async fn survey(
    server: &Endpoint,
    outbound: &Outbound,
    now: Timestamp,
) -> Result<Survey, DiscoverError> {
    let explorer = Explorer::open(server, outbound).await?;
    let names = explorer.metric_names(now).await?;
    let (mut survey, mut ranked) = (Survey::default(), Vec::new());
    let (histograms, too_many) = histograms::among(&names);
    for histogram in histograms {
        match exporters(&explorer, &histogram).await {
            Ok(all) => {
                let services = naming::services(&histogram, all).into_iter();
                ranked.extend(services.map(|service| (histogram.rank, service)));
            }
            Err(trouble) if trouble.is_the_servers() => return Err(trouble.into()),
            // The name was only a guess, and the server may not know native histograms.
            Err(_) if histogram.is_native => {}
            Err(trouble) => {
                let sentence = format!("The query for {} {trouble}.", histogram.name);
                survey.passed_over.push(sentence);
            }
        }
    }
    let unread = |name| format!("{name} was not read: too many histograms seem to time requests.");
    survey.passed_over.extend(too_many.iter().map(unread));
    ranked.sort_by(|(rank, service), (other_rank, other)| {
        let key = |rank: &usize, own: &Service| (own.arrival_rate <= 0.0, *rank);
        let by_rate = other.arrival_rate.total_cmp(&service.arrival_rate);
        (key(rank, service).cmp(&key(other_rank, other))).then(by_rate)
    });
    survey.candidates = ranked.into_iter().map(|(_, service)| service).collect();
    Ok(survey)
}

async fn exporters(explorer: &Explorer, histogram: &Histogram) -> Result<Vec<Exporter>, Trouble> {
    let mut all = BTreeMap::<Labels, Exporter>::new();
    for window in WINDOWS {
        let rates = explorer.values(histogram.rate("count", window)).await?;
        if rates.is_empty() {
            continue;
        }
        for (labels, rate) in rates {
            all.entry(labels).or_default().rate = rate;
        }
        for (labels, time) in explorer.values(histogram.rate("sum", window)).await? {
            all.entry(labels).or_default().busy = time * histogram.unit;
        }
        break;
    }
    if all.is_empty() && histogram.is_native {
        return Ok(Vec::new());
    }
    for (labels, _) in explorer.values(histogram.presence()).await? {
        all.entry(labels).or_default().is_present = true;
    }
    let labelled = |(labels, exporter)| Exporter { labels, ..exporter };
    Ok(all.into_iter().map(labelled).collect())
}
