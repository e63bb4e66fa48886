//! A simulated data centre for the daemon to steer.
