//! An executor of type `command`.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::config::{Invalid, require, section};
use crate::model::units::WithUnit;
use crate::outbound::Secret;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CommandConfig {
    /// An absolute path, or a bare name to look up on `PATH`.
    pub program: PathBuf,
    pub arguments: Secret<Vec<String>>,
    /// Where it runs: the configuration file's folder.
    pub folder: PathBuf,
    pub repeat_every: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    command: Vec<String>,
    repeat_every: Option<WithUnit>,
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<CommandConfig, Invalid> {
    let as_a_list = "is run without a shell; list the program and each argument, as in [\"./scale\", \"{replicas}\"]";
    // The error for a wrong type would quote the line, with any token in it.
    require(
        !table.get("command").is_some_and(toml::Value::is_str),
        "command",
        as_a_list,
    )?;
    let given: Section = section(table)?;
    let mut words = given.command.into_iter();
    let program = words.next().unwrap_or_default();
    require(
        !program.is_empty() && (program.contains('/') || !program.contains(' ')),
        "command",
        as_a_list,
    )?;
    let folder = std::path::absolute(folder.join("."))
        .map_err(|error| Invalid::new("command", format!("has no folder to run in: {error}")))?;
    Ok(CommandConfig {
        program: match program.contains('/') {
            true => folder.join(program).components().collect(),
            false => program.into(),
        },
        arguments: Secret::new(words.collect()),
        folder,
        repeat_every: super::repeat_every(given.repeat_every),
    })
}
