//! Follows a log ring, over one connection for all the pools that read it.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::tally::{Logged, Tally};
use super::{HaproxyError, Socket};
use crate::model::PoolSettings;
use crate::outbound::{Outbound, locked};

const LONGEST_LINE: u64 = 128 << 10;
const PAUSE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(10);

pub(in crate::outbound) type Rings = Mutex<HashMap<(Socket, String), Weak<Ring>>>;

/// By class.
type Tallies = Mutex<BTreeMap<String, Tally>>;

#[derive(Default)]
struct Readers {
    by_backend: HashMap<String, Vec<Weak<Tallies>>>,
    /// Why the ring is not being read.
    fault: Option<HaproxyError>,
}

pub(in crate::outbound) struct Ring {
    socket: Socket,
    name: String,
    readers: Arc<Mutex<Readers>>,
    task: OnceLock<AbortOnDropHandle<()>>,
}

/// The requests of some backends. The connection opens at the first look, and closes with the last
/// subscription.
pub(crate) struct Subscription {
    ring: Arc<Ring>,
    tallies: Arc<Tallies>,
}

impl Outbound {
    pub(crate) fn subscribe<'a>(
        &self,
        socket: &Socket,
        name: &str,
        backends: impl IntoIterator<Item = &'a String>,
    ) -> Subscription {
        let mut rings = locked(&self.rings);
        let known = rings.entry((socket.clone(), name.to_owned())).or_default();
        let ring = known.upgrade().unwrap_or_else(|| {
            Arc::new(Ring {
                socket: socket.clone(),
                name: name.to_owned(),
                readers: Arc::default(),
                task: OnceLock::new(),
            })
        });
        *known = Arc::downgrade(&ring);
        let tallies = Arc::default();
        for backend in backends {
            let mut readers = locked(&ring.readers);
            let own = readers.by_backend.entry(backend.clone()).or_default();
            own.retain(|tallies| tallies.strong_count() > 0);
            own.push(Arc::downgrade(&tallies));
        }
        Subscription { ring, tallies }
    }
}

impl Subscription {
    /// Each class's requests since the last call. From now on they count against `pool`'s SLAs.
    pub(crate) fn take(
        &self,
        pool: &PoolSettings,
    ) -> Result<BTreeMap<String, Tally>, HaproxyError> {
        let ring = &self.ring;
        ring.task.get_or_init(|| {
            let follower = follow(ring.socket.clone(), ring.name.clone(), ring.readers.clone());
            AbortOnDropHandle::new(tokio::spawn(follower))
        });
        let mut taken = BTreeMap::new();
        let mut tallies = locked(&self.tallies);
        tallies.retain(|name, _| pool.class(name).is_some());
        for class in &pool.classes {
            let tally = tallies.entry(class.name.clone());
            let tally = tally.or_insert_with(|| Tally::new(class));
            taken.insert(class.name.clone(), tally.take(class));
        }
        drop(tallies);
        locked(&ring.readers).fault.clone().map_or(Ok(taken), Err)
    }
}

async fn follow(socket: Socket, name: String, readers: Arc<Mutex<Readers>>) {
    loop {
        if let Err(cause) = follow_one_process(&socket, &name, &readers).await {
            locked(&readers).fault = Some(cause);
            sleep(PAUSE).await;
        }
    }
}

/// Ends well when HAProxy has been reloaded.
async fn follow_one_process(
    socket: &Socket,
    name: &str,
    readers: &Mutex<Readers>,
) -> Result<(), HaproxyError> {
    let opened = timeout(PATIENCE, async {
        let process = socket.process().await?;
        socket.check_ring(name).await?;
        let stream = socket.send(&format!("show events {name} -w -n")).await?;
        Ok::<_, HaproxyError>((process, BufReader::new(stream)))
    });
    let late = |_| HaproxyError::Late {
        socket: socket.clone(),
        seconds: PATIENCE.as_secs_f64(),
    };
    let (process, mut stream) = opened.await.map_err(late)??;
    locked(readers).fault = None;
    let read = async {
        let mut line = Vec::new();
        while let Ok(1..) = (&mut stream)
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)
            .await
        {
            share_out(&String::from_utf8_lossy(&line), readers);
            line.clear();
        }
    };
    // After a reload the old process keeps this connection open, and logs nothing more.
    let reloaded = async {
        loop {
            sleep(PAUSE).await;
            if timeout(PATIENCE, socket.process()).await.map_err(late)?? != process {
                return Ok(());
            }
        }
    };
    tokio::select! {
        () = read => Err(HaproxyError::RingEnded { socket: socket.clone(), ring: name.to_owned() }),
        outcome = reloaded => outcome,
    }
}

fn share_out(line: &str, readers: &Mutex<Readers>) {
    let Some(request) = Logged::parse(line) else {
        return;
    };
    let readers = locked(readers);
    let subscribers = readers
        .by_backend
        .get(request.backend)
        .into_iter()
        .flatten();
    for tallies in subscribers.filter_map(Weak::upgrade) {
        let mut tallies = locked(&tallies);
        // With one class, HAProxy need not name it.
        let tally = match tallies.len() {
            1 => tallies.values_mut().next(),
            _ => tallies.get_mut(request.class),
        };
        if let Some(tally) = tally {
            tally.add(&request);
        }
    }
}
