//! A request-level simulator.
