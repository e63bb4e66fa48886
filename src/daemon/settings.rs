//! SLAs, overrides and grants that were set over the API. Each is stored before it takes effect.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::shared::{Shared, not_among};
use super::{
    AuditAction, AuditEntry, ChangeKind, Grant, Override, PoolStatus, Refusal, SlaOrigin, SlaStatus,
};
use crate::model::{ClassSettings, Sla};
use crate::store::{Setting, SettingKey, SettingKind, StoreError};

/// How often a write is tried when other instances keep changing the same setting.
const TRIES: usize = 8;

/// This instance's copy of the stored settings, those of pools that it does not have included.
#[derive(Default)]
pub(super) struct Book {
    /// Every change up to this one has been read.
    revision: u64,
    pools: BTreeMap<String, Changes>,
}

/// What was set for one pool.
pub(super) struct Changes {
    slas: BTreeMap<String, Revised<Sla>>,
    pub manual: Revised<Override>,
    pub grant: Revised<Grant>,
}

pub(super) struct Revised<T> {
    revision: u64,
    pub value: Option<T>,
}

impl<T> Revised<T> {
    const UNSET: Self = Self {
        revision: 0,
        value: None,
    };
}

impl<T: DeserializeOwned> Revised<T> {
    fn read(setting: &Setting) -> Result<Self, StoreError> {
        let damaged = |error| {
            StoreError::Damaged(format!(
                "a setting of pool {:?} cannot be read ({error})",
                setting.key.pool
            ))
        };
        Ok(Self {
            revision: setting.revision,
            value: serde_json::from_value(setting.value.clone()).map_err(damaged)?,
        })
    }
}

impl Changes {
    const NONE: Self = Self {
        slas: BTreeMap::new(),
        manual: Revised::UNSET,
        grant: Revised::UNSET,
    };

    pub(super) fn sla(&self, class: &ClassSettings) -> SlaStatus {
        let set = self.slas.get(&class.name).unwrap_or(&Revised::UNSET);
        let sla = set.value.or(class.sla);
        // The checksum makes the version follow the file too.
        let checksum = crc32fast::hash(json!(sla).to_string().as_bytes());
        SlaStatus {
            sla,
            origin: if set.value.is_some() {
                SlaOrigin::Api
            } else {
                SlaOrigin::File
            },
            file: class.sla,
            version: format!("{}-{checksum:08x}", set.revision),
        }
    }

    fn revision(&self, kind: &SettingKind) -> u64 {
        match kind {
            SettingKind::Sla(class) => self.slas.get(class).map_or(0, |sla| sla.revision),
            SettingKind::Override => self.manual.revision,
            SettingKind::Grant => self.grant.revision,
        }
    }
}

/// A change that a client asks for.
pub(super) struct Edit {
    pub key: SettingKey,
    /// `null` deletes.
    pub value: Value,
    pub if_match: Option<Vec<String>>,
    pub actor: String,
}

impl Book {
    pub(super) fn of(&self, pool: &str) -> &Changes {
        static NONE: Changes = Changes::NONE;
        self.pools.get(pool).unwrap_or(&NONE)
    }

    /// Reads what has changed in the store, and puts it in force.
    pub(super) async fn catch_up(&mut self, shared: &Shared) -> Result<(), StoreError> {
        for setting in shared.store.settings_after(self.revision).await? {
            self.take_in(shared, &setting)?;
            self.revision = setting.revision;
        }
        Ok(())
    }

    fn take_in(&mut self, shared: &Shared, setting: &Setting) -> Result<(), StoreError> {
        let SettingKey { pool: name, kind } = &setting.key;
        let changes = self.pools.entry(name.clone()).or_insert(Changes::NONE);
        if changes.revision(kind) == setting.revision {
            return Ok(());
        }
        match kind {
            SettingKind::Sla(class) => {
                _ = changes.slas.insert(class.clone(), Revised::read(setting)?)
            }
            SettingKind::Override => changes.manual = Revised::read(setting)?,
            SettingKind::Grant => changes.grant = Revised::read(setting)?,
        }
        if let (Some(pool), Some(config)) = (
            shared.pools().get(name.as_str()),
            shared.config().pools.get(name),
        ) {
            pool.update(shared.clock.now(), |live| {
                live.configure(config, changes, &*shared.world)
            });
            shared.announce(&pool.name, ChangeKind::Settings);
        }
        Ok(())
    }

    pub(super) async fn edit(&mut self, shared: &Shared, edit: &Edit) -> Result<(), Refusal> {
        let failed = |error: StoreError| {
            shared.health.count_failure(&error);
            Refusal::Unavailable(format!("the change was not confirmed as stored: {error}"))
        };
        for _ in 0..TRIES {
            self.catch_up(shared).await.map_err(failed)?;
            let Some(audit) = describe(shared, &shared.pool(&edit.key.pool)?.status(), edit)?
            else {
                return Ok(());
            };
            let expected = self.of(&edit.key.pool).revision(&edit.key.kind);
            let revision = match shared
                .store
                .put_setting(&edit.key, expected, &edit.value, &audit)
                .await
            {
                Err(StoreError::Conflict(present)) => {
                    self.take_in(shared, &present).map_err(failed)?;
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
            return self.take_in(shared, &setting).map_err(failed);
        }
        Err(Refusal::Unavailable(
            "other instances keep changing the same setting; try again".to_owned(),
        ))
    }
}

pub(super) fn sla_of(status: &PoolStatus, class: &str) -> Result<SlaStatus, Refusal> {
    status.slas.get(class).cloned().ok_or_else(|| {
        let known: Vec<&str> = status.slas.keys().map(String::as_str).collect();
        Refusal::NotFound(not_among("class", class, &known))
    })
}

/// The edit's audit entry, or `None` if it deletes what is not there.
fn describe(
    shared: &Shared,
    status: &PoolStatus,
    edit: &Edit,
) -> Result<Option<AuditEntry>, Refusal> {
    use AuditAction::*;
    let mut after = edit.value.clone();
    let mut class = None;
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
        SettingKind::Sla(name) => {
            let sla = sla_of(status, name)?;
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
            class = Some(name.clone());
            (
                sla.origin == SlaOrigin::Api,
                json!(sla.sla),
                [SetSla, DeleteSla],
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
        before: known(before),
        after: known(after),
    }))
}
