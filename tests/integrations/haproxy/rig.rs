//! A real HAProxy with the configuration in `deploy/haproxy`, before workers that the test holds up.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::{Arc, Condvar, Mutex};

use crate::common::{Folder, Process, Response, Stub, wait_until};

pub struct Haproxy {
    pub folder: Folder,
    pub workers: Stub,
    process: Process,
    /// How many more requests the workers may answer.
    permits: Arc<(Mutex<u32>, Condvar)>,
}

impl Haproxy {
    /// Eight servers that take one request each. `edit` changes HAProxy's file.
    pub fn start(edit: impl Fn(String) -> String) -> Self {
        let permits = Arc::new((Mutex::new(u32::MAX), Condvar::new()));
        let shared = permits.clone();
        let workers = Stub::start(move |request| {
            let (left, changed) = &*shared;
            *changed
                .wait_while(left.lock().unwrap(), |left| *left == 0)
                .unwrap() -= 1;
            let delay = request
                .parameter("ms")
                .map_or(0, |delay| delay.parse().unwrap());
            std::thread::sleep(std::time::Duration::from_millis(delay));
            Response::text(
                if request.path.contains("fail") {
                    500
                } else {
                    200
                },
                "",
            )
        });
        let folder = Folder::new();
        let mut file = localised(&folder, include_str!("../../../deploy/haproxy/haproxy.cfg"))
            .replace("127.0.0.1:8080", &folder.path("site").display().to_string());
        for port in 8001..=8008 {
            file = file.replace(&format!("127.0.0.1:{port}"), &workers.address.to_string());
        }
        folder.write("provisiond.map", "");
        folder.write("haproxy.cfg", edit(file.replace("maxconn 4", "maxconn 1")));
        Self {
            process: launch(&folder),
            folder,
            workers,
            permits,
        }
    }

    /// Writes `config/haproxy.toml` for this HAProxy, out of dry run.
    pub fn configure(&self, edit: impl Fn(String) -> String) -> &Folder {
        let config = localised(&self.folder, include_str!("../../../config/haproxy.toml"))
            .replace("interval = \"5s\"", "interval = \"250ms\"")
            .replace("concurrency = 4", "concurrency = 1")
            .replace("table = ", "timeout = '30s'\ntable = ")
            .replace("dry_run = true", "");
        self.folder.write_config(&edit(config));
        &self.folder
    }

    /// The old process stays for as long as it has connections, as in production.
    pub fn reload(&mut self) -> Process {
        let new = launch(&self.folder);
        self.process.signal(crate::common::Signal::USR1);
        std::mem::replace(&mut self.process, new)
    }

    pub fn run(&self, command: &str) -> String {
        run(&self.folder, command)
    }

    /// A column of `show stat`, for each server and then the backend.
    pub fn column(&self, name: &str) -> Vec<String> {
        let reply = self.run("show stat web 6 -1");
        let mut rows = reply.trim().lines().map(|line| line.split(','));
        let place = rows.next().unwrap().position(|own| own == name).unwrap();
        rows.map(|mut row| row.nth(place).unwrap().to_owned())
            .collect()
    }

    #[track_caller]
    pub fn wait_for_serving(&self, servers: &[usize]) {
        wait_until("certain servers to serve", || {
            let status = self.column("status");
            (1..=8)
                .filter(|number| status[number - 1].starts_with("UP"))
                .eq(servers.iter().copied())
        });
    }

    pub fn map(&self, key: &str) -> Option<u64> {
        let map = self.run(&format!(
            "show map {}",
            self.folder.path("provisiond.map").display()
        ));
        let value = |line: &str| line.split_once(&format!(" web/{key} "))?.1.parse().ok();
        map.lines().find_map(value)
    }

    pub fn allow(&self, requests: u32) {
        *self.permits.0.lock().unwrap() = requests;
        self.permits.1.notify_all();
    }

    /// Sends a request, and does not wait for the reply.
    pub fn send(&self, path: &str) -> Sent {
        let mut stream = UnixStream::connect(self.folder.path("site")).unwrap();
        stream
            .set_read_timeout(Some(crate::common::PATIENCE))
            .unwrap();
        let request = format!("GET {path} HTTP/1.1\r\nHost: site\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        Sent(stream)
    }

    /// Sends a request, and waits until it is the backend's so-manyth.
    pub fn enqueue(&self, path: &str, in_flight: u64) -> Sent {
        let sent = self.send(path);
        wait_until("the request to be taken", || {
            self.column("scur")[8] == in_flight.to_string()
        });
        sent
    }
}

pub struct Sent(UnixStream);

impl Sent {
    /// The reply's head, in lower case.
    pub fn head(self) -> String {
        let lines = BufReader::new(self.0).lines().map(Result::unwrap);
        lines
            .take_while(|line| !line.is_empty())
            .collect::<String>()
            .to_lowercase()
    }
}

fn localised(folder: &Folder, text: &str) -> String {
    let here = folder.path("").display().to_string();
    text.replace("/run/haproxy/", &here)
        .replace("/etc/haproxy/", &here)
}

fn run(folder: &Folder, command: &str) -> String {
    let mut reply = String::new();
    if let Ok(mut socket) = UnixStream::connect(folder.path("admin.sock")) {
        let _ = socket.write_all(format!("{command}\n").as_bytes());
        let _ = socket.read_to_string(&mut reply);
    }
    reply
}

fn launch(folder: &Folder) -> Process {
    let process = Process::start(
        Command::new("haproxy")
            .args(["-db", "-f"])
            .arg(folder.path("haproxy.cfg")),
    );
    wait_until("HAProxy to start", || {
        run(folder, "show info").contains(&format!("Pid: {}\n", process.id()))
    });
    process
}
