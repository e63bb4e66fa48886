//! A real Prometheus on loopback.

use std::net::SocketAddr;
use std::process::Command;

use super::{Folder, Process, Reply, Signal, client, wait_until};

pub struct Prometheus {
    pub process: Process,
    /// Such as `http://127.0.0.1:41234`.
    pub url: String,
    folder: Folder,
}

fn config(targets: &[SocketAddr]) -> String {
    let targets: Vec<_> = targets.iter().map(ToString::to_string).collect();
    format!(
        "global: {{scrape_interval: 250ms, scrape_timeout: 250ms}}\n\
         scrape_configs: [{{job_name: test, static_configs: [{{targets: {targets:?}}}]}}]\n"
    )
}

impl Prometheus {
    /// Scrapes `/metrics` at each target four times a second.
    pub fn scraping(targets: &[SocketAddr]) -> Self {
        Self::with_history(targets, "")
    }

    /// `history` is OpenMetrics text with timestamps, without the closing `# EOF`.
    pub fn with_history(targets: &[SocketAddr], history: &str) -> Self {
        Self::start(targets, history, &[])
    }

    pub fn scraping_native_histograms(targets: &[SocketAddr]) -> Self {
        Self::start(targets, "", &["--enable-feature=native-histograms"])
    }

    /// The other targets go as removed pods do.
    pub fn scrape_only(&self, targets: &[SocketAddr]) {
        self.folder.write("prometheus.yml", config(targets));
        self.process.signal(Signal::HUP);
    }

    fn start(targets: &[SocketAddr], history: &str, flags: &[&str]) -> Self {
        let folder = Folder::new();
        if !history.is_empty() {
            let backfill = Command::new("promtool")
                .args([
                    "tsdb",
                    "create-blocks-from",
                    "openmetrics",
                    "--max-block-duration=168h",
                ])
                .arg(folder.write("history.txt", format!("{history}# EOF\n")))
                .arg(folder.path("data"))
                .output()
                .expect("promtool is installed");
            assert!(backfill.status.success(), "{backfill:?}");
        }
        let process = Process::start(
            Command::new("prometheus")
                .arg("--config.file")
                .arg(folder.write("prometheus.yml", config(targets)))
                .args(flags)
                .arg("--storage.tsdb.path")
                .arg(folder.path("data"))
                .args([
                    "--storage.tsdb.retention.time=90d",
                    "--web.listen-address=127.0.0.1:0",
                ]),
        );
        let line = process.wait_for_line("msg=\"Listening on\"");
        let url = format!(
            "http://{}",
            line.split(' ')
                .find_map(|word| word.strip_prefix("address="))
                .unwrap()
        );
        wait_until("Prometheus to be ready", || {
            Reply::of(client().get(format!("{url}/-/ready"))).is_ok_and(|reply| reply.status == 200)
        });
        Self {
            process,
            url,
            folder,
        }
    }

    /// The value of the first series, if there is one.
    pub fn query(&self, query: &str) -> Option<f64> {
        let request = client()
            .get(format!("{}/api/v1/query", self.url))
            .query(&[("query", query)]);
        Reply::of(request).ok()?.json["data"]["result"][0]["value"][1]
            .as_str()?
            .parse()
            .ok()
    }
}
