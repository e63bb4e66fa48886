//! The messages of KEDA's `externalscaler` protocol. Written out, so that building needs no `protoc`.

use std::collections::HashMap;

use prost::Message;

#[derive(Clone, PartialEq, Message)]
pub(super) struct ScaledObjectRef {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(string, tag = "2")]
    pub namespace: String,
    #[prost(map = "string, string", tag = "3")]
    pub scaler_metadata: HashMap<String, String>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct IsActiveResponse {
    #[prost(bool, tag = "1")]
    pub result: bool,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct GetMetricsRequest {
    #[prost(message, optional, tag = "1")]
    pub scaled_object_ref: Option<ScaledObjectRef>,
    #[prost(string, tag = "2")]
    pub metric_name: String,
}

/// Both `GetMetricSpecResponse` and `GetMetricsResponse`, which are alike on the wire.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Metrics {
    #[prost(message, repeated, tag = "1")]
    pub metrics: Vec<Metric>,
}

/// Both `MetricSpec` and `MetricValue`. Older versions of KEDA read only the integer.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Metric {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(int64, tag = "2")]
    pub integer: i64,
    #[prost(double, tag = "3")]
    pub float: f64,
}

impl Metrics {
    pub(super) fn one(name: &str, value: u32) -> Self {
        let metric = Metric {
            name: name.to_owned(),
            integer: value.into(),
            float: value.into(),
        };
        Self {
            metrics: vec![metric],
        }
    }
}
