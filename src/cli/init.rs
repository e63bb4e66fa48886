//! The `init` command.

use std::fs::OpenOptions;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use super::Failure;
use super::output::print;
use crate::config::Config;

/// Write a commented configuration to start from, in dry run
#[derive(clap::Args)]
#[command(after_help = "Examples:
  provisiond init --url http://127.0.0.1:9090 --metric http_request_duration_seconds --selector 'job=\"web\"'
  provisiond init --pool api --source istio --executor kubernetes --output -")]
pub(super) struct Args {
    /// The pool's name
    #[arg(long, value_name = "NAME", default_value = "web")]
    pool: String,
    /// Where measurements come from
    #[arg(long, value_enum, default_value = "prometheus")]
    source: Source,
    /// What will carry decisions out, once `dry_run` is removed
    #[arg(long, value_enum, default_value = "none")]
    executor: Executor,
    /// Prometheus's address [default: http://127.0.0.1:9090]
    #[arg(long)]
    url: Option<String>,
    /// The histogram of request durations, for `--source prometheus` [default: http_request_duration_seconds]
    #[arg(long, value_name = "NAME")]
    metric: Option<String>,
    /// The label matchers that pick the pool's series [default: the pool's name, in the usual label]
    #[arg(long, value_name = "MATCHERS")]
    selector: Option<String>,
    /// The file to create, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "provisiond.toml")]
    output: PathBuf,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Source {
    /// A histogram of request durations in Prometheus
    Prometheus,
    /// ingress-nginx's metrics in Prometheus
    IngressNginx,
    /// Istio's metrics in Prometheus
    Istio,
    /// Envoy's metrics in Prometheus
    Envoy,
    /// vLLM's metrics in Prometheus
    Vllm,
    /// SGLang's metrics in Prometheus
    Sglang,
    /// RabbitMQ's own metrics in Prometheus, for workers on a queue
    Rabbitmq,
    /// kafka_exporter's metrics in Prometheus, for a consumer group
    Kafka,
    /// Three queries of your own in Prometheus, for workers on any queue
    Queue,
    /// Traefik's metrics in Prometheus
    Traefik,
    /// Linkerd's metrics in Prometheus
    Linkerd,
    /// Spring Boot's metrics in Prometheus
    SpringBoot,
    /// OpenTelemetry's HTTP server metrics in Prometheus
    Opentelemetry,
    /// HAProxy's runtime socket
    Haproxy,
    /// Observations sent to the daemon's API
    Push,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Executor {
    None,
    Webhook,
    Command,
    Kubernetes,
    Keda,
    Haproxy,
}

impl Source {
    /// The preset, and the label that usually names a service in its metrics.
    fn preset(self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Prometheus => Some(("histogram", "job")),
            Self::IngressNginx => Some(("ingress-nginx", "ingress")),
            Self::Istio => Some(("istio", "destination_workload")),
            Self::Envoy => Some(("envoy", "envoy_cluster_name")),
            Self::Vllm => Some(("vllm", "model_name")),
            Self::Traefik => Some(("traefik", "service")),
            Self::Linkerd => Some(("linkerd", "deployment")),
            Self::SpringBoot => Some(("spring-boot", "job")),
            Self::Opentelemetry => Some(("opentelemetry", "job")),
            Self::Sglang => Some(("sglang", "model_name")),
            Self::Rabbitmq => Some(("rabbitmq", "queue")),
            Self::Kafka => Some(("kafka", "consumergroup")),
            Self::Queue | Self::Haproxy | Self::Push => None,
        }
    }

    /// The name of the pool's class, and its targets.
    fn class(self) -> (&'static str, &'static str) {
        match self {
            Self::Vllm | Self::Sglang => ("requests", include_str!("init/tokens.toml.in")),
            Self::Rabbitmq | Self::Kafka | Self::Queue => {
                ("jobs", include_str!("init/wait.toml.in"))
            }
            _ => ("requests", include_str!("init/sla.toml.in")),
        }
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let text = compose(&args)?;
    Config::parse(&text, Path::new("the configuration")).map_err(|error| {
        Failure::invalid(format!(
            "nothing was written, as the flags would give an error: {error}"
        ))
    })?;
    if args.output == Path::new("-") {
        return print(text.trim_end());
    }
    let file = args.output.display();
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .open(&args.output);
    let written = created.and_then(|mut created| created.write_all(text.as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Failure::invalid(format!(
            "{file} exists, and was left as it is; move it, or choose another --output"
        )),
        _ => Failure::failed(format!("cannot write {file}: {error}")),
    })?;
    print(format!(
        "Wrote {file}. Set its targets, and then:\n  \
         provisiond check --config {file} --probe\n  \
         provisiond run --config {file}"
    ))
}

fn compose(args: &Args) -> Result<String, Failure> {
    let pool = &args.pool;
    let key = toml::Table::from_iter([(pool.clone(), 0.into())]).to_string();
    let key = key.trim_end().trim_end_matches(" = 0");
    let (class, targets) = args.source.class();
    let head = format!(
        include_str!("init/pool.toml.in"),
        key = key,
        class = class,
        targets = targets.trim_end()
    );
    Ok([head, source(args, key)?, executor(args, key)].join("\n"))
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn source(args: &Args, key: &str) -> Result<String, Failure> {
    let preset = args.source.preset();
    for (flag, is_given, is_used) in [
        (
            "--url",
            args.url.is_some(),
            preset.is_some() || args.source == Source::Queue,
        ),
        ("--selector", args.selector.is_some(), preset.is_some()),
        (
            "--metric",
            args.metric.is_some(),
            args.source == Source::Prometheus,
        ),
    ] {
        if is_given && !is_used {
            return Err(Failure::invalid(format!(
                "{flag} has no effect with this --source; remove it"
            )));
        }
    }
    let pool = &args.pool;
    let url = quoted(args.url.as_deref().unwrap_or("http://127.0.0.1:9090"));
    let Some((preset, label)) = preset else {
        return Ok(match args.source {
            Source::Queue => format!(include_str!("init/queue.toml.in"), key = key, url = url),
            Source::Haproxy => format!(
                include_str!("init/haproxy-source.toml.in"),
                key = key,
                pool = quoted(pool)
            ),
            _ => format!(include_str!("init/push.toml.in"), pool = quoted(pool)),
        });
    };
    let metric = args
        .metric
        .as_deref()
        .unwrap_or("http_request_duration_seconds");
    let selector = args
        .selector
        .clone()
        .unwrap_or(format!("{label}=\"{pool}\""));
    Ok(format!(
        include_str!("init/prometheus.toml.in"),
        key = key,
        url = url,
        preset = preset,
        metric = match args.source {
            Source::Prometheus => format!("metric = {}\n", quoted(metric)),
            _ => String::new(),
        },
        selector = quoted(&selector),
    ))
}

fn executor(args: &Args, key: &str) -> String {
    let keys = match args.executor {
        Executor::None => return include_str!("init/no-executor.toml.in").to_owned(),
        Executor::Webhook => include_str!("init/webhook.toml.in").to_owned(),
        Executor::Command => include_str!("init/command.toml.in").to_owned(),
        Executor::Keda => include_str!("init/keda.toml.in").to_owned(),
        Executor::Haproxy => format!(
            include_str!("init/haproxy.toml.in"),
            pool = quoted(&args.pool)
        ),
        Executor::Kubernetes => {
            let name = args.pool.to_lowercase().replace('_', "-");
            let target = quoted(&format!("Deployment/{name}"));
            format!(include_str!("init/kubernetes.toml.in"), target = target)
        }
    };
    format!(
        "[[pools.{key}.executors]]\ndry_run = true              # remove this line to let provisiond steer\n{keys}"
    )
}
