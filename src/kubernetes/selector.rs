//! Keeps an object's label matchers to being matchers, and to the series of its own namespace.

use crate::outbound::promql::{Matcher, equals, matchers};

/// Under which a series may carry its workload's namespace, the most telling first.
const NAMESPACE_LABELS: [&str; 4] = [
    "exported_namespace",
    "kubernetes_namespace",
    "k8s_namespace_name",
    "namespace",
];

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error(
    "metrics: a selector must be label matchers without `$` or `__name__`, such as job=\"web\""
)]
pub(super) struct NotMatchers;

fn parts(selector: &str) -> Result<Vec<Matcher<'_>>, NotMatchers> {
    let is_plain = |own: &Matcher| {
        own.label
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !own.label.starts_with("__")
            && !own.text.contains(|c: char| c == '$' || c.is_control())
    };
    let all = matchers(selector.trim()).filter(|all| !all.is_empty() && all.iter().all(is_plain));
    all.ok_or(NotMatchers)
}

/// The matchers, and nothing that stood between them.
pub(super) fn checked(selector: &str) -> Result<String, NotMatchers> {
    Ok(Vec::from_iter(parts(selector)?.iter().map(|own| own.text)).join(","))
}

/// Matchers only ever narrow, so one for the namespace is enough. It goes first, as presets take
/// the first that they find for their joins.
pub(super) fn confined(
    selector: &str,
    preset: &str,
    namespace: &str,
) -> Result<String, NotMatchers> {
    let all = parts(selector)?;
    let value = |label: &str| all.iter().find(|own| own.label == label)?.only_value();
    // These systems have no label for it, and put it at the start of a name.
    let (labels, separators): (&[&str], &[char]) = match preset {
        "opentelemetry" => (&["job"], &['/']),
        "traefik" => (&["service", "exported_service"], &['-']),
        "envoy" => (&["envoy_cluster_name"], &['_', '/']),
        _ => (&[], &[]),
    };
    let mut rests = labels
        .iter()
        .filter_map(|label| value(label)?.strip_prefix(namespace));
    if rests.any(|rest| rest.starts_with(separators)) {
        return checked(selector);
    }
    let label = match preset {
        "istio" => "destination_workload_namespace",
        _ => (NAMESPACE_LABELS
            .into_iter()
            .find(|label| value(label) == Some(namespace)))
        .unwrap_or("namespace"),
    };
    let own = equals(label, namespace);
    let others = all
        .iter()
        .map(|other| other.text)
        .filter(|other| *other != own);
    Ok(Vec::from_iter(std::iter::once(own.as_str()).chain(others)).join(","))
}
