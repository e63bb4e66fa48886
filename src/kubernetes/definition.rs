//! The CustomResourceDefinition, made from the types of the spec and the status.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::spec::Spec;
use super::status::Status;

pub(super) const API_VERSION: &str = "provisiond.dev/v1";
pub(super) const KIND: &str = "SlaAutoscaler";
pub(super) const PLURAL: &str = "slaautoscalers";

/// Catches a missing unit. The controller reads the rest, and says what is wrong with it.
const TIME: &str = "([0-9.]+ ?[a-zµ]+ ?)+|P[0-9A-Z.]+";

pub(crate) fn definition() -> Value {
    let (group, version) = API_VERSION.split_once('/').unwrap_or_default();
    let column =
        |name: &str, kind: &str, path: &str| json!({"name": name, "type": kind, "jsonPath": path});
    let wide = |name: &str, path: &str| json!({"name": name, "type": "string", "jsonPath": path, "priority": 1});
    json!({
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": format!("{PLURAL}.{group}")},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": KIND, "plural": PLURAL, "singular": KIND.to_lowercase(), "shortNames": ["sla"]},
            "versions": [{
                "name": version,
                "served": true,
                "storage": true,
                "subresources": {"status": {}},
                "additionalPrinterColumns": [
                    column("Target", "string", ".spec.scaleTargetRef.name"),
                    column("Mode", "string", ".spec.mode"),
                    column("SLA", "string", ".status.sla"),
                    column("Attainment", "string", ".status.attainment"),
                    column("Current", "integer", ".status.currentReplicas"),
                    column("Desired", "integer", ".status.desiredReplicas"),
                    column("Saving", "string", ".status.saving"),
                    column("State", "string", ".status.conditions[?(@.type==\"Ready\")].reason"),
                    column("Age", "date", ".metadata.creationTimestamp"),
                    wide("Why", ".status.explanation"),
                ],
                "schema": {"openAPIV3Schema": {
                    "type": "object",
                    "description": "Keeps a workload at the fewest replicas that meet an SLA.",
                    "required": ["spec"],
                    "properties": {"spec": spec(), "status": schema::<Status>()},
                    "x-kubernetes-validations": [rule("size(self.metadata.name) <= 63", "a name has at most 63 characters")],
                }},
            }],
        },
    })
}

fn rule(rule: &str, message: &str) -> Value {
    json!({"rule": rule, "message": message})
}

fn spec() -> Value {
    let at_most_the_maximum = |key: &str| {
        let holds =
            format!("!has(self.{key}) || !has(self.maxReplicas) || self.{key} <= self.maxReplicas");
        rule(&holds, &format!("{key} is above maxReplicas"))
    };
    let mut spec = schema::<Spec>();
    spec["x-kubernetes-validations"] = json!([
        at_most_the_maximum("minReplicas"),
        at_most_the_maximum("fallbackReplicas"),
        rule(
            "!has(self.floors) || !has(self.maxReplicas) || self.floors.all(floor, floor.replicas <= self.maxReplicas)",
            "a floor is above maxReplicas",
        ),
        rule(
            "has(self.sla) || has(self.objectives) || has(self.classes) || has(self.admission)",
            "there is no target; add sla, such as {within: 300ms, probability: 0.95}",
        ),
        rule(
            "!has(self.classes) || !(has(self.sla) || has(self.objectives) || has(self.serviceTime))",
            "with classes, each class has its own sla, objectives and serviceTime",
        ),
    ]);
    spec["properties"]["mode"]["default"] = json!("Observe");
    spec
}

/// Every field's name in the spec.
pub(super) fn keys() -> Vec<String> {
    let mut keys = Vec::new();
    let mut open = vec![schema::<Spec>()];
    while let Some(Value::Object(mut schema)) = open.pop() {
        if let Some(Value::Object(properties)) = schema.remove("properties") {
            keys.extend(properties.keys().cloned());
            open.extend(properties.into_values());
        }
        open.extend(
            ["items", "additionalProperties"]
                .iter()
                .filter_map(|key| schema.remove(*key)),
        );
    }
    keys
}

fn schema<T: ToSchema>() -> Value {
    let mut named = Vec::new();
    T::schemas(&mut named);
    let named = named
        .into_iter()
        .map(|(name, schema)| (name, json!(schema)));
    let mut named = BTreeMap::from_iter(named);
    let text = |pattern: String| json!({"type": "string", "maxLength": 40, "pattern": pattern});
    named.extend([
        ("Time".to_owned(), text(format!("^({TIME})$"))),
        ("TimeOrAuto".to_owned(), text(format!("^(auto|{TIME})$"))),
        (
            "CountOrAuto".to_owned(),
            json!({"x-kubernetes-int-or-string": true, "minimum": 1, "pattern": "^auto$"}),
        ),
        (
            "DayOfMonth".to_owned(),
            json!({"x-kubernetes-int-or-string": true, "minimum": -31, "maximum": 31, "pattern": "^last$"}),
        ),
    ]);
    structural(&json!(T::schema()), &named)
}

/// From OpenAPI 3.1 to what Kubernetes takes of 3.0: no references, no null, and flags for open bounds.
fn structural(schema: &Value, named: &BTreeMap<String, Value>) -> Value {
    let convert = |inner: &Value| structural(inner, named);
    let is_null = |kind: &Value| kind == "null";
    let name = schema["$ref"]
        .as_str()
        .and_then(|path| path.rsplit('/').next());
    let mut choices = schema["oneOf"].as_array().into_iter().flatten();
    let base =
        (name.and_then(|name| named.get(name))).or(choices.find(|own| !is_null(&own["type"])));
    let mut result = base.map_or(json!({}), convert);
    for (key, value) in schema.as_object().into_iter().flatten() {
        match (key.as_str(), value) {
            ("$ref" | "oneOf" | "propertyNames" | "format", _) => {}
            ("type", Value::Array(kinds)) => {
                result[key] = json!(kinds.iter().find(|own| !is_null(own)))
            }
            ("properties", Value::Object(all)) => {
                result[key] =
                    Map::from_iter(all.iter().map(|(name, own)| (name.clone(), convert(own))))
                        .into();
            }
            ("items" | "additionalProperties", _) => result[key] = convert(value),
            ("exclusiveMinimum" | "exclusiveMaximum", _) => {
                result[key.replace("exclusiveM", "m")] = value.clone();
                result[key] = json!(true);
            }
            _ => result[key] = value.clone(),
        }
    }
    result
}
