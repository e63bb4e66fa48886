//! Reads recorded traffic.
