//! Answers KEDA's calls. With a target of 1, the autoscaler's count is the metric's value.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, StreamExt};
use hyper::body::Incoming;
use tokio::time::Instant;
use tonic::body::Body;
use tonic::server::Grpc;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;
use tower::service_fn;

use super::messages::{GetMetricsRequest, IsActiveResponse, Metrics, ScaledObjectRef};
use crate::api::{Denied, Tokens};
use crate::config::PoolConfig;
use crate::config::executor::{ExecutorConfig, Target};
use crate::config::server::Role;
use crate::daemon::Handle;
use crate::execute::KedaCall;
use crate::model::units::epoch_seconds;
use crate::outbound::{Secret, locked};

const SERVICE: &str = "/externalscaler.ExternalScaler/";
const METRIC: &str = "provisiond-replicas";
const LARGEST_MESSAGE: usize = 64 << 10;
const TIME_TO_ASK: Duration = Duration::from_secs(10);
const STREAM_LOOKS_EVERY: Duration = Duration::from_millis(500);
/// Enough for a rotation, and too few to guess with.
const MOST_TOKENS: usize = 8;
/// Anyone who reaches the port can be refused, and must not be able to flood the log.
const WARN_EVERY: Duration = Duration::from_secs(60);

pub(super) struct Scaler {
    daemon: Handle,
    tokens: Tokens,
    warned_at: Mutex<Option<Instant>>,
}

/// One ScaledObject's question.
struct Question {
    object: ScaledObjectRef,
    /// Any one of them will do.
    authorizations: Vec<Secret<Vec<u8>>>,
}

impl Question {
    /// KEDA cannot set headers, so the token may also come in the trigger's metadata.
    fn of<T>(request: Request<T>, object: impl FnOnce(T) -> ScaledObjectRef) -> Self {
        let header = request.metadata().get("authorization");
        let header = header.map(|own| Secret::new(own.as_bytes().to_vec()));
        let mut object = object(request.into_inner());
        let given = ["tokenFromEnv", "token"].map(|key| object.scaler_metadata.remove(key));
        // The variable often holds a whole token file, with names and with tokens old and new.
        let text = given.into_iter().flatten().next().unwrap_or_default();
        let words = text
            .lines()
            .filter_map(|line| line.split_whitespace().next());
        let tokens = words
            .filter(|word| !word.starts_with('#'))
            .take(MOST_TOKENS);
        let tokens = tokens.map(|token| Secret::new(format!("Bearer {token}").into_bytes()));
        Self {
            authorizations: tokens.chain(header).collect(),
            object,
        }
    }

    fn pool(&self) -> &str {
        self.object
            .scaler_metadata
            .get("pool")
            .unwrap_or(&self.object.name)
    }

    fn group(&self) -> Option<&String> {
        self.object.scaler_metadata.get("group")
    }

    fn is_for(&self, executor: &ExecutorConfig) -> bool {
        executor.target == Target::Keda && executor.group.as_ref() == self.group()
    }
}

fn grpc<Out, In>() -> Grpc<ProstCodec<Out, In>>
where
    Out: prost::Message + 'static,
    In: prost::Message + Default + 'static,
{
    Grpc::new(ProstCodec::default()).max_decoding_message_size(LARGEST_MESSAGE)
}

impl Scaler {
    pub(super) fn new(daemon: Handle) -> Self {
        Self {
            daemon,
            tokens: Tokens::default(),
            warned_at: Mutex::default(),
        }
    }

    pub(super) async fn answer(
        self: Arc<Self>,
        request: hyper::Request<Incoming>,
    ) -> Result<hyper::Response<Body>, Infallible> {
        let answered = tokio::time::timeout(TIME_TO_ASK, self.route(request)).await;
        Ok(answered.unwrap_or_else(|_| {
            Status::deadline_exceeded("the request came too slowly").into_http()
        }))
    }

    async fn route(self: &Arc<Self>, request: hyper::Request<Incoming>) -> hyper::Response<Body> {
        fn reply<T>(result: Result<T, Status>) -> std::future::Ready<Result<Response<T>, Status>> {
            std::future::ready(result.map(Response::new))
        }
        let plain = |request| Question::of(request, |object| object);
        match request.uri().path().strip_prefix(SERVICE) {
            Some("IsActive") => {
                let call = |request| reply(self.is_active(&plain(request)));
                grpc().unary(service_fn(call), request).await
            }
            Some("StreamIsActive") => {
                let call = |request| reply(self.activity(plain(request)));
                grpc().server_streaming(service_fn(call), request).await
            }
            Some("GetMetricSpec") => {
                let call =
                    |request| reply(self.admit(&plain(request)).map(|_| Metrics::one(METRIC, 1)));
                grpc().unary(service_fn(call), request).await
            }
            Some("GetMetrics") => {
                let call = |request: Request<GetMetricsRequest>| {
                    let question =
                        Question::of(request, |own| own.scaled_object_ref.unwrap_or_default());
                    reply(
                        self.replicas(&question)
                            .map(|count| Metrics::one(METRIC, count)),
                    )
                };
                grpc().unary(service_fn(call), request).await
            }
            _ => Status::unimplemented("this is KEDA's external scaler").into_http(),
        }
    }

    /// Checks the caller and the names, and notes the call. Returns whether the executor is in dry run.
    fn admit(&self, question: &Question) -> Result<bool, Status> {
        let pool = self.daemon.pool_config(question.pool());
        let pool = pool.as_deref();
        let admitted = self.check(question, pool);
        let refusal = admitted.as_ref().err().map(Status::message);
        // Any caller can make names up, so only those of real pools are kept or logged.
        let mut executors = pool.iter().flat_map(|pool| &pool.executors);
        let is_known = executors.any(|own| question.is_for(own));
        if let Some(cause) = refusal
            && locked(&self.warned_at).is_none_or(|then| then.elapsed() >= WARN_EVERY)
        {
            *locked(&self.warned_at) = Some(Instant::now());
            let pool = pool.map(|pool| &pool.settings.name);
            tracing::warn!(pool, cause, "a call to the KEDA scaler was refused");
        }
        if let Some(calls) = self.daemon.keda_calls().filter(|_| is_known) {
            calls.note(KedaCall {
                pool: question.pool().to_owned(),
                group: question.group().cloned(),
                refusal: refusal.map(str::to_owned),
            });
        }
        admitted
    }

    fn check(&self, question: &Question, pool: Option<&PoolConfig>) -> Result<bool, Status> {
        let config = self.daemon.config();
        let authorize = |given| self.tokens.authorize(&config.server, given, Role::Read);
        let given = question
            .authorizations
            .iter()
            .map(|own| authorize(Some(own.expose().as_slice())));
        let caller = given.reduce(Result::or).unwrap_or_else(|| authorize(None));
        caller.map_err(|denied| match denied {
            Denied::Forbidden { .. } => Status::permission_denied(denied.to_string()),
            Denied::Missing | Denied::Unknown => Status::unauthenticated(
                "a current token with the read role is needed; name its variable in the trigger's tokenFromEnv",
            ),
        })?;
        let pool = pool.ok_or_else(|| {
            Status::not_found("there is no such pool; set `pool` in the trigger's metadata")
        })?;
        let executor = pool.executors.iter().find(|own| question.is_for(own)).ok_or_else(|| {
            Status::failed_precondition("this pool or group has no executor of type \"keda\"; add one, or check `group` in the trigger's metadata")
        })?;
        Ok(executor.dry_run)
    }

    /// An error, and never 0, while the count is unknown: on an error the autoscaler holds.
    fn replicas(&self, question: &Question) -> Result<u32, Status> {
        if self.admit(question)? {
            return Err(Status::failed_precondition(
                "the executor is in dry run; remove dry_run to steer",
            ));
        }
        let pool = self.daemon.pool(question.pool());
        let pool = pool.map_err(|refusal| Status::unavailable(refusal.to_string()))?;
        let oldest =
            epoch_seconds(self.daemon.now()) - pool.settings.stale_after - pool.settings.interval;
        let decision = pool
            .decision
            .as_ref()
            .filter(|own| epoch_seconds(own.time) >= oldest);
        let decision =
            decision.ok_or_else(|| Status::unavailable("the pool has no recent decision"))?;
        if !decision.apply {
            return Err(Status::unavailable(
                "the count must be left alone: the pool is paused, or its load is not known yet",
            ));
        }
        let Some(group) = question.group() else {
            return Ok(decision.replicas);
        };
        let own = decision.groups.iter().find(|own| own.name == *group);
        own.map(|own| own.replicas)
            .ok_or_else(|| Status::unavailable("the group has no decision yet"))
    }

    fn is_active(&self, question: &Question) -> Result<IsActiveResponse, Status> {
        self.replicas(question)
            .map(|count| IsActiveResponse { result: count > 0 })
    }

    /// Says each change, and nothing while the count is unknown. Ends when the caller's token does.
    fn activity(
        self: &Arc<Self>,
        question: Question,
    ) -> Result<BoxStream<'static, Result<IsActiveResponse, Status>>, Status> {
        self.admit(&question)?;
        let start = (Arc::clone(self), question, None);
        let changes = stream::try_unfold(start, |(scaler, question, said)| async move {
            loop {
                scaler.admit(&question)?;
                let now = scaler.is_active(&question).ok();
                if let Some(news) = now.clone().filter(|_| now != said) {
                    return Ok(Some((news, (scaler, question, now))));
                }
                tokio::time::sleep(STREAM_LOOKS_EVERY).await;
            }
        });
        Ok(changes.boxed())
    }
}
