//! Latency against load per replica, on request.

use super::{Handle, Refusal};
use crate::model::LoadCurve;

impl Handle {
    /// One for each group, worked out away from the loop.
    pub(crate) async fn load_curves(&self, pool: &str) -> Result<Vec<LoadCurve>, Refusal> {
        let pool = self.0.registry.get(pool)?;
        let turn = self.0.views.clone().acquire_owned().await;
        let work = move || {
            let _turn = turn;
            let copy = pool.lock().memory.controller.clone();
            copy.load_curves()
        };
        let curves = tokio::task::spawn_blocking(work).await;
        curves.map_err(|cause| Refusal::Unavailable(cause.to_string()))
    }
}
