//! Sizing for a steady load.
