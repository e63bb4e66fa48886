//! Queueing formulas for use as a library.
