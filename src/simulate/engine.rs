//! The event loop of a textbook pool, whose servers each take one request at a time.

use rand::RngExt;
use rand_distr::Exp1;

use super::agenda::Agenda;
use super::arrivals::Arrivals;
use super::priority::Priority;
use super::waiting::{Paused, Request, Station};
use super::{AfterService, Discipline, Random, SimulatedClass, System, Tally, chance};
use crate::model::Objective;

/// Past this many waiting requests new ones are dropped, so that overload cannot exhaust memory.
pub(super) const MOST_WAITING: u32 = 1 << 21;

/// A request that is being served.
#[derive(Debug, Clone, Copy, Default)]
struct Job {
    waited: f64,
    service: f64,
    class: u32,
    station: u32,
}

/// A run that can be stopped at any time, read, changed and continued.
///
/// Arrivals and their service times depend only on the seed and the rates, so runs that differ in
/// servers or discipline meet the same traffic.
#[derive(Debug, Clone)]
pub(crate) struct Simulator {
    system: System,
    priority: Priority,
    arrivals: Arrivals,
    /// For whatever depends on the pool's state.
    chance: Random,
    now: f64,
    next_pause_end: f64,
    stations: Vec<Station>,
    /// The stations that get new requests. The others finish what they have.
    open_stations: u32,
    servers_per_station: u32,
    limit: u64,
    running: Agenda<Job>,
    waiting: u32,
    /// Admitted, and holding or thinking.
    idle: Paused,
    /// Refused, and going to try again.
    retrying: Paused,
    tally: Tally,
}

impl Simulator {
    /// An empty pool at time zero, without an admission limit.
    pub(crate) fn new(system: System, servers: u32, seed: u64) -> Self {
        let classes = system.classes.len();
        let mut simulator = Self {
            priority: Priority::new(&system.discipline, &system.classes),
            arrivals: Arrivals::new(seed),
            chance: chance(seed),
            now: 0.0,
            next_pause_end: f64::INFINITY,
            stations: Vec::new(),
            open_stations: 1,
            servers_per_station: 0,
            limit: u64::MAX,
            running: Agenda::new(),
            waiting: 0,
            idle: Paused::new(system.after_service.idle_time(), classes),
            retrying: Paused::new(system.retry_delay.unwrap_or(0.0), classes),
            tally: Tally::new(classes),
            system,
        };
        simulator.set_servers(servers);
        simulator.set_rates([]);
        simulator
    }

    pub(crate) fn now(&self) -> f64 {
        self.now
    }

    pub(crate) fn system(&self) -> &System {
        &self.system
    }

    /// A server that is taken away finishes its request, and a replica its queue.
    pub(crate) fn set_servers(&mut self, servers: u32) {
        let before = self.servers_per_station;
        (self.open_stations, self.servers_per_station) = match self.system.servers_per_queue {
            Some(each) if servers > 0 && each > 0 => (servers.div_ceil(each), each),
            _ => (1, servers),
        };
        if self.stations.len() < self.open_stations as usize {
            let empty = Station::new(self.system.classes.len());
            self.stations.resize(self.open_stations as usize, empty);
        }
        if self.servers_per_station > before {
            (0..self.stations.len()).for_each(|station| self.start_waiting(station));
        }
    }

    /// The most arrivals to hold at once: waiting, being served, holding or thinking.
    pub(crate) fn set_limit(&mut self, limit: Option<u32>) {
        self.limit = limit.map_or(u64::MAX, u64::from);
        self.draw_pause_end();
    }

    /// One rate for each class, from now on.
    pub(crate) fn set_rates(&mut self, rates: impl IntoIterator<Item = f64>) {
        self.arrivals
            .set_rates(&mut self.system.classes, rates, self.now);
    }

    /// For a change of service or of SLA. Rates go through [`Simulator::set_rates`].
    pub(crate) fn class_mut(&mut self, class: usize) -> &mut SimulatedClass {
        &mut self.system.classes[class]
    }

    pub(crate) fn set_discipline(&mut self, discipline: Discipline) {
        if discipline != self.system.discipline {
            self.priority = Priority::new(&discipline, &self.system.classes);
            self.system.discipline = discipline;
        }
    }

    /// From now on the traffic is that of a new run with this seed.
    pub(crate) fn reseed(&mut self, seed: u64) {
        self.arrivals = Arrivals::new(seed);
        self.set_rates([]);
    }

    /// Advances to a finite time. One that has passed changes nothing.
    pub(crate) fn run_until(&mut self, until: f64) {
        if !(until > self.now && until.is_finite()) {
            return;
        }
        self.tally.seconds += until - self.now;
        let (mut busy_seconds, mut waiting_seconds) = (0.0, 0.0);
        let earlier = |a: f64, b: f64| if a < b { a } else { b };
        loop {
            let next_end = self.running.next_due();
            let next = earlier(
                earlier(next_end, self.arrivals.next),
                earlier(self.next_pause_end, until),
            );
            busy_seconds += (next - self.now) * f64::from(self.running.count());
            waiting_seconds += (next - self.now) * f64::from(self.waiting);
            self.now = next;
            if next == next_end {
                self.finish();
            } else if next == until {
                break;
            } else if next == self.arrivals.next {
                self.arrive();
            } else {
                self.end_pause();
            }
        }
        self.tally.busy_seconds += busy_seconds;
        self.tally.in_flight_seconds += busy_seconds + waiting_seconds;
    }

    /// What has happened since the last tally was taken.
    pub(crate) fn take_tally(&mut self) -> Tally {
        let mut tally = Tally::default();
        self.take_tally_into(&mut tally);
        tally
    }

    /// As [`Simulator::take_tally`], without allocating.
    pub(crate) fn take_tally_into(&mut self, tally: &mut Tally) {
        if self.waiting > 0 {
            (0..self.stations.len()).for_each(|station| self.drop_timed_out(station));
        }
        self.tally.move_into(tally);
    }

    #[inline(always)]
    fn arrive(&mut self) {
        let (class, service) = self.arrivals.take(&self.system.classes);
        self.tally.classes[class].arrivals += 1.0;
        if !self.try_to_enter(class, service) {
            let is_logon = matches!(self.system.after_service, AfterService::Session { .. });
            self.tally.classes[class].refused += 1.0;
            self.tally.classes[class].turned_away += f64::from(!is_logon);
        }
    }

    #[inline(always)]
    fn try_to_enter(&mut self, class: usize, service: f64) -> bool {
        if self.tally.admitted >= self.limit {
            if self.system.retry_delay.is_some() {
                self.retrying.add(class);
            }
            return false;
        }
        self.tally.admitted += 1;
        if matches!(self.system.after_service, AfterService::Session { .. }) {
            self.pause(class);
        } else {
            self.submit(class, service);
            self.follow_places();
        }
        true
    }

    #[inline(always)]
    fn submit(&mut self, class: usize, service: f64) {
        let index = match self.open_stations {
            1 => 0,
            open => self.chance.random_range(0..open) as usize,
        };
        let request = Request {
            arrived: self.now,
            service,
        };
        let tally = &mut self.tally.classes[class];
        tally.requests += 1.0;
        tally.in_flight += 1.0;
        let station = &mut self.stations[index];
        if station.busy < self.servers_per_station {
            return self.start(index, class, request);
        }
        tally.delayed += 1.0;
        if self.waiting >= MOST_WAITING {
            self.drop_request(class, request);
            return self.drop_timed_out(index);
        }
        station.lanes[class].push_back(request);
        station.waiting += 1;
        self.waiting += 1;
    }

    #[inline(always)]
    fn start(&mut self, station: usize, class: usize, request: Request) {
        self.stations[station].busy += 1;
        let job = Job {
            waited: self.now - request.arrived,
            service: request.service,
            class: class as u32,
            station: station as u32,
        };
        self.running.add(self.now + request.service, job);
    }

    #[inline(always)]
    fn finish(&mut self) {
        let done = self.running.take_next();
        let (class, station) = (done.class as usize, done.station as usize);
        let response = done.waited + done.service;
        let within = self.system.classes[class].within;
        let met = response <= within;
        let began_in_time = done.waited <= self.system.classes[class].deadlines[Objective::Wait];
        let tally = &mut self.tally.classes[class];
        tally.served += 1.0;
        tally.in_flight -= 1.0;
        tally.within += f64::from(met);
        tally.met[Objective::Wait] += f64::from(began_in_time);
        tally.too_long += f64::from(done.service > within);
        tally.service_seconds += done.service;
        tally.response_seconds += response;
        self.priority
            .record(self.now, &self.system.classes, class, met);
        self.move_on(class, true);
        self.stations[station].busy -= 1;
        self.start_waiting(station);
    }

    #[inline(always)]
    fn start_waiting(&mut self, index: usize) {
        loop {
            let station = &mut self.stations[index];
            if station.waiting == 0 || station.busy >= self.servers_per_station {
                return;
            }
            let Some((class, request)) = station.take_next(&self.priority) else {
                return;
            };
            self.waiting -= 1;
            if self.now - request.arrived > self.system.classes[class].timeout {
                self.drop_request(class, request);
            } else {
                self.start(index, class, request);
            }
        }
    }

    /// Time-outs need no events: they are found when a server frees or a tally is taken.
    fn drop_timed_out(&mut self, station: usize) {
        if self.stations[station].waiting == 0 {
            return;
        }
        for class in 0..self.system.classes.len() {
            let oldest = self.now - self.system.classes[class].timeout;
            let timed_out = |request: &mut Request| request.arrived < oldest;
            while let Some(request) = self.stations[station].lanes[class].pop_front_if(timed_out) {
                self.stations[station].waiting -= 1;
                self.waiting -= 1;
                self.drop_request(class, request);
            }
        }
    }

    fn drop_request(&mut self, class: usize, request: Request) {
        let tally = &mut self.tally.classes[class];
        tally.dropped += 1.0;
        tally.in_flight -= 1.0;
        tally.too_long += f64::from(request.service > self.system.classes[class].within);
        self.priority
            .record(self.now, &self.system.classes, class, false);
        self.move_on(class, false);
    }

    /// After a request has ended, its sender holds, thinks or leaves.
    #[inline(always)]
    fn move_on(&mut self, class: usize, served: bool) {
        let stays = match self.system.after_service {
            AfterService::Leave => false,
            AfterService::Hold { .. } => served,
            AfterService::Session { requests, .. } => self.chance.random::<f64>() * requests >= 1.0,
        };
        if stays {
            self.pause(class);
        } else {
            self.tally.admitted -= 1;
            self.follow_places();
        }
    }

    /// Whether retries can succeed may have changed.
    #[inline(always)]
    fn follow_places(&mut self) {
        if self.system.retry_delay.is_some() {
            self.draw_pause_end();
        }
    }

    /// A retry that meets a full pool changes nothing. Skipping those bounds the work in overload.
    fn retry_rate(&self) -> f64 {
        if self.tally.admitted < self.limit {
            self.retrying.rate()
        } else {
            0.0
        }
    }

    fn pause(&mut self, class: usize) {
        self.idle.add(class);
        self.draw_pause_end();
    }

    fn draw_pause_end(&mut self) {
        let rate = self.idle.rate() + self.retry_rate();
        self.next_pause_end = if rate > 0.0 {
            self.now + self.chance.sample::<f64, _>(Exp1) / rate
        } else {
            f64::INFINITY
        };
    }

    fn end_pause(&mut self) {
        let (idle, retrying) = (self.idle.rate(), self.retry_rate());
        if retrying > 0.0 && self.chance.random::<f64>() * (idle + retrying) >= idle {
            if let Some(class) = self.retrying.take(&mut self.chance) {
                let service = self.system.classes[class].service.draw(&mut self.chance);
                self.try_to_enter(class, service);
            }
        } else if let Some(class) = self.idle.take(&mut self.chance) {
            if matches!(self.system.after_service, AfterService::Session { .. }) {
                let service = self.system.classes[class].service.draw(&mut self.chance);
                self.submit(class, service);
            } else {
                self.tally.admitted -= 1;
            }
        }
        self.draw_pause_end();
    }
}
