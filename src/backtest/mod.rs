//! Replays history against other autoscalers.
