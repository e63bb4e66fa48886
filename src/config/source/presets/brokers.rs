//! Brokers, which count jobs and time nothing.

use super::{Field, Origin, Preset, Queries, Query, Recipe, matchers};

impl Recipe<'_> {
    /// `None` unless the preset is a broker's.
    pub(super) fn broker_queries(&self) -> Option<Queries> {
        let texts = match self.preset {
            Preset::Rabbitmq => self.rabbitmq_queries(),
            Preset::Kafka => self.kafka_queries(),
            _ => return None,
        };
        let query = |(field, text)| {
            let origin = Origin::Preset;
            (
                field,
                Query {
                    origin,
                    ..Query::new(text)
                },
            )
        };
        Some(texts.into_iter().map(query).collect())
    }

    /// Each is taken for a replica.
    pub(super) fn consumers(&self) -> String {
        match self.preset {
            Preset::Rabbitmq => self.gauge(&self.of_queue("consumers")),
            _ => {
                let members = self.without(&["topic", "partition"], "kafka_consumergroup_members");
                format!("max({members})")
            }
        }
    }

    fn of_queue(&self, name: &str) -> String {
        self.layout.name.replace("messages", name)
    }

    /// A counter has no series until the queue's first job. That passes for none only while the
    /// gauges agree, so that a counter which is not scraped is a fault.
    fn rabbitmq_queries(&self) -> Vec<(Field, String)> {
        let gauge = |name| self.gauge(&self.of_queue(name));
        let counted = |counter, none_yet| {
            let rate = self.rate(&self.of_queue(counter), &[]);
            format!("{rate} or {} == 0", gauge(none_yet))
        };
        vec![
            (
                Field::ArrivalRate,
                counted("exchange_messages_published_total", "messages"),
            ),
            (
                Field::CompletionRate,
                counted("messages_acked_total", "messages_unacked"),
            ),
            (Field::InFlight, gauge("messages")),
            (Field::Queued, gauge("messages_ready")),
        ]
    }

    /// Several exporters may each report a partition. One that the group has not committed on has
    /// an offset and a lag of -1.
    fn kafka_queries(&self) -> Vec<(Field, String)> {
        let total = |each: String| format!("sum(max by (topic, partition) ({each}))");
        let written = self.without(&["consumergroup"], "kafka_topic_partition_current_offset");
        let committed = self.series("kafka_consumergroup_current_offset", "");
        let lag = self.witness();
        let arrivals = format!("rate({written}[$window]) and on (topic, partition) {lag}");
        let completions =
            format!("rate({committed}[$window]) * (min_over_time({committed}[$window]) >= bool 0)");
        vec![
            (Field::ArrivalRate, total(arrivals)),
            (Field::CompletionRate, total(completions)),
            (Field::InFlight, total(format!("clamp_min({lag}, 0)"))),
        ]
    }

    /// For series that lack some of the selector's labels.
    fn without(&self, labels: &[&str], name: &str) -> String {
        let all = matchers(&self.selector).unwrap_or_default();
        let kept = all.iter().filter(|own| !labels.contains(&own.label));
        format!(
            "{name}{{{}}}",
            Vec::from_iter(kept.map(|own| own.text)).join(",")
        )
    }
}
