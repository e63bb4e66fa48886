//! Reads a pool's past load with range queries.

use std::time::Duration;

use super::client::{self, Trouble};
use super::round::Fault;
use super::{Prometheus, values, with_window};
use crate::config::source::{Field, Query};
use crate::measure::history::{Columns, History};

/// Far under the server's 11,000, so that a query over many series stays within its sample limit.
const POINTS_A_PAGE: usize = 2_000;
const TIME_FOR_A_PAGE: Duration = Duration::from_secs(60);
/// Range queries are heavy, and must leave the server time for the present.
const POOLS_AT_ONCE: usize = 4;

/// The times to read: whole multiples of the step, which caches in front of Prometheus like.
#[derive(Clone, Copy)]
struct Grid {
    start: f64,
    step: f64,
    points: usize,
}

impl Grid {
    fn time(self, index: usize) -> String {
        format!("{:.3}", self.start + index as f64 * self.step)
    }
}

impl Prometheus {
    pub(super) async fn backfill(
        &self,
        pool: &str,
        since: Option<f64>,
        now: f64,
    ) -> Result<History, String> {
        let step = (self.config.history_step * 1e3).round() / 1e3;
        let from = (now - self.config.history).max(since.unwrap_or(0.0));
        let first = (from / step).floor() + 1.0;
        let grid = Grid {
            start: first * step,
            step,
            points: ((now / step).ceil() - first) as usize,
        };
        let mut history = History {
            pool: pool.to_owned(),
            start: grid.start,
            step,
            ..History::default()
        };
        if grid.points == 0 {
            return Ok(history);
        }
        let name = format!("history {}", self.config.endpoint.origin());
        let gate = self.outbound.gate(&name, POOLS_AT_ONCE);
        let _turn = gate.acquire().await;
        for (class, queries) in &self.config.classes {
            let mut columns = Columns::default();
            for (field, column) in [
                (Field::ArrivalRate, &mut columns.arrival_rate),
                (Field::ServiceTime, &mut columns.service_time),
            ] {
                let Some(query) = queries.get(&field) else {
                    continue;
                };
                // A window shorter than the step would sample the load, and not average it.
                let query = with_window(query, self.config.window.max(step));
                let Err(trouble) = self.fill(column, field, &query, grid).await else {
                    continue;
                };
                let fault = Fault {
                    field,
                    owner: format!("class {class}"),
                    query: query.text,
                    trouble,
                };
                if field == Field::ArrivalRate && column.iter().all(|value| value.is_nan()) {
                    return Err(fault.sentence());
                }
                tracing::warn!(
                    pool,
                    cause = fault.sentence(),
                    "history was read only in part"
                );
            }
            history.classes.insert(class.clone(), columns);
        }
        Ok(history)
    }

    /// Newest page first, so that a failure leaves the part that matters most.
    async fn fill(
        &self,
        column: &mut Vec<f64>,
        field: Field,
        query: &Query,
        grid: Grid,
    ) -> Result<(), Trouble> {
        *column = vec![f64::NAN; grid.points];
        let mut answered = vec![false; grid.points];
        for first in (0..grid.points).step_by(POINTS_A_PAGE).rev() {
            let last = (first + POINTS_A_PAGE).min(grid.points) - 1;
            let parameters = [
                ("query", query.text.clone()),
                ("start", grid.time(first)),
                ("end", grid.time(last)),
                ("step", format!("{:.3}", grid.step)),
            ];
            let series = self.page(&parameters).await?;
            for (time, value) in values::only(&series)?.iter().flat_map(|one| &one.points) {
                let index = ((time - grid.start) / grid.step).round();
                if (first as f64..=last as f64).contains(&index) {
                    let known = values::plausible(field, query, *value);
                    column[index as usize] = known.unwrap_or(f64::NAN);
                    answered[index as usize] = true;
                }
            }
        }
        if query.empty_is_zero {
            // Before the first sample the service was not idle: it was not there, or not kept.
            let born = column
                .iter_mut()
                .zip(answered)
                .skip_while(|(_, seen)| !seen);
            born.filter(|(_, seen)| !seen)
                .for_each(|(value, _)| *value = 0.0);
        }
        Ok(())
    }

    async fn page(&self, parameters: &[(&str, String)]) -> Result<Vec<client::Series>, Trouble> {
        let endpoint = &self.config.endpoint;
        let asked = async {
            let session = self.outbound.session(endpoint).await;
            client::ask(
                &session.map_err(Trouble::Server)?,
                endpoint,
                "query_range",
                parameters,
            )
            .await
        };
        let late = |_| Trouble::Server(format!("{} took more than a minute", endpoint.origin()));
        tokio::time::timeout(TIME_FOR_A_PAGE, asked)
            .await
            .map_err(late)?
    }
}
