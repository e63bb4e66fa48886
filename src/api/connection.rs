//! One client's connection, with time limits on both directions.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::access::Peer;
use super::limits::{HEAD_BYTES, LINGER_TIME, READ_TIME, WRITE_TIME};

/// Answers requests until the client leaves or is too slow, or the daemon stops.
pub(super) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    router: Router,
    shutdown: &CancellationToken,
) {
    let service = hyper::service::service_fn(move |mut request| {
        request.extensions_mut().insert(peer);
        router.clone().oneshot(request)
    });
    let mut stream = WriteDeadline::new(stream);
    let ended = {
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(READ_TIME)
                .max_header_size(HEAD_BYTES)
                .serve_connection(TokioIo::new(&mut stream), service)
        );
        match shutdown.run_until_cancelled(connection.as_mut()).await {
            Some(ended) => ended,
            None => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    match ended {
        Err(cause) if !cause.is_parse() => {
            tracing::debug!(peer = %peer.0, %cause, "a connection was closed")
        }
        _ => drop(shutdown.run_until_cancelled(linger(stream)).await),
    }
}

/// Discards what is left of a refused request. Closing on unread input resets the connection, and a
/// client that is still sending would never see the refusal.
async fn linger(mut stream: impl AsyncRead + Unpin) {
    let mut nowhere = tokio::io::sink();
    let _ = tokio::time::timeout(LINGER_TIME, tokio::io::copy(&mut stream, &mut nowhere)).await;
}

/// Fails once output has waited for its reader too long. Reading a little does not buy more time.
struct WriteDeadline<S> {
    stream: S,
    deadline: Option<Pin<Box<Sleep>>>,
}

impl<S: Unpin> WriteDeadline<S> {
    fn new(stream: S) -> Self {
        let deadline = None;
        Self { stream, deadline }
    }

    fn within_time<T>(
        &mut self,
        context: &mut Context,
        write: impl FnOnce(Pin<&mut S>, &mut Context) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let written = write(Pin::new(&mut self.stream), context);
        if written.is_ready() {
            return written;
        }
        let deadline = self
            .deadline
            .get_or_insert_with(|| Box::pin(tokio::time::sleep(WRITE_TIME)));
        let expired = deadline.as_mut().poll(context);
        expired.map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for WriteDeadline<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for WriteDeadline<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.within_time(context, |stream, context| stream.poll_write(context, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.within_time(context, |stream, context| {
            stream.poll_write_vectored(context, slices)
        })
    }

    /// Without this, hyper would copy each reply and so release a large one's turn early.
    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let flushed = self.within_time(context, S::poll_flush);
        if flushed.is_ready() {
            self.deadline = None;
        }
        flushed
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.within_time(context, S::poll_shutdown)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use axum::routing::get;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::time::{Instant, sleep};

    use super::*;

    /// How long the server keeps a client that sends `request` and reads a byte a second.
    async fn kept_for(request: &'static str) -> Duration {
        let (mut client, server) = tokio::io::duplex(256);
        tokio::spawn(async move {
            client.write_all(request.as_bytes()).await.unwrap();
            while client.read_u8().await.is_ok() {
                sleep(Duration::from_secs(1)).await;
            }
        });
        let router = Router::new().route("/", get(async || " ".repeat(10_000)));
        let (started, peer) = (Instant::now(), Peer(([127, 0, 0, 1], 1).into()));
        serve(server, peer, router, &CancellationToken::new()).await;
        started.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn slow_clients_are_cut_off() {
        assert_eq!(kept_for("").await, READ_TIME);
        assert_eq!(kept_for("GET / HTTP/1.1\r\nHo").await, READ_TIME);
        assert_eq!(kept_for("GET / HTTP/1.1\r\n\r\n").await, WRITE_TIME);
    }
}
