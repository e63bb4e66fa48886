//! Queueing calculators: the formulas that the daemon sizes pools with.
//!
//! Requests arrive as a Poisson stream and wait in one first-come, first-served queue. Every
//! function checks its input, never panics, and takes about as long for a million servers as for ten.
//!
//! ```
//! use provisiond::calculate::Workload;
//! use std::time::Duration;
//!
//! let workload = Workload::new(160.0, Duration::from_millis(250))?;
//! let within = Duration::from_millis(750);
//! assert_eq!(workload.fewest_servers(within, 0.95)?, 52);
//! assert!(workload.attainment(51, within) < 0.95);
//! # Ok::<(), provisiond::calculate::Error>(())
//! ```

use std::time::Duration;

use crate::queueing::{self, Class, Deadline, MOST_SERVERS, Service, Traffic};

/// Why there is no answer.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is out of its range.
    #[error("{argument} must be {expected}")]
    #[non_exhaustive]
    Invalid {
        /// The argument's name.
        argument: &'static str,
        /// Its range, in words.
        expected: &'static str,
    },
    /// Service times alone break the SLA, however many servers there are.
    #[error("service times alone break the SLA; the best attainment is {best}")]
    #[non_exhaustive]
    Unreachable {
        /// The share within the SLA's time when nothing waits.
        best: f64,
    },
    /// The answer is above two billion servers.
    #[error("more than {MOST_SERVERS} servers are needed")]
    TooManyServers,
}

fn require(holds: bool, argument: &'static str, expected: &'static str) -> Result<(), Error> {
    holds
        .then_some(())
        .ok_or(Error::Invalid { argument, expected })
}

fn require_amount(value: f64, argument: &'static str) -> Result<(), Error> {
    require((0.0..=1e18).contains(&value), argument, "from 0 to 1e18")
}

/// Erlang's loss formula: the share of requests that find every server busy when there is no queue.
/// `load` is the arrival rate times the mean service time.
///
/// ```
/// let refused = provisiond::calculate::erlang_b(2.0, 2)?;
/// assert!((refused - 0.4).abs() < 1e-12);
/// assert!(provisiond::calculate::erlang_b(f64::NAN, 2).is_err());
/// # Ok::<(), provisiond::calculate::Error>(())
/// ```
///
/// # Errors
///
/// [`Error::Invalid`] unless `load` is from 0 to 1e18.
pub fn erlang_b(load: f64, servers: u32) -> Result<f64, Error> {
    require_amount(load, "load")?;
    Ok(queueing::erlang_b(load, servers))
}

/// Erlang's delay formula: the share of requests that wait. It is 1 when `load`, the arrival rate
/// times the mean service time, is `servers` or more.
///
/// ```
/// let delayed = provisiond::calculate::erlang_c(1_000_000.0, 1_001_000)?;
/// assert!((delayed - 0.223_501_824).abs() < 1e-9);
/// # Ok::<(), provisiond::calculate::Error>(())
/// ```
///
/// # Errors
///
/// [`Error::Invalid`] unless `load` is from 0 to 1e18.
pub fn erlang_c(load: f64, servers: u32) -> Result<f64, Error> {
    require_amount(load, "load")?;
    Ok(queueing::erlang_c(load, servers))
}

/// A steady stream of requests.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Workload {
    arrival_rate: f64,
    service: Service,
}

impl Workload {
    /// `arrival_rate` requests a second, with exponential service times of this mean. The answers
    /// are then exact.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless `arrival_rate` is from 0 to 1e18 and `service_time` is above zero.
    pub fn new(arrival_rate: f64, service_time: Duration) -> Result<Self, Error> {
        require_amount(arrival_rate, "arrival_rate")?;
        require(!service_time.is_zero(), "service_time", "above zero")?;
        Ok(Self {
            arrival_rate,
            service: Service::new(service_time.as_secs_f64(), 1.0),
        })
    }

    /// With another spread of service times: their standard deviation over their mean. They are
    /// constant at 0, exponential at 1 and otherwise lognormal. Except at 1, waits are approximate.
    ///
    /// ```
    /// use provisiond::calculate::{Error, Workload};
    /// use std::time::Duration;
    ///
    /// let workload = Workload::new(10.0, Duration::from_secs(1))?;
    /// let within = Duration::from_secs(2);
    /// let Err(Error::Unreachable { best, .. }) = workload.fewest_servers(within, 0.95) else {
    ///     panic!("13.5% of exponential services take twice the mean");
    /// };
    /// assert!((best - 0.8647).abs() < 1e-4);
    /// assert!(workload.with_service_cv(0.3)?.fewest_servers(within, 0.95).is_ok());
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless `service_cv` is from 0 to 10.
    pub fn with_service_cv(self, service_cv: f64) -> Result<Self, Error> {
        require(
            (0.0..=10.0).contains(&service_cv),
            "service_cv",
            "from 0 to 10",
        )?;
        Ok(Self {
            service: Service::new(self.service.mean(), service_cv),
            ..self
        })
    }

    /// The mean number of busy servers.
    pub fn load(&self) -> f64 {
        self.arrival_rate * self.service.mean()
    }

    /// The share of requests answered `within` this time, waiting included. It is 0 when the
    /// servers cannot carry the load.
    pub fn attainment(&self, servers: u32, within: Duration) -> f64 {
        Traffic::new(self.arrival_rate, &self.service)
            .wait(servers)
            .attainment(&self.service, within.as_secs_f64())
    }

    /// The fewest servers that answer a share `probability` of requests `within` this time; 0 when
    /// nothing arrives.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless `probability` is above 0 and below 1, [`Error::Unreachable`] if no
    /// number of servers will do, and [`Error::TooManyServers`].
    pub fn fewest_servers(&self, within: Duration, probability: f64) -> Result<u32, Error> {
        require(
            probability > 0.0 && probability < 1.0,
            "probability",
            "above 0 and below 1",
        )?;
        let within = within.as_secs_f64();
        let objective = Deadline {
            within,
            probability,
        };
        if objective.slack(&self.service) <= 0.0 {
            let best = 1.0 - self.service.tail(within);
            return Err(Error::Unreachable { best });
        }
        let class = Class {
            arrival_rate: self.arrival_rate,
            service: self.service,
            objective: Some(objective),
        };
        match queueing::fewest_shared(&[class], None) {
            MOST_SERVERS => Err(Error::TooManyServers),
            servers => Ok(servers),
        }
    }
}
