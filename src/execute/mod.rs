//! Executors carry decisions out.
