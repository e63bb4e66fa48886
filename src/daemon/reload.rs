//! Puts a new configuration in force, all of it or none.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::pool::Pool;
use super::shared::Shared;
use super::term::Term;
use super::{AuditAction, AuditEntry, ChangeKind, replay};
use crate::config::{Config, PoolConfig};
use crate::outbound::locked;

/// `loaded` is the file, or why it could not be read.
pub(super) async fn reload(
    shared: &Arc<Shared>,
    term: Option<&mut Term>,
    loaded: Result<Config, String>,
) {
    let result = match loaded {
        Ok(config) => apply(shared, term, config).await,
        Err(cause) => Err(cause),
    };
    let mut status = locked(&shared.health.reload);
    match &result {
        Ok(()) => {
            (status.loaded_at, status.successes) = (shared.clock.now(), status.successes + 1);
            tracing::info!(pools = shared.pools().len(), "configuration reloaded");
        }
        Err(cause) => {
            status.failures += 1;
            tracing::error!(
                cause,
                "reload refused; the old configuration stays in force"
            );
        }
    }
    status.error = result.err();
}

async fn apply(
    shared: &Arc<Shared>,
    mut term: Option<&mut Term>,
    mut new: Config,
) -> Result<(), String> {
    let old = shared.config();
    check_fixed_parts(&old, &new)?;
    // Running tasks hold parts of the old settings, so equal ones are shared and not kept twice.
    for (name, pool) in &mut new.pools {
        if let Some(same) = old.pools.get(name).filter(|before| *before == pool) {
            pool.clone_from(same);
        }
    }
    let new = Arc::new(new);
    let book = shared.book.lock().await;
    let now = shared.clock.now();
    if let Some(term) = &term {
        // A pool that comes back reads its own last records.
        term.journal.flush(Duration::from_secs(1)).await;
    }
    let mut pools = BTreeMap::clone(&shared.pools());
    let added: Vec<_> = new
        .pools
        .keys()
        .filter(|name| !old.pools.contains_key(*name))
        .collect();
    for name in &added {
        let pool = Pool::new(&new.pools[*name], book.of(name), &*shared.world, now);
        replay::recall(shared, &pool)
            .await
            .map_err(|error| error.to_string())?;
        pools.insert(pool.name.clone(), Arc::new(pool));
    }

    // Nothing fails from here on.
    let (mut changed, mut removed, mut news) = (Vec::new(), Vec::new(), Vec::new());
    for (name, before) in old
        .pools
        .iter()
        .filter(|(name, before)| new.pools.get(*name) != Some(before))
    {
        let after = new.pools.get(name);
        if let Some(term) = term
            .as_mut()
            .filter(|_| after.is_none_or(|after| needs_new_task(before, after)))
        {
            term.stop(name).await;
        }
        match (after, pools.get(name.as_str())) {
            (Some(after), Some(pool)) => {
                pool.update(now, |live| {
                    if before.source != after.source {
                        live.source.faults.clear();
                        live.memory.past.is_warm = false;
                    }
                    live.configure(after, book.of(name), &*shared.world);
                });
                changed.push(name);
            }
            _ => {
                news.extend(
                    pools
                        .remove_entry(name.as_str())
                        .map(|(name, _)| (name, ChangeKind::Removed)),
                );
                removed.push(name);
            }
        }
    }
    news.extend(
        added
            .iter()
            .chain(&changed)
            .map(|name| (name.as_str().into(), ChangeKind::Settings)),
    );
    *locked(&shared.pools) = Arc::new(pools);
    shared.config.send_replace(new.clone());
    drop(book);
    if let Some(term) = term {
        term.start_missing(shared);
    }
    news.iter()
        .for_each(|(name, kind)| shared.announce(name, *kind));

    let audit = AuditEntry {
        id: 0,
        time: now,
        actor: format!("SIGHUP on {}", shared.leadership.candidate.name),
        action: AuditAction::Reload,
        pool: None,
        class: None,
        before: None,
        after: Some(json!({"added": added, "changed": changed, "removed": removed})),
    };
    if let Err(error) = shared.store.note(&audit).await {
        shared.health.count_failure(&error);
    }
    Ok(())
}

fn needs_new_task(before: &PoolConfig, after: &PoolConfig) -> bool {
    before.source != after.source
        || before.executors != after.executors
        || before.settings.interval != after.settings.interval
}

/// Were a new address ignored and its tokens taken, an open port could lose its guard.
fn check_fixed_parts(old: &Config, new: &Config) -> Result<(), String> {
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
    ];
    match fixed.iter().find(|(_, is_same)| !is_same) {
        Some((part, _)) => Err(format!(
            "{part} has changed, which takes a restart; restart, or change it back"
        )),
        None => Ok(()),
    }
}
