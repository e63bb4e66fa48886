//! The `[state]` section.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Invalid, require, section};
use crate::model::units::{MINUTE, WithUnit};
use crate::outbound::Secret;

const DECISIONS_KEPT: u32 = 500;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct StateConfig {
    pub location: Location,
    /// This daemon's name in logs and status. Absent, the host's.
    pub instance: Option<String>,
    /// The length of each pool's decision log.
    pub decisions_kept: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Location {
    /// SQLite, in this folder.
    Folder(PathBuf),
    Postgres(PostgresConfig),
    /// Lost at exit; for the demo.
    Memory,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PostgresConfig {
    pub url: DatabaseUrl,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Seconds for which a leader may steer without hearing from the database.
    pub lease: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DatabaseUrl {
    Given(Secret),
    InFile(PathBuf),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    path: Option<PathBuf>,
    url: Option<Secret>,
    url_file: Option<PathBuf>,
    password_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    lease: Option<WithUnit>,
    instance: Option<String>,
    decisions_kept: Option<u32>,
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<StateConfig, Invalid> {
    let given: Section = section(table)?;
    let decisions_kept = given.decisions_kept.unwrap_or(DECISIONS_KEPT);
    require(
        (1..=1_000_000).contains(&decisions_kept),
        "decisions_kept",
        "must be from 1 to 1000000",
    )?;
    let plain = |name: &String| (1..=128).contains(&name.len()) && !name.contains(char::is_control);
    require(
        given.instance.as_ref().is_none_or(plain),
        "instance",
        "must be one line of 1 to 128 characters",
    )?;
    Ok(StateConfig {
        instance: given.instance.clone(),
        decisions_kept,
        location: location(given, folder)?,
    })
}

fn location(given: Section, folder: &Path) -> Result<Location, Invalid> {
    let url = match (&given.url, &given.url_file) {
        (None, None) => return sqlite(given, folder),
        (Some(_), Some(_)) => {
            return Err(Invalid::new(
                "url_file",
                "cannot stand beside `url`; remove one",
            ));
        }
        (None, Some(file)) => DatabaseUrl::InFile(folder.join(file)),
        (Some(url), None) => {
            require(
                is_postgres_url(url.expose()),
                "url",
                "must look like \"postgres://USER@HOST/DATABASE\"; for SQLite, set `path`",
            )?;
            DatabaseUrl::Given(url.clone())
        }
    };
    require(
        given.path.is_none(),
        "path",
        "is for SQLite, and the URL is for PostgreSQL; remove one",
    )?;
    let lease = given.lease.map_or(15.0, |lease| lease.0);
    require(
        (1.0..=10.0 * MINUTE).contains(&lease),
        "lease",
        "must be between \"1s\" and \"10m\"",
    )?;
    Ok(Location::Postgres(PostgresConfig {
        url,
        password_file: given.password_file.map(|file| folder.join(file)),
        ca_file: given.ca_file.map(|file| folder.join(file)),
        lease,
    }))
}

fn sqlite(given: Section, folder: &Path) -> Result<Location, Invalid> {
    for (key, is_set) in [
        ("password_file", given.password_file.is_some()),
        ("ca_file", given.ca_file.is_some()),
        ("lease", given.lease.is_some()),
    ] {
        require(!is_set, key, "is for PostgreSQL; set `url` or remove it")?;
    }
    let path = given.path.unwrap_or("state".into());
    require(
        !path.as_os_str().is_empty(),
        "path",
        "is empty; name a folder, such as \"state\"",
    )?;
    require(
        !is_postgres_url(&path.to_string_lossy()),
        "path",
        "is a folder; give a database as `url`",
    )?;
    Ok(Location::Folder(folder.join(path)))
}

pub(crate) fn is_postgres_url(text: &str) -> bool {
    text.starts_with("postgres://") || text.starts_with("postgresql://")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<StateConfig, Invalid> {
        read(toml::from_str(text).unwrap(), Path::new("/etc/provisiond"))
    }

    #[test]
    fn the_default_is_a_folder_beside_the_file() {
        assert_eq!(
            parse("").unwrap().location,
            Location::Folder("/etc/provisiond/state".into())
        );
    }

    #[test]
    fn mistakes_name_their_key_and_never_the_password() {
        for (text, key) in [
            ("url = 'mysql://u:hunter2@h/d'", "url:"),
            ("url = 'postgres://u:hunter2@h/d'\npath = 's'", "path:"),
            (
                "url = 'postgres://u:hunter2@h/d'\nurl_file = 'f'",
                "url_file:",
            ),
            ("url = 'postgres://u:hunter2@h/d'\nlease = '10ms'", "lease:"),
            ("path = 'postgres://u:hunter2@h/d'", "path:"),
            ("lease = '5s'", "lease:"),
            ("decisions_kept = 0", "decisions_kept:"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(
                error.starts_with(key) && !error.contains("hunter2"),
                "{error}"
            );
        }
        let config = parse("url = 'postgres://u:hunter2@h/d'").unwrap();
        assert!(!format!("{config:?}").contains("hunter2"));
    }
}
