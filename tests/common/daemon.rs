//! The `provisiond` binary under test.

use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use reqwest::blocking::RequestBuilder;
use serde_json::Value;

use super::{Process, Signal, client, eventually};

/// `PROVISIOND_BINARY` names another build to test, such as a release.
pub fn provisiond() -> Command {
    let binary = std::env::var_os("PROVISIOND_BINARY");
    let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_provisiond").into()));
    command.env_remove("PROVISIOND_LOG").env("NO_PROXY", "*");
    command
}

/// A temporary folder for a configuration, its secrets and its state.
#[derive(Clone)]
pub struct Folder(Arc<tempfile::TempDir>);

impl Folder {
    pub fn new() -> Self {
        Self(Arc::new(tempfile::tempdir().unwrap()))
    }

    pub fn with_config(config: &str) -> Self {
        let folder = Self::new();
        folder.write_config(config);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Replaces the file in one step, as a secret's rotation does.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(".next"), content).unwrap();
        std::fs::rename(self.path(".next"), self.path(name)).unwrap();
        self.path(name)
    }

    /// Without a `[server]` table, the daemon gets a free loopback port.
    pub fn write_config(&self, config: &str) {
        let server = if config.contains("[server") {
            ""
        } else {
            "[server]\nlisten = \"127.0.0.1:0\"\n"
        };
        self.write("provisiond.toml", format!("{config}\n{server}"));
    }

    /// `provisiond COMMAND --config FILE`.
    pub fn command(&self, command: &str) -> Command {
        let mut provisiond = provisiond();
        provisiond
            .arg(command)
            .arg("--config")
            .arg(self.path("provisiond.toml"));
        provisiond
    }
}

/// A running daemon. It derefs to its process, for signals and the log.
pub struct Daemon {
    process: Process,
    pub folder: Folder,
    /// Such as `http://127.0.0.1:41234`.
    pub url: String,
    /// Sent as a bearer token, when set.
    pub token: Option<String>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub text: String,
    /// `null` when the body is not JSON.
    pub json: Value,
}

impl Reply {
    pub fn of(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send()?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text()?;
        let json = serde_json::from_str(&text).unwrap_or_default();
        Ok(Self {
            status,
            headers,
            text,
            json,
        })
    }

    /// The body of a 2xx reply.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert!(
            (200..300).contains(&self.status),
            "{}: {}",
            self.status,
            self.text
        );
        self.json
    }
}

impl Daemon {
    /// Runs this configuration in a new folder, and waits until the daemon serves.
    pub fn start(config: &str) -> Self {
        Self::start_in(&Folder::with_config(config))
    }

    pub fn start_in(folder: &Folder) -> Self {
        Self::launch(&mut folder.command("run"), folder)
    }

    pub fn demo(arguments: &[&str]) -> Self {
        let mut command = provisiond();
        command
            .args(["demo", "--listen", "127.0.0.1:0"])
            .args(arguments);
        Self::launch(&mut command, &Folder::new())
    }

    pub fn launch(command: &mut Command, folder: &Folder) -> Self {
        let mut process = Process::start(command);
        let url = eventually("the daemon to listen", || {
            assert!(!process.has_exited(), "the daemon stopped");
            let output = process.log() + &process.stdout();
            let line = output
                .lines()
                .find(|line| line.to_lowercase().contains("listening on http"))?;
            Some(
                line[line.find("http")?..]
                    .split([' ', '"'])
                    .next()?
                    .to_owned(),
            )
        });
        Self {
            process,
            folder: folder.clone(),
            url,
            token: None,
        }
    }

    /// `kill -9`, then a new daemon on the same folder.
    pub fn kill_and_restart(&mut self) {
        self.process.kill();
        let token = self.token.take();
        *self = Self::start_in(&self.folder);
        self.token = token;
    }

    /// Writes the file, sends SIGHUP, and says whether the daemon took it.
    pub fn reload(&self, config: &str) -> bool {
        let seen = self.log().len();
        self.folder.write_config(config);
        self.signal(Signal::HUP);
        eventually("the reload", || {
            let news = self.log().split_off(seen);
            let taken = news.contains("configuration reloaded");
            (taken || news.contains("reload refused")).then_some(taken)
        })
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let request = client().request(method.parse().unwrap(), format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub fn get(&self, path: &str) -> Reply {
        Reply::of(self.request("GET", path)).unwrap()
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        Reply::of(self.request("POST", path).json(body)).unwrap()
    }

    pub fn put(&self, path: &str, body: &Value) -> Reply {
        Reply::of(self.request("PUT", path).json(body)).unwrap()
    }

    pub fn delete(&self, path: &str) -> Reply {
        Reply::of(self.request("DELETE", path)).unwrap()
    }

    /// Waits for a decision of the pool that `holds`.
    #[track_caller]
    pub fn decision(&self, pool: &str, mut holds: impl FnMut(&Value) -> bool) -> Value {
        eventually(&format!("a certain decision for {pool}"), || {
            let decision = self.get(&format!("/v1/pools/{pool}")).ok()["decision"].take();
            (!decision.is_null() && holds(&decision)).then_some(decision)
        })
    }
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Daemon {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
