//! What LLM servers export besides the time of the whole response.

use super::{Field, Recipe};
use crate::model::Objective;

const WHOLE_RESPONSE: &str = "e2e_request_latency_seconds";

impl Recipe<'_> {
    /// The name with the server's prefix.
    pub(super) fn on_llm(&self, name: &str) -> String {
        self.layout.name.replace(WHOLE_RESPONSE, name)
    }

    pub(super) fn vllm_queries(&self) -> Vec<(Field, String)> {
        let failed = [r#"finished_reason=~"abort|error""#.to_owned()];
        let mut queries = self.llm_queries(
            ["num_requests_running", "num_requests_waiting"],
            [
                "request_queue_time_seconds",
                "request_time_per_output_token_seconds",
            ],
        );
        queries.extend([
            (
                Field::ServiceTime,
                self.mean("request_inference_time_seconds"),
            ),
            (
                Field::ErrorRate,
                self.rate("vllm:request_success_total", &failed),
            ),
        ]);
        queries
    }

    /// SGLang times each token, and not a request's mean, so its spread is the wider.
    pub(super) fn sglang_queries(&self) -> Vec<(Field, String)> {
        let mut queries = self.llm_queries(
            ["num_running_reqs", "num_queue_reqs"],
            ["queue_time_seconds", "inter_token_latency_seconds"],
        );
        let aborted = self.on_llm("num_aborted_requests_total");
        queries.push((Field::ErrorRate, self.rate(&aborted, &[])));
        queries
    }

    fn llm_queries(&self, gauges: [&str; 2], [wait, per_token]: [&str; 2]) -> Vec<(Field, String)> {
        let [running, waiting] = gauges.map(|name| self.gauge(&self.on_llm(name)));
        let tokens = |name| self.rate(&self.on_llm(name), &[]);
        let mut queries = vec![
            (Field::InFlight, format!("{running} + {waiting}")),
            (Field::Queued, waiting),
            (Field::PromptTokenRate, tokens("prompt_tokens_total")),
            (Field::OutputTokenRate, tokens("generation_tokens_total")),
        ];
        for (objective, name) in [
            (Objective::Wait, wait),
            (Objective::FirstToken, "time_to_first_token_seconds"),
            (Objective::PerToken, per_token),
        ] {
            let (mean, histogram) = Field::of(objective);
            let buckets = self.rates(&self.on_llm(&format!("{name}_bucket")), &[]);
            queries.push((mean, self.mean(name)));
            queries.push((histogram, format!("sum by (le, vmrange) ({buckets})")));
        }
        queries
    }

    fn mean(&self, histogram: &str) -> String {
        let total = |part| self.rate(&self.on_llm(&format!("{histogram}_{part}")), &[]);
        format!("{} / {}", total("sum"), total("count"))
    }
}
