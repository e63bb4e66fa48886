//! What a workload's pods tell of how they start. They are listed when needed and not watched, as
//! a cluster has many and they change often.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;

use super::workload::condition;
use super::{ApiError, Cluster};
use crate::outbound::excerpt;

/// The newest pods show the present release.
const NEWEST: usize = 9;
/// Seconds. A pod that became ready later than this has more likely been unready in between.
const LONGEST_START: f64 = 1_800.0;
/// What a container waits for in any sound start.
const USUAL_WAITS: [&str; 2] = ["ContainerCreating", "PodInitializing"];

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Starts {
    /// The median seconds from a pod's creation until it was ready.
    pub usual: Option<f64>,
    pub obstacle: Option<String>,
}

pub(crate) async fn starts(
    cluster: &Cluster,
    namespace: &str,
    selector: &str,
) -> Result<Starts, ApiError> {
    #[derive(Deserialize)]
    struct List {
        items: Vec<Value>,
    }
    let escaped = String::from_iter(selector.bytes().map(|byte| format!("%{byte:02X}")));
    // At resourceVersion 0 the server answers from its cache.
    let path =
        format!("/api/v1/namespaces/{namespace}/pods?resourceVersion=0&labelSelector={escaped}");
    Ok(read(cluster.get::<List>(&path).await?.items))
}

fn read(mut pods: Vec<Value>) -> Starts {
    pods.retain(|pod| pod["metadata"]["deletionTimestamp"].is_null());
    pods.sort_by_key(|pod| std::cmp::Reverse(time(&pod["metadata"]["creationTimestamp"])));
    let mut took = Vec::from_iter(pods.iter().filter_map(start_up).take(NEWEST));
    took.sort_by(f64::total_cmp);
    Starts {
        usual: took.get(took.len().saturating_sub(1) / 2).copied(),
        obstacle: pods.iter().find_map(obstacle),
    }
}

fn time(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}

fn containers(pod: &Value) -> impl Iterator<Item = &Value> {
    let lists =
        ["initContainerStatuses", "containerStatuses"].map(|key| pod["status"][key].as_array());
    lists.into_iter().flatten().flatten()
}

/// The condition keeps only its latest change, so a pod that has restarted tells nothing.
fn start_up(pod: &Value) -> Option<f64> {
    let has_restarted = containers(pod).any(|own| own["restartCount"].as_u64() > Some(0));
    let ready = condition(&pod["status"], "Ready")
        .filter(|own| own["status"] == "True" && !has_restarted)?;
    let took = time(&ready["lastTransitionTime"])?
        .duration_since(time(&pod["metadata"]["creationTimestamp"])?);
    Some(took.as_secs_f64()).filter(|seconds| (0.0..=LONGEST_START).contains(seconds))
}

fn obstacle(pod: &Value) -> Option<String> {
    let unscheduled =
        condition(&pod["status"], "PodScheduled").filter(|own| own["status"] == "False");
    let mut waits = containers(pod).map(|own| &own["state"]["waiting"]);
    let is_stuck = |wait: &&Value| {
        wait["reason"]
            .as_str()
            .is_some_and(|own| !USUAL_WAITS.contains(&own))
    };
    let cause = unscheduled.or_else(|| waits.find(is_stuck))?;
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let (name, reason) = (text(&pod["metadata"]["name"]), text(&cause["reason"]));
    Some(excerpt(&format!(
        "pod {name} is {reason}: {}",
        text(&cause["message"])
    )))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn pod(ready_after: &str, container: Value) -> Value {
        let ready = json!({"type": "Ready", "status": "True", "lastTransitionTime": format!("2026-03-02T09:{ready_after}Z")});
        json!({
            "metadata": {"name": "web-1", "creationTimestamp": "2026-03-02T09:00:00Z"},
            "status": {"conditions": [ready], "containerStatuses": [container]},
        })
    }

    #[test]
    fn restarts_lapses_and_one_slow_pod_do_not_set_the_start_up_time() {
        let (sound, restarted) = (json!({"restartCount": 0}), json!({"restartCount": 2}));
        let mut pods = Vec::from(["00:40", "00:45", "30:00"].map(|at| pod(at, sound.clone())));
        pods.extend(["20:00", "25:00"].map(|at| pod(at, restarted.clone())));
        pods.extend(["50:00", "55:00"].map(|at| pod(at, sound.clone())));
        assert_eq!(read(pods).usual, Some(45.0));
    }

    #[test]
    fn only_an_unusual_wait_is_an_obstacle() {
        let waiting = |reason| {
            let state =
                json!({"state": {"waiting": {"reason": reason, "message": "no such image"}}});
            read(vec![pod("00:01", state)]).obstacle
        };
        assert_eq!(waiting("ContainerCreating"), None);
        assert_eq!(
            waiting("ImagePullBackOff").unwrap(),
            "pod web-1 is ImagePullBackOff: no such image"
        );
    }
}
