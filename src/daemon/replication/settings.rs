//! Writes and follows the SLAs, overrides and grants in the store. Each is stored before it takes effect.

use serde_json::{Value, json};

use crate::daemon::pools::Edits;
use crate::daemon::refusal::Refusal;
use crate::daemon::shared::Shared;
use crate::daemon::status::{PoolStatus, SlaOrigin, SlaStatus};
use crate::model::Objective;
use crate::store::{AuditAction, AuditEntry, Setting, SettingKey, SettingKind, StoreError};

/// How often a write is tried when other instances keep changing the same setting.
const TRIES: usize = 8;

/// A change that a client asks for.
pub(crate) struct Edit {
    pub key: SettingKey,
    /// `null` deletes.
    pub value: Value,
    pub if_match: Option<Vec<String>>,
    pub actor: String,
}

/// Reads what has changed in the store, and puts it in force.
pub(crate) async fn catch_up(shared: &Shared, edits: &mut Edits) -> Result<(), StoreError> {
    for setting in shared.store.settings_after(edits.revision).await? {
        take_in(shared, edits, &setting)?;
        edits.revision = setting.revision;
    }
    Ok(())
}

fn take_in(shared: &Shared, edits: &mut Edits, setting: &Setting) -> Result<(), StoreError> {
    if edits.take_in(setting)? {
        shared.registry.apply_edits(&setting.key.pool, edits);
    }
    Ok(())
}

pub(crate) async fn edit(shared: &Shared, edits: &mut Edits, edit: &Edit) -> Result<(), Refusal> {
    let failed = |error: StoreError| {
        shared.health.count_failure(&error);
        Refusal::Unavailable(format!("the change was not confirmed as stored: {error}"))
    };
    for _ in 0..TRIES {
        catch_up(shared, edits).await.map_err(failed)?;
        let Some(audit) = describe(shared, &shared.registry.get(&edit.key.pool)?.status(), edit)?
        else {
            return Ok(());
        };
        let expected = edits.of(&edit.key.pool).revision(&edit.key.kind);
        let revision = match shared
            .store
            .put_setting(&edit.key, expected, &edit.value, &audit)
            .await
        {
            Err(StoreError::Conflict(present)) => {
                take_in(shared, edits, &present).map_err(failed)?;
                continue;
            }
            stored => stored.map_err(failed)?,
        };
        tracing::info!(pool = audit.pool, class = audit.class, actor = audit.actor, action = json!(audit.action).as_str(), value = %edit.value, "changed");
        let setting = Setting {
            key: edit.key.clone(),
            revision,
            value: edit.value.clone(),
        };
        return take_in(shared, edits, &setting).map_err(failed);
    }
    Err(Refusal::Unavailable(
        "other instances keep changing the same setting; try again".to_owned(),
    ))
}

pub(crate) fn sla_of(
    status: &PoolStatus,
    class: &str,
    objective: Option<Objective>,
) -> Result<SlaStatus, Refusal> {
    let names = status.slas.keys().map(String::as_str);
    let sla = (status.slas.get(class)).ok_or_else(|| Refusal::not_among("class", class, names))?;
    let Some(objective) = objective else {
        return Ok(sla.clone());
    };
    let known = (status.objectives.get(class)).and_then(|own| own.get(&objective));
    Ok(known.cloned().unwrap_or_else(SlaStatus::never_set))
}

/// The edit's audit entry, or `None` if it deletes what is not there.
fn describe(
    shared: &Shared,
    status: &PoolStatus,
    edit: &Edit,
) -> Result<Option<AuditEntry>, Refusal> {
    use AuditAction::*;
    let mut after = edit.value.clone();
    let (mut class, mut objective) = (None, None);
    let (is_set, before, [set, delete]) = match &edit.key.kind {
        SettingKind::Override => (
            status.manual.is_some(),
            json!(status.manual),
            [SetOverride, DeleteOverride],
        ),
        SettingKind::Grant => (
            status.grant.is_some(),
            json!(status.grant),
            [SetGrant, DeleteGrant],
        ),
        SettingKind::Sla(name, which) => {
            let sla = sla_of(status, name, *which)?;
            if edit
                .if_match
                .as_ref()
                .is_some_and(|versions| !versions.contains(&sla.version))
            {
                return Err(Refusal::VersionMismatch {
                    current: sla.version,
                });
            }
            if after.is_null() {
                after = json!(sla.file);
            }
            (class, objective) = (Some(name.clone()), *which);
            (
                sla.origin == SlaOrigin::Api,
                json!(sla.sla),
                which.map_or([SetSla, DeleteSla], |_| [SetObjective, DeleteObjective]),
            )
        }
    };
    let known = |value: Value| (!value.is_null()).then_some(value);
    Ok((is_set || !edit.value.is_null()).then(|| AuditEntry {
        id: 0,
        time: shared.clock.now(),
        actor: edit.actor.clone(),
        action: if edit.value.is_null() { delete } else { set },
        pool: Some(edit.key.pool.clone()),
        class,
        objective,
        before: known(before),
        after: known(after),
    }))
}
