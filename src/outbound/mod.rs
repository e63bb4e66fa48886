//! Clients that sources and executors share.
