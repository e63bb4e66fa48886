//! Splits a fixed capacity among pools.
