//! What a pool must deliver: its classes with their SLAs, and its `admission` or `sessions`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::auto::OrAuto;
use super::names::check_name;
use super::share::Share;
use super::{Invalid, require};
use crate::model::units::{DAY, WithUnit};
use crate::model::{Admission, ClassSettings, Objective, Sessions, Sla};

/// The first guess where no service time is given: about the slowest that can meet a usual SLA.
const DEADLINE_IN_SERVICE_TIMES: f64 = 3.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ClassSection {
    service_time: Option<OrAuto<WithUnit>>,
    service_cv: Option<f64>,
    sla: Option<SlaSection>,
    #[serde(default)]
    objectives: BTreeMap<Objective, SlaSection>,
}

impl ClassSection {
    pub(super) fn states_service_time(&self) -> bool {
        self.service_time.and_then(OrAuto::stated).is_some()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SlaSection {
    within: WithUnit,
    probability: Share,
    window: Option<WithUnit>,
    windows_met: Option<Share>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AdmissionSection {
    delay_probability: Option<Share>,
    blocking_probability: Option<Share>,
    mean_delay: Option<WithUnit>,
    hold_time: Option<WithUnit>,
    retry_delay: Option<WithUnit>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SessionsSection {
    think_time: WithUnit,
    requests_per_session: f64,
    blocking_probability: Share,
}

pub(super) fn class(
    name: &str,
    given: ClassSection,
    has_admission: bool,
) -> Result<ClassSettings, Invalid> {
    check_name(name)?;
    let guess = (given.sla.as_ref()).map_or(1.0, |sla| sla.within.0 / DEADLINE_IN_SERVICE_TIMES);
    let stated = given.service_time.and_then(OrAuto::stated);
    let service_time = stated.map_or(guess.clamp(1e-6, DAY), |time| time.0);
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
    let has_target = given.sla.is_some() || !given.objectives.is_empty() || has_admission;
    require(
        has_target,
        "",
        "has no target; add sla = { within = \"1s\", probability = 0.95 } or one of `objectives`, or give the pool an [admission] table",
    )?;
    let mut objectives = BTreeMap::new();
    for (objective, given) in given.objectives {
        let named = |invalid: Invalid| invalid.under(objective.name()).under("objectives");
        objectives.insert(objective, sla(given).map_err(named)?);
    }
    let sla = (given.sla.map(sla).transpose()).map_err(|invalid| invalid.under("sla"))?;
    Ok(ClassSettings {
        name: name.to_owned(),
        service_time,
        service_cv: given.service_cv,
        sla,
        objectives,
    })
}

fn sla(given: SlaSection) -> Result<Sla, Invalid> {
    let default = Sla::new(given.within.0, given.probability.0);
    let sla = Sla {
        window: given.window.map_or(default.window, |window| window.0),
        windows_met: given
            .windows_met
            .map_or(default.windows_met, |share| share.0),
        ..default
    };
    (sla.check()).map_err(|(key, message)| Invalid::new(key, message))?;
    Ok(sla)
}

fn check_share(key: &str, share: Option<Share>) -> Result<(), Invalid> {
    let holds = share.is_none_or(|share| (1e-9..1.0).contains(&share.0));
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

pub(super) fn admission(given: AdmissionSection) -> Result<Admission, Invalid> {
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
        delay_probability: given.delay_probability.map(|share| share.0),
        blocking_probability: given.blocking_probability.map(|share| share.0),
        mean_delay: positive("mean_delay", given.mean_delay)?,
        hold_time: positive("hold_time", given.hold_time)?,
        retry_delay: positive("retry_delay", given.retry_delay)?,
    })
}

pub(super) fn sessions(given: SessionsSection) -> Result<Sessions, Invalid> {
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
        blocking_probability: given.blocking_probability.0,
    })
}
