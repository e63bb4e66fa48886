//! History in, predictive distribution of load out.
