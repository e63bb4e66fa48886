//! A real PostgreSQL on loopback. This file stands alone, as the store's unit tests use it too.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Postgres {
    pub port: u16,
    folder: tempfile::TempDir,
}

/// Debian keeps the server's programs off the `PATH`.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let installed = versions.map(|version| version.path().join("bin").join(name));
    installed
        .filter(|path| path.exists())
        .max()
        .unwrap_or(name.into())
}

/// PostgreSQL refuses to run as root.
fn unprivileged_user() -> Option<u32> {
    const NOBODY: u32 = 65_534;
    rustix::process::geteuid().is_root().then_some(NOBODY)
}

impl Postgres {
    pub const PASSWORD: &str = "correct-horse";

    pub fn start() -> Self {
        Self::launch(None)
    }

    /// Refuses connections without TLS. The certificate and its key are in PEM.
    pub fn with_tls(certificate: &str, key: &str) -> Self {
        Self::launch(Some((certificate, key)))
    }

    /// With the password in it.
    pub fn url(&self) -> String {
        Self::url_at(self.port)
    }

    pub fn url_at(port: u16) -> String {
        format!(
            "postgres://tester:{}@127.0.0.1:{port}/postgres",
            Self::PASSWORD
        )
    }

    /// Runs a statement through `psql`.
    pub fn sql(&self, statement: &str) -> String {
        let output = self
            .command("psql")
            .args([&self.url(), "-XAtc", statement])
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    fn launch(tls: Option<(&str, &str)>) -> Self {
        let mut server = Self {
            port: 0,
            folder: tempfile::tempdir().unwrap(),
        };
        std::os::unix::fs::chown(server.folder.path(), unprivileged_user(), None).unwrap();
        server.write("password", Self::PASSWORD);
        let created = server
            .command("initdb")
            .args([
                "-D",
                "data",
                "-U",
                "tester",
                "-A",
                "scram-sha-256",
                "--pwfile=password",
            ])
            .args(["--no-sync", "--no-locale", "-E", "UTF8"])
            .output()
            .expect("PostgreSQL is installed");
        assert!(created.status.success(), "{created:?}");
        let mut options =
            "-c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off".to_owned();
        if let Some((certificate, key)) = tls {
            server.write("data/server.crt", certificate);
            server.write("data/server.key", key);
            server.write(
                "data/pg_hba.conf",
                "hostssl all all 127.0.0.1/32 scram-sha-256\n",
            );
            options += " -c ssl=on";
        }
        // Another test may take the port between the look and the start.
        for _ in 0..5 {
            let free = std::net::TcpListener::bind("127.0.0.1:0")
                .unwrap()
                .local_addr()
                .unwrap();
            server.port = free.port();
            let options = format!("{options} -p {}", server.port);
            if server.control(&["start", "-l", "log", "-o", &options]) {
                return server;
            }
        }
        panic!(
            "PostgreSQL does not start: {:?}",
            std::fs::read_to_string(server.folder.path().join("log"))
        );
    }

    /// Drops every connection and comes back, as after a crash.
    pub fn restart(&self) {
        assert!(self.control(&["restart", "-l", "log", "-m", "immediate"]));
    }

    fn control(&self, arguments: &[&str]) -> bool {
        let output = self
            .command("pg_ctl")
            .args(["-D", "data", "-w"])
            .args(arguments)
            .output();
        output.is_ok_and(|output| output.status.success())
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        command
            .current_dir(self.folder.path())
            .env("HOME", self.folder.path());
        if let Some(user) = unprivileged_user() {
            command.uid(user).gid(user);
        }
        command
    }

    fn write(&self, name: impl AsRef<Path>, content: &str) {
        let path = self.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        std::fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(&path, unprivileged_user(), None).unwrap();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.control(&["stop", "-m", "immediate"]);
    }
}
