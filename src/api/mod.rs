//! Routes, metrics and the dashboard.
