//! What is kept of a workload, and of a HorizontalPodAutoscaler.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::core::{DynamicObject, Selector};
use serde::Deserialize;
use serde_json::Value;

use super::Digest;
use crate::outbound::excerpt;

/// Anything with a `/scale` subresource, read by the names that the built-in kinds use.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Workload {
    pub version: Option<String>,
    pub replicas: Option<u32>,
    /// Most kinds leave out a zero.
    pub ready: Option<u32>,
    /// While pods are replaced or started in turns: a count that falls with each turn.
    pub turns_left: Option<u32>,
    /// Why its controller cannot create pods.
    pub refusal: Option<String>,
    /// `Kind/name` of what controls it.
    pub owner: Option<String>,
    /// For its pods.
    pub selector: Option<String>,
}

impl Digest for Workload {
    fn of(object: DynamicObject) -> Self {
        let (spec, status) = (&object.data["spec"], &object.data["status"]);
        let mut owners = object.metadata.owner_references.iter().flatten();
        let owner = owners.find(|owner| owner.controller == Some(true));
        let refusal = condition(status, "ReplicaFailure").filter(|own| own["status"] == "True");
        let selector = LabelSelector::deserialize(&spec["selector"]).ok();
        let selector = selector.and_then(|own| Selector::try_from(own).ok());
        Self {
            version: object.metadata.resource_version.clone(),
            replicas: count(&spec["replicas"]),
            ready: count(&status["readyReplicas"]),
            turns_left: turns_left(spec, status),
            refusal: refusal.and_then(|own| own["message"].as_str()).map(excerpt),
            owner: owner.map(|owner| excerpt(&format!("{}/{}", owner.kind, owner.name))),
            selector: (selector.map(|own| own.to_string())).filter(|own| !own.is_empty()),
        }
    }
}

fn count(value: &Value) -> Option<u32> {
    value.as_u64()?.try_into().ok()
}

pub(super) fn condition<'a>(status: &'a Value, kind: &str) -> Option<&'a Value> {
    let mut all = status["conditions"].as_array()?.iter();
    all.find(|own| own["type"] == kind)
}

fn turns_left(spec: &Value, status: &Value) -> Option<u32> {
    let figure = |name: &str| count(&status[name]).unwrap_or(0);
    let (all, updated) = (figure("replicas"), figure("updatedReplicas"));
    // Only a StatefulSet has this, and by default it starts its pods one by one.
    if let Some(policy) = spec["podManagementPolicy"].as_str() {
        let wanted = count(&spec["replicas"])?;
        let is_updating = status["currentRevision"] != status["updateRevision"]
            && spec["updateStrategy"]["type"] != "OnDelete"
            && spec["updateStrategy"]["rollingUpdate"]["partition"]
                .as_u64()
                .unwrap_or(0)
                == 0;
        let is_starting = policy == "OrderedReady" && figure("readyReplicas") < wanted;
        return match is_updating {
            true => Some(wanted.saturating_sub(updated)),
            false => is_starting.then(|| wanted.saturating_sub(all)),
        };
    }
    // Scaling alone leaves the reason at NewReplicaSetAvailable.
    let reason = condition(status, "Progressing")?["reason"].as_str()?;
    let is_rolling = [
        "NewReplicaSetCreated",
        "FoundNewReplicaSet",
        "ReplicaSetUpdated",
    ];
    is_rolling
        .contains(&reason)
        .then(|| all.saturating_sub(updated))
}

/// A HorizontalPodAutoscaler, and what it scales.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Autoscaler {
    pub name: String,
    /// `apiVersion` may be left out, and the autoscaler then finds only the core group.
    api_version: String,
    kind: String,
    target: String,
}

impl Digest for Autoscaler {
    fn of(object: DynamicObject) -> Self {
        let target = &object.data["spec"]["scaleTargetRef"];
        let text = |key: &str| target[key].as_str().unwrap_or_default().to_owned();
        Self {
            name: object.metadata.name.unwrap_or_default(),
            api_version: text("apiVersion"),
            kind: text("kind"),
            target: text("name"),
        }
    }
}

impl Autoscaler {
    /// Any version of a group names the same object. Without a group, it is safer to assume so.
    pub(crate) fn scales(&self, api_version: &str, kind: &str, name: &str) -> bool {
        let group = |api_version: &str| api_version.split_once('/').map(|own| own.0.to_owned());
        self.target == name
            && self.kind.eq_ignore_ascii_case(kind)
            && group(&self.api_version).is_none_or(|own| Some(own) == group(api_version))
    }
}
