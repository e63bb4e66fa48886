//! Replays history through the real decision code, beside models of other autoscalers.

pub(crate) mod rig;
