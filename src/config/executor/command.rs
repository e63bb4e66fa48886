//! An executor of type `command`.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::config::{Invalid, require, section};
use crate::model::units::WithUnit;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CommandConfig {
    /// An absolute path, or a bare name to look up on `PATH`.
    pub program: PathBuf,
    pub arguments: Vec<String>,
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
    let given: Section = section(table)?;
    let mut words = given.command.into_iter();
    let program = words.next().unwrap_or_default();
    require(
        !program.is_empty() && (program.contains('/') || !program.contains(' ')),
        "command",
        "is run without a shell; list the program and each argument, as in [\"./scale\", \"{replicas}\"]",
    )?;
    let folder = std::path::absolute(folder.join("."))
        .map_err(|error| Invalid::new("command", format!("has no folder to run in: {error}")))?;
    Ok(CommandConfig {
        program: match program.contains('/') {
            true => folder.join(program).components().collect(),
            false => program.into(),
        },
        arguments: words.collect(),
        folder,
        repeat_every: super::repeat_every(given.repeat_every),
    })
}
