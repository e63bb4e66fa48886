//! The target as watches show it, or as calls do where there is no right to watch.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::target::{Scale, Target};
use crate::config::executor::Declared;
use crate::execute::{Gauge, Setback};
use crate::outbound::kubernetes::{ApiError, Autoscaler, Collection, Mirror, Workload};

/// Without a watch, and while nothing is to be written.
const RIVAL_STAYS_KNOWN: Duration = Duration::from_secs(30);

pub(super) struct View {
    pub target: Target,
    workloads: Arc<Mirror<Workload>>,
    /// From the first time that a rival matters.
    autoscalers: Option<Arc<Mirror<Autoscaler>>>,
    listed_rival: Option<(Instant, Option<Setback>)>,
    /// A custom kind may keep its count anywhere, so its scale is read whenever it has changed.
    last_scale: Option<Scale>,
    omits_zero: bool,
}

/// What may not be read, or does not exist, is done without.
pub(super) fn if_allowed<T>(result: Result<T, ApiError>) -> Result<Option<T>, ApiError> {
    match result {
        Err(error) if error.is_out_of_reach() => Ok(None),
        result => result.map(Some),
    }
}

fn to_watch(target: &Target, mut collection: Collection) -> Collection {
    if target.config.declared
        == (Declared::ByObject {
            in_any_namespace: true,
        })
    {
        collection.namespace = None;
    }
    collection
}

impl View {
    pub(super) fn new(target: Target) -> Self {
        Self {
            workloads: Mirror::of(&target.link, &to_watch(&target, target.workloads())),
            autoscalers: None,
            listed_rival: None,
            last_scale: None,
            omits_zero: target.omits_zero(),
            target,
        }
    }

    /// `None` without the right to read it.
    pub(super) async fn workload(&mut self) -> Result<Option<Arc<Workload>>, Setback> {
        let target = &self.target;
        let workload = match if_allowed(self.workloads.settled().await)? {
            Some(()) => {
                let watched = self.workloads.get(&target.namespace, &target.config.name);
                Some(watched.ok_or_else(|| Setback::Missing {
                    target: target.to_string(),
                    namespace: target.namespace.clone(),
                })?)
            }
            None => if_allowed(target.read().await)?.map(Arc::new),
        };
        if let Some(workload) = &workload {
            target.check_owner(workload)?;
            self.omits_zero |= workload.ready.is_some();
        }
        Ok(workload)
    }

    pub(super) async fn count(&mut self, workload: Option<&Workload>) -> Result<u32, Setback> {
        let stated = workload.and_then(|own| own.replicas);
        if let Some(count) = stated.filter(|_| self.target.is_built_in()) {
            return Ok(count);
        }
        let version = workload.and_then(|own| own.version.as_ref());
        match &self.last_scale {
            Some(last) if version.is_some() && last.version.as_ref() == version => Ok(last.count),
            _ => Ok(self.last_scale.insert(self.target.scale().await?).count),
        }
    }

    pub(super) fn ready(&self, workload: &Workload) -> Option<u32> {
        workload.ready.or(self.omits_zero.then_some(0))
    }

    pub(super) fn gauge(&self) -> Gauge {
        let (workloads, zero) = (self.workloads.clone(), self.omits_zero.then_some(0));
        let (namespace, name) = (
            self.target.namespace.clone(),
            self.target.config.name.clone(),
        );
        Gauge::new(move || {
            workloads.health()?.ok()?;
            workloads.get(&namespace, &name)?.ready.or(zero)
        })
    }

    pub(super) async fn rival(
        &mut self,
        is_about_to_write: bool,
    ) -> Result<Option<Setback>, ApiError> {
        let target = &self.target;
        let watch = || Mirror::of(&target.link, &to_watch(target, target.autoscalers()));
        let autoscalers = self.autoscalers.get_or_insert_with(watch);
        if if_allowed(autoscalers.settled().await)?.is_some() {
            let rival = autoscalers.find(&target.namespace, |own| target.is_scaled_by(own));
            return Ok(rival.map(|rival| target.yielding_to(&rival)));
        }
        if let Some((at, rival)) = &self.listed_rival
            && at.elapsed() < RIVAL_STAYS_KNOWN
            && !is_about_to_write
        {
            return Ok(rival.clone());
        }
        // The file's author may choose to go without this right. An object's author cannot know.
        let rival = match target.config.declared {
            Declared::InFile => if_allowed(target.rival().await)?.flatten(),
            Declared::ByObject { .. } => target.rival().await?,
        };
        self.listed_rival = Some((Instant::now(), rival.clone()));
        Ok(rival)
    }
}
