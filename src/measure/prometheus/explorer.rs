//! Single questions to a server, for finding out what it holds.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use reqwest::Method;
use serde::Deserialize;
use tokio::time::timeout;

use super::client;
use super::fault::Trouble;
use crate::outbound::{Endpoint, HttpError, Outbound, Session};

/// Room for a row from each of a hundred thousand pods.
const LARGEST_REPLY: usize = 32 << 20;
const PATIENCE: Duration = Duration::from_secs(30);
/// Within a server's newest block, so that no older index is opened.
const NAMES_SINCE: i64 = 3_600;

pub(crate) type Labels = BTreeMap<String, String>;

pub(crate) struct Explorer(Session);

impl Explorer {
    pub(crate) async fn open(server: &Endpoint, outbound: &Outbound) -> Result<Self, Trouble> {
        Ok(Self(outbound.session(server).await?))
    }

    /// The metrics that have recent samples. Only the index is read.
    pub(crate) async fn metric_names(&self, now: Timestamp) -> Result<Vec<String>, Trouble> {
        #[derive(Deserialize)]
        struct Names {
            data: Vec<String>,
        }
        let (session, end) = (&self.0, now.as_second());
        let request = session.request(Method::GET, "/api/v1/label/__name__/values");
        let request = request.query(&[("start", end - NAMES_SINCE), ("end", end + 1)]);
        let reply = self.in_time(session.send(request, LARGEST_REPLY)).await??;
        if !reply.status.is_success() {
            return Err(session.refusal(&reply).into());
        }
        let body = reply.body.ok_or(Trouble::TooLong(LARGEST_REPLY))?;
        let origin = session.origin();
        let names = serde_json::from_slice::<Names>(&body);
        Ok(names.map_err(|_| Trouble::NotPrometheus { origin })?.data)
    }

    /// The present values that are finite.
    pub(crate) async fn values(&self, query: String) -> Result<Vec<(Labels, f64)>, Trouble> {
        let parameters = [
            ("query", query),
            ("timeout", PATIENCE.as_secs().to_string()),
        ];
        let asked = client::ask(&self.0, "/api/v1/query", &parameters, LARGEST_REPLY);
        let row = |series: client::Series| {
            let (_, value) = *series.points.first()?;
            value.is_finite().then_some((series.labels, value))
        };
        let all = self.in_time(asked).await??;
        Ok(all.into_iter().filter_map(row).collect())
    }

    async fn in_time<T>(&self, work: impl Future<Output = T>) -> Result<T, HttpError> {
        timeout(PATIENCE, work).await.map_err(|_| HttpError::Late {
            origin: self.0.origin(),
            seconds: PATIENCE.as_secs_f64(),
        })
    }
}
