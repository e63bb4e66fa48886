//! Steers one pool: a task that measures, decides and executes, and the slow work done beside it.

mod advisor;
mod budget;
mod ticker;
mod timetable;
mod warm_up;

pub(super) use ticker::{Services, Ticker};
pub(super) use timetable::Timetable;
