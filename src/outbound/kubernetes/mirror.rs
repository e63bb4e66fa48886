//! A copy of some of a cluster's objects, which a watch keeps up to date.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::StreamExt;
use hyper::StatusCode;
use kube::Api;
use kube::core::{ApiResource, DynamicObject};
use kube::runtime::watcher::{self, Event, watcher};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::connection::explain;
use super::{ApiError, Cluster, Link};
use crate::outbound::{excerpt, pause_after};

/// Seconds after which a watch is renewed, which bounds how long a dead connection goes unnoticed.
const WATCH_TIME: u32 = 120;
const PAGE_PATIENCE: Duration = Duration::from_secs(60);
/// Pauses in seconds. A missing right is seldom granted soon.
const FIRST_PAUSE: f64 = 0.25;
const LONGEST_PAUSE: f64 = 8.0;
const LONGEST_PAUSE_IF_FORBIDDEN: f64 = 60.0;
/// A watch that lasted this long was sound, and its end is no repeated failure.
const SOUND_AFTER: Duration = Duration::from_secs(10);

/// The little that is kept of an object. It cannot fail, so no object spoils the watch of others.
pub(crate) trait Digest: Send + Sync + 'static {
    fn of(object: DynamicObject) -> Self;
}

/// The objects of one kind, in one namespace or in all.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Collection {
    pub api_version: String,
    pub plural: String,
    pub namespace: Option<String>,
}

impl Collection {
    pub(crate) fn root(api_version: &str) -> String {
        match api_version.contains('/') {
            true => format!("/apis/{api_version}"),
            false => format!("/api/{api_version}"),
        }
    }

    pub(crate) fn path(&self) -> String {
        let (root, plural) = (Self::root(&self.api_version), &self.plural);
        match &self.namespace {
            Some(namespace) => format!("{root}/namespaces/{namespace}/{plural}"),
            None => format!("{root}/{plural}"),
        }
    }

    fn api(&self, cluster: &Cluster) -> Api<DynamicObject> {
        let (group, version) =
            (self.api_version.split_once('/')).unwrap_or(("", &self.api_version));
        let resource = ApiResource {
            group: group.to_owned(),
            version: version.to_owned(),
            api_version: self.api_version.clone(),
            kind: String::new(),
            plural: self.plural.clone(),
        };
        let client = cluster.connection.client.clone();
        match &self.namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &resource),
            None => Api::all_with(client, &resource),
        }
    }
}

/// By namespace, and then by name.
type Objects<T> = BTreeMap<String, BTreeMap<String, Arc<T>>>;

struct State<T> {
    objects: Objects<T>,
    /// `None` while the objects are being listed.
    health: Option<Result<(), ApiError>>,
}

/// Dropping the last one ends the watch.
pub(crate) struct Mirror<T> {
    state: watch::Receiver<State<T>>,
    _task: AbortOnDropHandle<()>,
}

impl<T: Digest> Mirror<T> {
    /// All who ask for the same collection share one watch.
    pub(crate) fn of(link: &Arc<Link>, collection: &Collection) -> Arc<Self> {
        link.shared(collection.path(), || {
            let (sender, state) = watch::channel(State {
                objects: Objects::new(),
                health: None,
            });
            let task = tokio::spawn(follow(link.clone(), collection.clone(), sender));
            let _task = AbortOnDropHandle::new(task);
            Arc::new(Self { state, _task })
        })
    }

    /// `None` while the objects are being listed. After an error, they are as they were last seen.
    pub(crate) fn health(&self) -> Option<Result<(), ApiError>> {
        self.state.borrow().health.clone()
    }

    /// Waits for a listing that is under way.
    pub(crate) async fn settled(&self) -> Result<(), ApiError> {
        let mut state = self.state.clone();
        let settled = state.wait_for(|state| state.health.is_some()).await;
        let health = settled.ok().and_then(|state| state.health.clone());
        health.unwrap_or_else(|| {
            Err(ApiError::BrokeOff {
                call: "a watch".to_owned(),
                cause: "a bug; please report it".to_owned(),
            })
        })
    }

    pub(crate) fn get(&self, namespace: &str, name: &str) -> Option<Arc<T>> {
        self.state
            .borrow()
            .objects
            .get(namespace)?
            .get(name)
            .cloned()
    }

    pub(crate) fn find(&self, namespace: &str, is_wanted: impl Fn(&T) -> bool) -> Option<Arc<T>> {
        let state = self.state.borrow();
        let mut all = state.objects.get(namespace)?.values();
        all.find(|own| is_wanted(own)).cloned()
    }

    pub(crate) fn all(&self) -> Vec<Arc<T>> {
        let state = self.state.borrow();
        state
            .objects
            .values()
            .flat_map(BTreeMap::values)
            .cloned()
            .collect()
    }
}

/// Lists again after any error: that is the only way to learn that the watch works once more.
async fn follow<T: Digest>(
    link: Arc<Link>,
    collection: Collection,
    state: watch::Sender<State<T>>,
) {
    let mut failures = 0;
    loop {
        let (began, mut replacements) = (Instant::now(), link.replacements.subscribe());
        let error = tokio::select! {
            error = watch_until_error(&link, &collection, &state) => error,
            _ = replacements.changed() => {
                state.send_modify(|state| state.health = None);
                continue;
            }
        };
        let was_sound = state.borrow().health == Some(Ok(())) && began.elapsed() > SOUND_AFTER;
        failures = if was_sound { 1 } else { failures + 1 };
        let is_passing =
            error.status() == Some(StatusCode::GONE) || (failures == 1 && !error.is_out_of_reach());
        let (longest, asked) = match &error {
            ApiError::Refused {
                status: StatusCode::FORBIDDEN,
                ..
            } => (LONGEST_PAUSE_IF_FORBIDDEN, None),
            ApiError::Refused { retry_after, .. } => (LONGEST_PAUSE, *retry_after),
            _ => (LONGEST_PAUSE, None),
        };
        state.send_modify(|state| state.health = (!is_passing).then_some(Err(error)));
        let pause = pause_after(failures, FIRST_PAUSE, longest, &collection.path());
        let asked = asked.unwrap_or(0.0).min(LONGEST_PAUSE_IF_FORBIDDEN);
        sleep(Duration::from_secs_f64(pause.max(asked))).await;
    }
}

async fn watch_until_error<T: Digest>(
    link: &Link,
    collection: &Collection,
    state: &watch::Sender<State<T>>,
) -> ApiError {
    let cluster = match link.cluster().await {
        Ok(cluster) => cluster,
        Err(error) => return error,
    };
    let call = format!("a watch of {}", collection.path());
    let config = watcher::Config::default().timeout(WATCH_TIME);
    let mut events = pin!(watcher(collection.api(&cluster), config));
    let mut listed = None;
    loop {
        let patience = if listed.is_some() {
            PAGE_PATIENCE
        } else {
            Duration::MAX
        };
        match timeout(patience, events.next()).await {
            Ok(Some(Ok(event))) => take_in(event, &mut listed, state),
            Ok(Some(Err(error))) => return in_our_words(error, call, &cluster),
            Ok(None) | Err(_) => return ApiError::Late { call },
        }
    }
}

/// A listing is gathered in `listed`, so that nobody sees a part of one.
fn take_in<T: Digest>(
    event: Event<DynamicObject>,
    listed: &mut Option<Objects<T>>,
    state: &watch::Sender<State<T>>,
) {
    let key = |object: &DynamicObject| {
        let known = |part: &Option<String>| part.clone().unwrap_or_default();
        (
            known(&object.metadata.namespace),
            known(&object.metadata.name),
        )
    };
    let insert = |objects: &mut Objects<T>, object| {
        let (namespace, name) = key(&object);
        (objects.entry(namespace).or_default()).insert(name, Arc::new(T::of(object)));
    };
    match event {
        Event::Init => *listed = Some(Objects::new()),
        Event::InitApply(object) => insert(listed.get_or_insert_default(), object),
        Event::InitDone => drop(state.send_replace(State {
            objects: listed.take().unwrap_or_default(),
            health: Some(Ok(())),
        })),
        Event::Apply(object) => state.send_modify(|state| insert(&mut state.objects, object)),
        Event::Delete(object) => state.send_modify(|state| {
            let (namespace, name) = key(&object);
            let left = state.objects.entry(namespace.clone()).or_default();
            left.remove(&name);
            if left.is_empty() {
                state.objects.remove(&namespace);
            }
        }),
    }
}

fn in_our_words(error: watcher::Error, call: String, cluster: &Cluster) -> ApiError {
    use watcher::Error::*;
    let error = match error {
        InitialListFailed(error) | WatchStartFailed(error) | WatchFailed(error) => error,
        WatchError(status) => kube::Error::Api(status),
        NoResourceVersion => return ApiError::Foreign { call },
    };
    let error = match error {
        kube::Error::Api(status) => ApiError::Refused {
            call,
            status: StatusCode::from_u16(status.code).unwrap_or(StatusCode::BAD_GATEWAY),
            message: Some(excerpt(&status.message)),
            retry_after: status.details.map(|own| own.retry_after_seconds.into()),
        },
        kube::Error::SerdeError(_) => ApiError::Foreign { call },
        error => explain(&error, cluster.connection.proxy.as_ref()),
    };
    if error
        .status()
        .is_none_or(|status| status == StatusCode::UNAUTHORIZED)
    {
        cluster.is_spent.store(true, Ordering::Relaxed);
    }
    error
}
