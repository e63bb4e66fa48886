//! The SLAs, overrides and grants that were set over the API.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde_json::json;

use crate::daemon::status::{Grant, Override, SlaOrigin, SlaStatus};
use crate::model::{ClassSettings, Objective, Sla};
use crate::store::{Setting, SettingKey, SettingKind, StoreError};

/// This instance's copy of the stored settings, those of pools that it does not have included.
#[derive(Default)]
pub(crate) struct Edits {
    /// Every change up to this one has been read.
    pub revision: u64,
    pools: BTreeMap<String, PoolEdits>,
}

/// What was set for one pool.
pub(crate) struct PoolEdits {
    slas: BTreeMap<String, BTreeMap<Option<Objective>, Revised<Sla>>>,
    pub manual: Revised<Override>,
    pub grant: Revised<Grant>,
}

pub(crate) struct Revised<T> {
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

impl Revised<Sla> {
    fn over(&self, file: Option<Sla>) -> SlaStatus {
        let sla = self.value.or(file);
        // The checksum makes the version follow the file too.
        let checksum = crc32fast::hash(json!(sla).to_string().as_bytes());
        SlaStatus {
            sla,
            origin: if self.value.is_some() {
                SlaOrigin::Api
            } else {
                SlaOrigin::File
            },
            file,
            version: format!("{}-{checksum:08x}", self.revision),
        }
    }
}

impl SlaStatus {
    /// Of an objective that nobody has ever stated.
    pub(in crate::daemon) fn never_set() -> Self {
        Revised::UNSET.over(None)
    }
}

impl PoolEdits {
    const NONE: Self = Self {
        slas: BTreeMap::new(),
        manual: Revised::UNSET,
        grant: Revised::UNSET,
    };

    pub(crate) fn sla(&self, class: &ClassSettings) -> SlaStatus {
        self.stored(&class.name, None).over(class.sla)
    }

    /// Those that the class has, or was ever given over the API.
    pub(crate) fn objectives(&self, class: &ClassSettings) -> BTreeMap<Objective, SlaStatus> {
        let status = |objective| {
            let set = self.stored(&class.name, Some(objective));
            let file = class.objectives.get(&objective).copied();
            (file.is_some() || set.revision > 0).then(|| (objective, set.over(file)))
        };
        Objective::ALL.into_iter().filter_map(status).collect()
    }

    fn stored(&self, class: &str, objective: Option<Objective>) -> &Revised<Sla> {
        let set = self.slas.get(class).and_then(|own| own.get(&objective));
        set.unwrap_or(&Revised::UNSET)
    }

    pub(crate) fn revision(&self, kind: &SettingKind) -> u64 {
        match kind {
            SettingKind::Sla(class, objective) => self.stored(class, *objective).revision,
            SettingKind::Override => self.manual.revision,
            SettingKind::Grant => self.grant.revision,
        }
    }
}

impl Edits {
    pub(crate) fn of(&self, pool: &str) -> &PoolEdits {
        static NONE: PoolEdits = PoolEdits::NONE;
        self.pools.get(pool).unwrap_or(&NONE)
    }

    /// Says whether the setting is new to this instance.
    pub(crate) fn take_in(&mut self, setting: &Setting) -> Result<bool, StoreError> {
        let SettingKey { pool, kind } = &setting.key;
        let edits = self.pools.entry(pool.clone()).or_insert(PoolEdits::NONE);
        if edits.revision(kind) == setting.revision {
            return Ok(false);
        }
        match kind {
            SettingKind::Sla(class, objective) => {
                let own = edits.slas.entry(class.clone()).or_default();
                own.insert(*objective, Revised::read(setting)?);
            }
            SettingKind::Override => edits.manual = Revised::read(setting)?,
            SettingKind::Grant => edits.grant = Revised::read(setting)?,
        }
        Ok(true)
    }
}
