//! What all who use one cluster share: the client, the watches, and the limits on calls.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use serde::de::IgnoredAny;
use tokio::sync::{Semaphore, SemaphorePermit, watch};
use tokio::time::{Instant, timeout};

use super::connection::Connection;
use super::{Access, ApiError, Cluster};
use crate::outbound::files::{Version, version_of};
use crate::outbound::{Outbound, locked};

const MOST_AT_ONCE: usize = 32;
/// Under an executor's usual time limit, so that all who wait get the same answer.
const PULSE_PATIENCE: Duration = Duration::from_secs(5);

type Shared = Weak<dyn Any + Send + Sync>;

pub(crate) struct Link {
    access: Access,
    /// Locked while it is opened, so that a slow credential plug-in runs only once.
    opened: tokio::sync::Mutex<Option<(Version, Arc<Cluster>)>>,
    /// Marks each new kubeconfig, which may lead to another cluster.
    pub(super) replacements: watch::Sender<()>,
    pulse: tokio::sync::Mutex<Option<(Instant, Result<(), ApiError>)>>,
    shared: Mutex<HashMap<(TypeId, String), Shared>>,
    turns: Semaphore,
    /// When the present period began, and the looks at pods since.
    looks: Mutex<(Instant, u32)>,
}

impl Outbound {
    /// Does no I/O.
    pub(crate) fn link(&self, access: &Access) -> Arc<Link> {
        let new = || Link {
            access: access.clone(),
            opened: Default::default(),
            replacements: Default::default(),
            pulse: Default::default(),
            shared: Default::default(),
            turns: Semaphore::new(MOST_AT_ONCE),
            looks: Mutex::new((Instant::now(), 0)),
        };
        let links = self.registry::<Mutex<HashMap<Access, Arc<Link>>>>();
        let mut links = locked(&links);
        Arc::clone((links.entry(access.clone())).or_insert_with(|| Arc::new(new())))
    }
}

impl Link {
    pub(crate) async fn cluster(&self) -> Result<Arc<Cluster>, ApiError> {
        let version = match &self.access.kubeconfig {
            Some(file) => version_of(file).await,
            None => None,
        };
        let mut opened = self.opened.lock().await;
        let is_replaced = opened.as_ref().is_some_and(|(old, _)| *old != version);
        if let Some((_, cluster)) = opened.as_ref().filter(|_| !is_replaced)
            && !cluster.is_spent.load(Ordering::Relaxed)
        {
            return Ok(Arc::clone(cluster));
        }
        let cluster = Arc::new(Cluster {
            connection: Connection::open(&self.access).await?,
            is_spent: AtomicBool::new(false),
        });
        *opened = Some((version, Arc::clone(&cluster)));
        if is_replaced {
            self.replacements.send_replace(());
        }
        Ok(cluster)
    }

    /// Whether the server answered within the last `age`. The watches of a server that hangs look
    /// just like those of a quiet one.
    pub(crate) async fn pulse(&self, age: Duration) -> Result<(), ApiError> {
        let mut last = self.pulse.lock().await;
        if let Some((_, result)) = last.as_ref().filter(|(at, _)| at.elapsed() < age) {
            return result.clone();
        }
        let asked = async { self.cluster().await?.get::<IgnoredAny>("/version").await };
        let result = match timeout(PULSE_PATIENCE, asked).await {
            Ok(Err(error)) if !error.is_out_of_reach() => Err(error),
            Ok(_) => Ok(()),
            Err(_) => Err(ApiError::Late {
                call: "GET /version".to_owned(),
            }),
        };
        *last = Some((Instant::now(), result.clone()));
        result
    }

    /// Held across the calls about one object.
    pub(crate) async fn turn(&self) -> Option<SemaphorePermit<'_>> {
        self.turns.acquire().await.ok()
    }

    /// Counts a look at some pods, unless there have been `most` in this `period`.
    pub(crate) fn may_look(&self, most: u32, period: Duration) -> bool {
        let mut looks = locked(&self.looks);
        if looks.0.elapsed() >= period {
            *looks = (Instant::now(), 0);
        }
        let may = looks.1 < most;
        looks.1 += u32::from(may);
        may
    }

    /// The one value of this type and name, for as long as anyone holds it.
    pub(super) fn shared<T: Any + Send + Sync>(
        &self,
        name: String,
        new: impl FnOnce() -> Arc<T>,
    ) -> Arc<T> {
        let (mut all, key) = (locked(&self.shared), (TypeId::of::<T>(), name));
        let known = all.get(&key).and_then(Weak::upgrade);
        known
            .and_then(|own| own.downcast().ok())
            .unwrap_or_else(|| {
                let value = new();
                all.retain(|_, other| other.strong_count() > 0);
                all.insert(key, Arc::downgrade(&value) as Shared);
                value
            })
    }
}
