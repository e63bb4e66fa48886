//! `provisiond status`.

use serde_json::{Value, json};

use crate::access::guarded_daemon;
use crate::common::{Daemon, provisiond};
use crate::{column, pinned_daemon};

/// The exit status, standard output and standard error.
pub fn status(daemon: &Daemon, arguments: &[&str]) -> (i32, String, String) {
    let mut command = provisiond();
    command.current_dir(daemon.folder.path(""));
    let output = command
        .args(["status", "--url", &daemon.url])
        .args(arguments)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code().unwrap(),
        text(output.stdout),
        text(output.stderr),
    )
}

#[test]
fn it_prints_pools_and_their_reasons() {
    let daemon = pinned_daemon(17);
    let silent = daemon.decision("vms", |_| true);

    let (code, text, _) = status(&daemon, &[]);
    assert_eq!(code, 0);
    let row = text.lines().find(|line| line.starts_with("web ")).unwrap();
    assert!(row.contains(" 17 ") && row.ends_with("pinned"), "{text}");
    let reason = silent["reasons"][0]["text"].as_str().unwrap();
    assert!(text.contains(&format!("warning: {reason}")), "{text}");
    assert!(status(&daemon, &["--limit", "1"]).1.contains("and 1 more"));

    let found: Value = serde_json::from_str(&status(&daemon, &["we", "--json"]).1).unwrap();
    assert_eq!(column(&found["pools"], "name"), json!(["web"]));
}

#[test]
fn it_takes_a_token_from_a_file_or_from_the_configuration() {
    let daemon = guarded_daemon("");
    for arguments in [&[][..], &["--token-file", "ingest"]] {
        let (code, _, error) = status(&daemon, arguments);
        assert!(
            code == 1 && error.contains("--token-file") && !error.contains("s3cret"),
            "{error}"
        );
    }
    assert_eq!(status(&daemon, &["--token-file", "missing"]).0, 2);
    assert_eq!(status(&daemon, &["--token-file", "read"]).0, 0);
    assert_eq!(status(&daemon, &["--config", "provisiond.toml"]).0, 0);
}
