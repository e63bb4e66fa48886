//! The two further answers of Lu's thesis: the transient solution and the look-up table.

use super::group::GroupPlan;
use super::request::{rejected, require, time};
use super::{
    Configured, LookupRow, PlanRequest, PlanSla, Transient, TransientPoint, TransientRequest,
};
use crate::model::Rejected;
use crate::model::units::Seconds;
use crate::queueing::transient::{Horizon, SessionPool};
use crate::steady::Sizer;

const TRANSIENT_STEPS: u32 = 20;
const MOST_TRANSIENT_USERS: u32 = 250_000;
const MOST_ROWS: usize = 100_000;

pub(super) fn transient(asked: TransientRequest, part: &GroupPlan) -> Result<Transient, Rejected> {
    let (pool, class) = (&part.settings, part.load.classes[0]);
    let (Some(sessions), Some(sla)) = (pool.sessions, pool.classes[0].sla) else {
        return Err(rejected("transient", "needs sessions and an SLA"));
    };
    time(Some(asked.duration), None, "transient.duration")?;
    let pool = SessionPool {
        logon_rate: class.arrival_rate,
        requests_per_session: sessions.requests_per_session,
        think_time: sessions.think_time,
        service_time: class.service.mean(),
        servers: asked.servers.unwrap_or(part.running().max(1)),
        limit: asked.admission_limit.unwrap_or(part.admission_limit),
    };
    require(pool.servers > 0, "transient.servers", "must be at least 1")?;
    require(
        (1..=MOST_TRANSIENT_USERS).contains(&pool.limit),
        "transient.admission_limit",
        "must be from 1 to 250000 for the transient solution",
    )?;
    require(
        asked.users <= MOST_TRANSIENT_USERS,
        "transient.users",
        "must be at most 250000",
    )?;
    require(
        asked.in_flight <= asked.users,
        "transient.in_flight",
        "is above the users; each has at most one request in flight",
    )?;
    let horizon = Horizon {
        step: asked.duration.0 / f64::from(TRANSIENT_STEPS),
        steps: TRANSIENT_STEPS,
        within: sla.within,
    };
    let exact = pool.exactly(asked.users, asked.in_flight, horizon);
    Ok(Transient {
        servers: pool.servers,
        admission_limit: pool.limit,
        exact: exact.is_some() && class.service.cv() == 1.0,
        points: (exact
            .unwrap_or_else(|| pool.roughly(asked.users, horizon))
            .iter())
        .map(|moment| TransientPoint {
            after: moment.time,
            users: moment.users,
            in_flight: moment.in_flight,
            blocking_probability: moment.blocking_probability,
            attainment: moment.attainment,
        })
        .collect(),
    })
}

/// The values to combine. An empty list stands for the request's own value.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Grid {
    pub arrival_rates: Vec<f64>,
    pub withins: Vec<f64>,
    pub probabilities: Vec<f64>,
}

/// The size of a pool of one class for each combination, before its bounds.
pub(crate) fn lookup_table(
    request: &PlanRequest,
    configured: Option<Configured>,
    grid: &Grid,
) -> Result<Vec<LookupRow>, Rejected> {
    let axes = [&grid.arrival_rates, &grid.withins, &grid.probabilities].map(|values| match values
        .len()
    {
        0 => vec![None],
        _ => values.iter().copied().map(Some).collect(),
    });
    let rows = axes.iter().map(Vec::len).fold(1, usize::saturating_mul);
    require(
        rows <= MOST_ROWS,
        "lookup",
        "the table would have more than 100000 rows; take longer steps",
    )?;
    let names: Vec<String> = match configured {
        Some(pool) => pool
            .settings
            .classes
            .iter()
            .map(|class| class.name.clone())
            .collect(),
        None => request.classes.keys().cloned().collect(),
    };
    let [name] = &names[..] else {
        return Err(rejected(
            "lookup",
            "a look-up table is for a pool of one class",
        ));
    };
    let (mut request, mut sizer, mut table) = (request.clone(), Sizer::default(), Vec::new());
    for rate in &axes[0] {
        for within in &axes[1] {
            for probability in &axes[2] {
                let class = request.classes.entry(name.clone()).or_default();
                let sla = class.sla.unwrap_or_default();
                class.arrival_rate = rate.or(class.arrival_rate);
                class.sla = Some(PlanSla {
                    within: within.map(Seconds).or(sla.within),
                    probability: probability.or(sla.probability),
                });
                table.extend(row(&request, configured, &mut sizer)?);
            }
        }
    }
    Ok(table)
}

fn row(
    request: &PlanRequest,
    configured: Option<Configured>,
    sizer: &mut Sizer,
) -> Result<Option<LookupRow>, Rejected> {
    let (pool, load) = request.resolve(configured)?;
    if !pool.classes[0].objectives.is_empty() {
        let message =
            "a look-up table is for an SLA on the whole response, without an objective on the wait";
        return Err(rejected("lookup", message));
    }
    let class = load.classes[0];
    Ok(pool.classes[0].sla.map(|sla| {
        let best = 1.0 - class.service.tail(sla.within);
        let size = (best > sla.probability).then(|| sizer.size(&pool, &load));
        let busy = size.filter(|size| size.servers > 0);
        LookupRow {
            arrival_rate: class.arrival_rate,
            within: sla.within,
            probability: sla.probability,
            replicas: size.map(|size| size.replicas),
            servers: size.map(|size| size.servers),
            admission_limit: size.map(|size| size.admission_limit),
            attainment: busy.map_or(best, |size| {
                sizer
                    .predict(&pool, &load, size.servers, Some(size.admission_limit))
                    .attainment[0]
            }),
        }
    }))
}
