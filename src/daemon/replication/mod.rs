//! Keeps this instance and the store in step, so that a restart or a peer goes on from the same state.

pub(super) mod push;
pub(super) mod replay;
pub(super) mod set_aside;
pub(super) mod settings;
pub(super) mod writer;
