//! Logged-on users from a given state onwards (Lu, "Dynamic Resource Provisioning for an
//! Interactive System", section 5.2.1). Service and think times are exponential.

use super::network::Queue;
use super::numeric::{bisect, poisson_weights};
use super::{Network, Service};

/// States times steps that the exact solution may take: about a second.
const MOST_WORK: f64 = 3e8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SessionPool {
    pub logon_rate: f64,
    pub requests_per_session: f64,
    pub think_time: f64,
    pub service_time: f64,
    /// At least 1.
    pub servers: u32,
    /// At least 1.
    pub limit: u32,
}

/// What is expected at one time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Moment {
    pub time: f64,
    pub users: f64,
    /// Requests waiting or being served.
    pub in_flight: f64,
    /// For a logon at this time.
    pub blocking_probability: f64,
    /// For a request sent at this time.
    pub attainment: f64,
}

/// The times to report on, and the time that attainment is counted within.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Horizon {
    pub step: f64,
    pub steps: u32,
    pub within: f64,
}

impl SessionPool {
    /// The exact solution by uniformisation, from `users` of whom `in_flight` await an answer.
    /// `None` if it would take too long.
    pub(crate) fn exactly(
        &self,
        users: u32,
        in_flight: u32,
        horizon: Horizon,
    ) -> Option<Vec<Moment>> {
        let most_users = users.max(self.limit);
        let most = f64::from(most_users);
        // No state is left faster than this.
        let pace = self.logon_rate
            + most / self.think_time
            + most.min(f64::from(self.servers)) / self.service_time;
        let jumps = pace * horizon.step;
        let sweeps = f64::from(horizon.steps) * (jumps + 7.0 * jumps.sqrt() + 10.0);
        if sweeps * (most + 4.0).powi(2) / 2.0 > MOST_WORK {
            return None;
        }
        // The chance of each state, by users and then by requests in flight.
        let nothing = || -> Vec<Vec<f64>> {
            (0..=most_users as usize)
                .map(|users| vec![0.0; users + 1])
                .collect()
        };
        let (mut now, mut next) = (nothing(), nothing());
        now[users as usize][in_flight.min(users) as usize] = 1.0;
        let mut moments = vec![self.summarise(&now, 0.0, horizon.within)];
        for step in 1..=horizon.steps {
            let (mut mixture, mut done) = (nothing(), 0.0);
            let total: f64 = poisson_weights(jumps).map(|(_, weight)| weight).sum();
            for (count, weight) in poisson_weights(jumps) {
                while done < count {
                    self.jump(pace, &now, &mut next);
                    (now, next, done) = (next, now, done + 1.0);
                }
                for (sum, chance) in mixture.iter_mut().flatten().zip(now.iter().flatten()) {
                    *sum += chance * (weight / total);
                }
            }
            now = mixture;
            moments.push(self.summarise(&now, f64::from(step) * horizon.step, horizon.within));
        }
        Some(moments)
    }

    /// One step of the chain that jumps at the rate `pace`, often to where it is.
    fn jump(&self, pace: f64, from: &[Vec<f64>], to: &mut [Vec<f64>]) {
        let [think, serve] = [self.think_time, self.service_time].map(|time| (time * pace).recip());
        let leave = self.requests_per_session.recip();
        to.iter_mut().for_each(|row| row.fill(0.0));
        for (users, row) in from.iter().enumerate() {
            let has_room = users < self.limit as usize;
            let logon = f64::from(has_room) * self.logon_rate / pace;
            // Skipping what is next to nothing also keeps clear of slow subnormal numbers.
            for (jobs, &chance) in row.iter().enumerate().filter(|state| *state.1 > 1e-30) {
                let send = (users - jobs) as f64 * think;
                let finish = jobs.min(self.servers as usize) as f64 * serve;
                to[users][jobs] += chance * (1.0 - logon - send - finish);
                if has_room {
                    to[users + 1][jobs] += chance * logon;
                }
                if jobs < users {
                    to[users][jobs + 1] += chance * send;
                }
                if jobs > 0 {
                    to[users][jobs - 1] += chance * finish * (1.0 - leave);
                    to[users - 1][jobs - 1] += chance * finish * leave;
                }
            }
        }
    }

    fn summarise(&self, chances: &[Vec<f64>], time: f64, within: f64) -> Moment {
        let (mut mean_users, mut in_flight, mut full) = (0.0, 0.0, 0.0);
        // Requests come from thinking users, so they see each state in proportion to those.
        let mut seen = vec![0.0; chances.len()];
        for (users, row) in chances.iter().enumerate() {
            for (jobs, chance) in row.iter().enumerate() {
                mean_users += chance * users as f64;
                in_flight += chance * jobs as f64;
                full += chance * f64::from(users >= self.limit as usize);
                seen[jobs] += chance * (users - jobs) as f64;
            }
        }
        if seen.iter().all(|&weight| weight <= 0.0) {
            // Nobody is thinking yet: this is what one more request would find.
            seen[in_flight.round() as usize] = 1.0;
        }
        let total = seen.iter().sum();
        let queued = seen.split_off(seen.len().min(self.servers as usize));
        let queue = Queue::new(f64::from(self.servers), 0.0, queued, total);
        Moment {
            time,
            users: mean_users,
            in_flight,
            blocking_probability: full,
            attainment: self.attainment(&queue, within),
        }
    }

    /// For any size: at each time the pool is taken to be in the steady state that has its mean
    /// number of users. It ends in the exact steady state, but misses the first few think times.
    pub(crate) fn roughly(&self, users: u32, horizon: Horizon) -> Vec<Moment> {
        let steady = self.network(self.logon_rate * self.requests_per_session, self.limit);
        let goal = steady.mean_occupancy();
        let speed = |gap: f64| {
            let network = self.holding(goal + gap);
            let logoffs = network.serving / self.service_time / self.requests_per_session;
            (1.0 - network.performance().blocking_probability) * (logoffs - self.logon_rate) / gap
        };
        // The gap to the goal decays; its rate is renewed whenever it has shrunk by a tenth.
        let stride = 0.1f64;
        let (mut gap, mut time) = (f64::from(users) - goal, 0.0);
        let mut rate = speed(gap * (-0.5 * stride).exp());
        let mut moments = Vec::new();
        for step in 0..=horizon.steps {
            let until = f64::from(step) * horizon.step;
            while gap.abs() > 1e-5 * (1.0 + goal) && rate > 0.0 && time + stride / rate < until {
                (gap, time) = (gap * (-stride).exp(), time + stride / rate);
                rate = speed(gap * (-0.5 * stride).exp());
            }
            let users = goal + gap * (-rate.max(0.0) * (until - time)).exp();
            let network = self.holding(users);
            let performance = network.performance();
            let served = network.serving * (1.0 - performance.blocking_probability);
            moments.push(Moment {
                time: until,
                users,
                in_flight: served * (1.0 + performance.mean_delay),
                blocking_probability: performance.blocking_probability,
                attainment: self.attainment(&network.queue(), horizon.within),
            });
        }
        moments
    }

    /// The steady network with this mean number of users; above the limit, one that is always full.
    fn holding(&self, users: f64) -> Network {
        let limit = self.limit.max(users.ceil() as u32);
        let busiest = f64::from(limit) / (self.think_time + self.service_time);
        let under = |exponent: f64| self.network(busiest * exponent.exp(), limit);
        under(match limit > self.limit {
            true => 10.0,
            false => bisect(-30.0, 10.0, |at| under(at).mean_occupancy() >= users),
        })
    }

    fn network(&self, request_rate: f64, limit: u32) -> Network {
        Network {
            serving: request_rate * self.service_time,
            holding: request_rate * self.think_time,
            servers: self.servers,
            limit,
        }
    }

    fn attainment(&self, queue: &Queue, within: f64) -> f64 {
        let service = Service::new(self.service_time, 1.0);
        (1.0 - service.tail(within) - queue.makes_late(&service, within, self.service_time))
            .max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const POOL: SessionPool = SessionPool {
        logon_rate: 0.1,
        requests_per_session: 20.0,
        think_time: 10.0,
        service_time: 1.0,
        servers: 3,
        limit: 40,
    };

    fn horizon(step: f64, steps: u32) -> Horizon {
        Horizon {
            step,
            steps,
            within: 3.0,
        }
    }

    #[test]
    fn both_solutions_end_in_the_steady_state() {
        let pool = SessionPool {
            logon_rate: 0.5,
            requests_per_session: 10.0,
            servers: 1,
            limit: 3,
            ..POOL
        };
        for users in [0, 3, 9] {
            let exact = pool.exactly(users, users, horizon(500.0, 2)).unwrap();
            for end in [exact[2], pool.roughly(users, horizon(500.0, 2))[2]] {
                assert!((end.users - 2.945_471).abs() < 1e-4, "{end:?}");
                assert!(
                    (end.blocking_probability - 0.947_369).abs() < 1e-4,
                    "{end:?}"
                );
                assert!((end.attainment - 0.920_218).abs() < 1e-4, "{end:?}");
            }
        }
    }

    #[test]
    fn one_user_who_never_returns_follows_the_closed_form() {
        let pool = SessionPool {
            logon_rate: 0.0,
            requests_per_session: 1.0,
            limit: 1,
            ..POOL
        };
        for moment in pool.exactly(1, 0, horizon(2.5, 8)).unwrap() {
            let thinking = (-moment.time / 10.0).exp();
            let served = (thinking - (-moment.time).exp()) / 9.0;
            assert!((moment.in_flight - served).abs() < 1e-9, "{moment:?}");
            assert!(
                (moment.users - thinking - served).abs() < 1e-9,
                "{moment:?}"
            );
        }
    }

    #[test]
    fn the_rough_solution_follows_the_exact_one() {
        for users in [0, 38] {
            let exact = POOL.exactly(users, users / 10, horizon(100.0, 4)).unwrap();
            for (exact, rough) in exact
                .iter()
                .zip(POOL.roughly(users, horizon(100.0, 4)))
                .skip(1)
            {
                assert!(
                    (exact.users - rough.users).abs() < 1.0,
                    "{exact:?} {rough:?}"
                );
                assert!(
                    (exact.attainment - rough.attainment).abs() < 0.03,
                    "{exact:?} {rough:?}"
                );
            }
        }
    }
}
