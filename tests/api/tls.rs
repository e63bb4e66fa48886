//! HTTPS.

use crate::common::{self, Daemon, Folder, provisiond, wait_until};
use crate::with_server;

const KEYS: &str = "tls = { cert_file = 'cert.pem', key_file = 'key.pem' }";

/// A certificate and its key.
fn self_signed() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

fn is_served_with(daemon: &Daemon, certificate: &str) -> bool {
    let authority = daemon.folder.write("ca.pem", certificate);
    let mut status = provisiond();
    status.args(["status", "--url", &daemon.url, "--ca-file"]);
    status.arg(authority).output().unwrap().status.success()
}

#[test]
fn a_renewed_certificate_is_served_once_both_files_fit() {
    let folder = Folder::with_config(&with_server(KEYS));
    let (old, new) = (self_signed(), self_signed());
    folder.write("cert.pem", &old.0);
    folder.write("key.pem", &old.1);
    let daemon = Daemon::start_in(&folder);
    assert!(is_served_with(&daemon, &old.0) && !is_served_with(&daemon, &new.0));
    let plain = daemon.url.replace("https:", "http:") + "/healthz";
    assert!(common::client().get(plain).send().is_err());

    folder.write("cert.pem", &new.0);
    wait_until("the half-renewed pair to be passed over", || {
        assert!(is_served_with(&daemon, &old.0));
        daemon
            .log()
            .contains("the previous certificate stays in use")
    });
    folder.write("key.pem", &new.1);
    wait_until("the new certificate", || is_served_with(&daemon, &new.0));
}

#[test]
fn check_says_which_file_is_wrong() {
    let folder = Folder::with_config(&with_server(KEYS));
    let ((certificate, key), (_, other_key)) = (self_signed(), self_signed());
    for (cert_file, key_file, cause) in [
        (&key, &key, "holds no certificate"),
        (&certificate, &certificate, "holds no key"),
        (&certificate, &other_key, "cannot be used together"),
    ] {
        folder.write("cert.pem", cert_file);
        folder.write("key.pem", key_file);
        let output = folder.command("check").output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}
