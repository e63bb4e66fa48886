//! What pools share: a fixed capacity, and the hosts that their replicas run on.

pub(crate) mod budget;
pub(crate) mod hosting;
