//! A request's way through a real service, from its arrival to its reply.

use std::collections::VecDeque;

use rand::RngExt;
use rand_distr::Exp1;

use super::{Event, ServiceSimulator};
use crate::simulate::engine::MOST_WAITING;

/// What a caller wants. A retry asks for the same again.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Call {
    pub work: f64,
    io: f64,
    class: usize,
    retries_left: u32,
}

/// One try at a call, as the service has it. It may outlive the caller's patience.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Task {
    pub serial: u64,
    pub call: Call,
    began: f64,
}

/// One try at a call, as the caller has it.
#[derive(Debug, Clone, Copy)]
struct Caller {
    call: Call,
    since: f64,
    stage: Stage,
}

#[derive(Debug, Clone, Copy)]
enum Stage {
    InPoolQueue,
    WaitingOn(usize),
    Begun,
    Answered,
}

/// Everyone has the same patience, so time-outs come in the order of arrival and need no agenda.
#[derive(Debug, Clone)]
pub(super) struct Callers {
    pub unanswered: f64,
    /// When the oldest of those came; infinite if there is none.
    pub longest_since: f64,
    /// By serial number, from the oldest who is unanswered.
    line: VecDeque<Caller>,
    first_serial: u64,
}

impl Default for Callers {
    fn default() -> Self {
        Self {
            unanswered: 0.0,
            longest_since: f64::INFINITY,
            line: VecDeque::new(),
            first_serial: 0,
        }
    }
}

impl Callers {
    /// Gives the serial number.
    fn add(&mut self, call: Call, since: f64) -> u64 {
        let (place, stage) = (self.line.len(), Stage::Begun);
        if place == 0 {
            self.longest_since = since;
        }
        self.unanswered += 1.0;
        self.line.push_back(Caller { call, since, stage });
        self.first_serial + place as u64
    }

    /// The caller must be unanswered.
    fn set_stage(&mut self, serial: u64, stage: Stage) {
        self.line[(serial - self.first_serial) as usize].stage = stage;
    }

    /// `None` if the caller has given up.
    fn answer(&mut self, serial: u64) -> Option<Caller> {
        let place = serial.checked_sub(self.first_serial)? as usize;
        let caller = self.line[place];
        self.line[place].stage = Stage::Answered;
        self.unanswered -= 1.0;
        if place == 0 {
            let is_answered = |caller: &mut Caller| matches!(caller.stage, Stage::Answered);
            while self.line.pop_front_if(is_answered).is_some() {
                self.first_serial += 1;
            }
            self.longest_since = self.line.front().map_or(f64::INFINITY, |next| next.since);
        }
        Some(caller)
    }
}

impl ServiceSimulator {
    pub(super) fn arrive(&mut self, class: usize, work: f64) {
        let mut io = self.truth.io * self.faults.slow_io;
        if io > 0.0 {
            io *= self.arrivals.random.sample::<f64, _>(Exp1);
        }
        if self.happens(self.faults.sockets) {
            self.count_request(class);
            let opened = self.now;
            let closes = Event::SocketCloses { class, opened };
            self.agenda.add(opened + self.faults.socket_time, closes);
            return;
        }
        self.tally.classes[class].arrivals += 1.0;
        self.send(Call {
            work: work * self.faults.slow_work,
            io,
            class,
            retries_left: self.truth.retries,
        });
    }

    pub(super) fn send(&mut self, call: Call) {
        self.count_request(call.class);
        let tally = &mut self.tally.classes[call.class];
        tally.requests += 1.0;
        tally.in_flight += 1.0;
        let serial = self.callers.add(call, self.now);
        if self.happens(self.faults.fail) {
            let fails = Event::FailsFast { serial };
            self.agenda.add(self.now + self.faults.fail_time, fails);
            return;
        }
        let task = Task {
            serial,
            call,
            began: self.now,
        };
        let Some(stage) = self.begin_or_choose_queue(task) else {
            return;
        };
        self.tally.classes[call.class].delayed += 1.0;
        let sharers = match stage {
            Stage::InPoolQueue => self.ready.len().max(1),
            _ => 1,
        };
        let waiting = self.queue(stage).len();
        let is_full = |backlog| waiting >= backlog as usize * sharers;
        if self.truth.backlog.is_some_and(is_full)
            || self.callers.unanswered > f64::from(MOST_WAITING)
        {
            self.fail(serial);
        } else {
            self.enqueue(task, stage);
        }
    }

    /// The pool's queue is offered to the replicas, and partitions take their backlog with them.
    pub(super) fn reroute_waiting(&mut self) {
        let mut tasks = Vec::from(std::mem::take(&mut self.pool_queue));
        if self.faults.partitions.is_some() {
            for replica in &mut self.replicas {
                tasks.extend(replica.waiting.drain(..));
            }
            tasks.sort_by_key(|task| task.serial);
        }
        for task in tasks {
            self.leave_queue(task);
            if let Some(stage) = self.begin_or_choose_queue(task) {
                self.enqueue(task, stage);
            }
        }
    }

    pub(super) fn end_computation(&mut self, replica: usize) {
        self.catch_up(replica);
        let task = self.replicas[replica].take_computed();
        self.set_pace(replica);
        if task.call.io > 0.0 {
            let losses = self.replicas[replica].losses;
            let answers = Event::DependencyAnswers {
                replica,
                losses,
                task,
            };
            self.agenda.add(self.now + task.call.io, answers);
        } else {
            self.finish(replica, task);
        }
    }

    /// Replies, and gives the thread to the next in line.
    pub(super) fn finish(&mut self, replica: usize, task: Task) {
        self.succeed(task);
        let own = &mut self.replicas[replica];
        own.threads -= 1;
        let mut next = own.waiting.pop_front();
        if next.is_none() && self.routing.pulls(replica) {
            next = self.pool_queue.pop_front();
        }
        if let Some(next) = next {
            self.leave_queue(next);
            self.begin(replica, next);
        } else {
            self.routing.note_threads(replica, own.threads);
            self.draining -= u32::from(!own.is_ready && own.threads == 0);
        }
    }

    /// The caller who has waited longest gives up.
    pub(super) fn time_out(&mut self) {
        let (serial, caller) = (self.callers.first_serial, self.callers.line[0]);
        // The oldest of all is at the head of any queue that it is in.
        if !matches!(caller.stage, Stage::Begun)
            && let Some(task) = self.queue(caller.stage).pop_front()
        {
            debug_assert_eq!(task.serial, serial);
            self.leave_queue(task);
        }
        self.fail(serial);
    }

    /// What waits in a partition is safe with the broker.
    #[cfg(test)]
    pub(super) fn fail_all_on(&mut self, replica: usize) {
        self.catch_up(replica);
        for task in self.replicas[replica].vanish() {
            self.fail(task.serial);
        }
        while self.faults.partitions.is_none()
            && let Some(task) = self.replicas[replica].waiting.pop_front()
        {
            self.leave_queue(task);
            self.fail(task.serial);
        }
    }

    pub(super) fn fail(&mut self, serial: u64) {
        let Some(Caller {
            mut call, since, ..
        }) = self.callers.answer(serial)
        else {
            return;
        };
        self.exporter
            .count_reply(call.class, self.now - since, false);
        let tally = &mut self.tally.classes[call.class];
        tally.in_flight -= 1.0;
        tally.dropped += 1.0;
        if call.retries_left > 0 {
            call.retries_left -= 1;
            let delay = self.truth.retry_delay * self.chance.sample::<f64, _>(Exp1);
            self.agenda.add(self.now + delay, Event::Retry(call));
        }
    }

    fn succeed(&mut self, task: Task) {
        let Some(caller) = self.callers.answer(task.serial) else {
            return;
        };
        let class = task.call.class;
        let (response, service) = (self.now - caller.since, self.now - task.began);
        let on_time = f64::from(response <= self.classes[class].within);
        self.exporter.count_reply(class, response, true);
        let counters = &mut self.exporter.classes[class];
        counters.on_time += on_time;
        counters.service_seconds += service;
        let tally = &mut self.tally.classes[class];
        tally.in_flight -= 1.0;
        tally.served += 1.0;
        tally.within += on_time;
        tally.service_seconds += service;
        tally.response_seconds += response;
    }

    /// Gives where the task must wait, unless it has begun.
    fn begin_or_choose_queue(&mut self, task: Task) -> Option<Stage> {
        match self
            .routing
            .choose(task.serial, &self.replicas, &mut self.chance)
        {
            Some(replica) if self.replicas[replica].threads < self.truth.threads => {
                self.begin(replica, task);
                None
            }
            Some(replica) if !self.routing.pulls(replica) => Some(Stage::WaitingOn(replica)),
            _ => Some(Stage::InPoolQueue),
        }
    }

    fn begin(&mut self, replica: usize, task: Task) {
        self.catch_up(replica);
        let own = &mut self.replicas[replica];
        own.begin(Task {
            began: self.now,
            ..task
        });
        self.routing.note_threads(replica, own.threads);
        self.set_pace(replica);
    }

    fn queue(&mut self, stage: Stage) -> &mut VecDeque<Task> {
        match stage {
            Stage::WaitingOn(replica) => &mut self.replicas[replica].waiting,
            _ => &mut self.pool_queue,
        }
    }

    fn enqueue(&mut self, task: Task, stage: Stage) {
        self.exporter.classes[task.call.class].queued += 1.0;
        self.callers.set_stage(task.serial, stage);
        self.queue(stage).push_back(task);
    }

    /// For a task that has just been taken from its queue.
    fn leave_queue(&mut self, task: Task) {
        self.exporter.classes[task.call.class].queued -= 1.0;
        self.callers.set_stage(task.serial, Stage::Begun);
    }

    fn count_request(&mut self, class: usize) {
        let counters = &mut self.exporter.classes[class];
        counters.requests += 1.0;
        counters.in_flight += 1.0;
    }

    fn happens(&mut self, share: f64) -> bool {
        share > 0.0 && self.chance.random::<f64>() < share
    }
}
