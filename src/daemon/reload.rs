//! Puts a new configuration in force, all of it or none.

use std::sync::Arc;

use serde_json::json;

use super::journal::BEFORE_READING;
use super::pools::{Difference, Pool};
use super::replication::{replay, set_aside};
use super::shared::Shared;
use super::term::Term;
use crate::config::{Config, PoolConfig};
use crate::outbound::locked;
use crate::store::{AuditAction, AuditEntry, StoreError};

/// A file to put in force, or why it could not be read.
pub(crate) type Reload = Result<Config, ReloadError>;

/// Why the old configuration stays in force.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReloadError {
    /// The file's own fault, with its line and key.
    #[error("{0}")]
    File(String),
    #[error("{0} has changed, which takes a restart; restart, or change it back")]
    NeedsRestart(&'static str),
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub(super) async fn reload(shared: &Arc<Shared>, term: Option<&mut Term>, loaded: Reload) {
    let result = match loaded {
        Ok(config) => apply(shared, term, config).await,
        Err(cause) => Err(cause),
    };
    let mut status = locked(&shared.health.reload);
    match &result {
        Ok(()) => {
            (status.loaded_at, status.successes) = (shared.clock.now(), status.successes + 1);
            tracing::info!(
                pools = shared.registry.all().len(),
                "configuration reloaded"
            );
        }
        Err(cause) => {
            status.failures += 1;
            tracing::error!(
                %cause,
                "reload refused; the old configuration stays in force"
            );
        }
    }
    status.error = result.err().map(|error| error.to_string());
}

async fn apply(
    shared: &Arc<Shared>,
    term: Option<&mut Term>,
    mut new: Config,
) -> Result<(), ReloadError> {
    let old = shared.config();
    check_fixed_parts(&old, &new)?;
    // Running tasks hold parts of the old settings, so equal ones are shared and not kept twice.
    for (name, pool) in &mut new.pools {
        if let Some(same) = old.pools.get(name).filter(|before| *before == pool) {
            pool.clone_from(same);
        }
    }
    let (new, now) = (Arc::new(new), shared.clock.now());
    let difference = put_in_force(shared, term, &new).await?;

    let name = |pool: &Arc<Pool>| pool.name.clone();
    let added: Vec<_> = difference.added.iter().map(name).collect();
    let changed: Vec<_> = difference
        .changed
        .iter()
        .map(|(pool, _)| name(pool))
        .collect();
    let removed: Vec<_> = difference.removed.iter().map(name).collect();
    let audit = AuditEntry {
        id: 0,
        time: now,
        actor: format!("SIGHUP on {}", shared.leadership.candidate.name),
        action: AuditAction::Reload,
        pool: None,
        class: None,
        objective: None,
        before: None,
        after: Some(json!({"added": added, "changed": changed, "removed": removed})),
    };
    if let Err(error) = shared.store.note(&audit).await {
        shared.health.count_failure(&error);
    }
    Ok(())
}

/// Makes the pools of `config` and the declared ones all that exist. This is the one way in which
/// pools come, change and go while the daemon runs.
pub(super) async fn put_in_force(
    shared: &Arc<Shared>,
    mut term: Option<&mut Term>,
    config: &Arc<Config>,
) -> Result<Difference, StoreError> {
    let edits = shared.edits.lock().await;
    if let Some(term) = &term {
        // A pool that comes back reads its own last records.
        term.journal.flush(BEFORE_READING).await;
    }
    let declared = shared.declared.borrow().clone();
    let wanted = declared.iter().chain(&config.pools);
    let difference = shared.registry.compare(wanted, &edits);
    for pool in &difference.added {
        replay::recall(shared, pool).await?;
    }
    if let Some(term) = term.as_ref().filter(|_| !difference.added.is_empty()) {
        set_aside::unreadable_records(shared, term.journal.fence, &difference.added).await?;
    }

    // Nothing fails from here on.
    if let Some(term) = &mut term {
        for (pool, after) in &difference.changed {
            if needs_new_task(&pool.config(), after) {
                term.stop(&pool.name).await;
            }
        }
        for pool in &difference.removed {
            term.stop(&pool.name).await;
        }
    }
    shared.registry.apply(&difference, &edits);
    (shared.config)
        .send_if_modified(|old| !Arc::ptr_eq(&std::mem::replace(old, config.clone()), config));
    drop(edits);
    if let Some(term) = term {
        term.start_missing(shared);
    }
    shared.registry.announce_all(&difference);
    Ok(difference)
}

fn needs_new_task(before: &PoolConfig, after: &PoolConfig) -> bool {
    before.source != after.source
        || before.executors != after.executors
        || before.settings.interval != after.settings.interval
}

/// Were a new address ignored and its tokens taken, an open port could lose its guard.
fn check_fixed_parts(old: &Config, new: &Config) -> Result<(), ReloadError> {
    let fixed = [
        (
            "[state]",
            (&old.state.location, &old.state.instance)
                == (&new.state.location, &new.state.instance),
        ),
        (
            "`listen` under [server]",
            old.server.listen == new.server.listen,
        ),
        (
            "the use of TLS under [server]",
            old.server.tls.is_some() == new.server.tls.is_some(),
        ),
        ("[keda]", old.keda == new.keda),
        ("[kubernetes]", old.kubernetes == new.kubernetes),
    ];
    match fixed.iter().find(|(_, is_same)| !is_same) {
        Some((part, _)) => Err(ReloadError::NeedsRestart(part)),
        None => Ok(()),
    }
}
