//! Posts decisions as JSON, signed as the Standard Webhooks specification lays down.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::future::BoxFuture;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use sha2::{Digest, Sha256};
use tokio::sync::Semaphore;

use super::repeats::Repeats;
use super::{Executor, Order, Report, Setback};
use crate::config::executor::WebhookConfig;
use crate::model::{Execution, PoolSettings};
use crate::outbound::{Outbound, Secret, read_secret};

const MOST_AT_ONCE: usize = 64;
/// Replies are read only so that the connection can be used again.
const LARGEST_REPLY: usize = 64 << 10;

pub(super) struct Webhook {
    config: Arc<WebhookConfig>,
    outbound: Outbound,
    repeats: Repeats,
}

impl Webhook {
    pub(super) fn new(config: &Arc<WebhookConfig>, outbound: &Outbound) -> Self {
        Self {
            config: Arc::clone(config),
            outbound: outbound.clone(),
            repeats: Repeats::new(config.repeat_every),
        }
    }

    async fn signing_key(&self) -> Result<Option<Secret<Vec<u8>>>, Setback> {
        let Some(file) = &self.config.secret_file else {
            return Ok(None);
        };
        let key = key_of(read_secret(file).await?.expose());
        let key = key.ok_or_else(|| Setback::MalformedKey(file.clone()))?;
        Ok(Some(Secret::new(key)))
    }

    async fn post(&mut self, order: &Order) -> Result<Report, Setback> {
        if !self.repeats.begin(order) {
            return Ok(Report::DONE);
        }
        let endpoint = &self.config.endpoint;
        let session = self.outbound.session(endpoint).await?;
        let body = order.to_json()?;
        let id = hex::encode(&Sha256::digest(&body)[..16]);
        #[expect(
            clippy::disallowed_methods,
            reason = "receivers compare it with their own clock, to refuse replays"
        )]
        let sent_at = jiff::Timestamp::now().as_second();
        let mut request = session
            .request(Method::POST, "")
            .header(CONTENT_TYPE, "application/json")
            .header("idempotency-key", &id)
            .header("webhook-id", &id)
            .header("webhook-timestamp", sent_at);
        if let Some(key) = self.signing_key().await? {
            request = request.header(
                "webhook-signature",
                signature(key.expose(), &id, sent_at, &body)?,
            );
        }
        let reply = session.send(request.body(body), LARGEST_REPLY).await?;
        if reply.status == StatusCode::CONFLICT {
            return Ok(Report {
                result: Execution::Conflict(session.refusal(&reply).to_string()),
                ..Report::DONE
            });
        }
        if !reply.status.is_success() {
            return Err(session.refusal(&reply).into());
        }
        self.repeats.taken(order);
        Ok(Report::DONE)
    }

    /// OPTIONS is the one method that no receiver mistakes for a decision.
    async fn knock(&self) -> Result<String, Setback> {
        self.signing_key().await?;
        let endpoint = &self.config.endpoint;
        let session = self.outbound.session(endpoint).await?;
        let request = session.request(Method::OPTIONS, "");
        let reply = session.send(request, LARGEST_REPLY).await?;
        let status = reply.status;
        if status.is_redirection() || matches!(status.as_u16(), 407 | 502..=504) {
            return Err(session.refusal(&reply).into());
        }
        Ok(format!(
            "{} can be reached: it answered OPTIONS with {status}. No decision was sent.",
            endpoint.origin()
        ))
    }
}

impl Executor for Webhook {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(self.post(order))
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(self.knock())
    }

    fn gate(&self) -> Option<Arc<Semaphore>> {
        let origin = self.config.endpoint.origin();
        Some(
            self.outbound
                .gate(&format!("webhook {origin}"), MOST_AT_ONCE),
        )
    }
}

fn key_of(secret: &str) -> Option<Vec<u8>> {
    match secret.strip_prefix("whsec_") {
        Some(encoded) => (BASE64_STANDARD.decode(encoded).ok()).filter(|key| !key.is_empty()),
        None => Some(secret.into()),
    }
}

fn signature(key: &[u8], id: &str, sent_at: i64, body: &[u8]) -> Result<String, Setback> {
    let mut mac = Hmac::<Sha256>::new_from_slice(key)
        .map_err(|error| Setback::Unwritable(error.to_string()))?;
    mac.update(format!("{id}.{sent_at}.").as_bytes());
    mac.update(body);
    let tag = mac.finalize().into_bytes();
    Ok(format!("v1,{}", BASE64_STANDARD.encode(tag)))
}
