//! The clock, the loop, leadership, reload and shutdown.
