//! Outgoing TLS, with certificates that the test makes.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use rcgen::{CertifiedKey, KeyPair};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::common::{Daemon, Folder, client};
use crate::{POOL, assert_probe, status};

fn identity() -> CertifiedKey<KeyPair> {
    rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap()
}

/// Answers any query with 7, to a client that shows `trusted`. Returns its URL.
fn serve(own: &CertifiedKey<KeyPair>, trusted: &CertifiedKey<KeyPair>) -> String {
    // Installs the process's cryptography.
    client();
    let provider = rustls::crypto::CryptoProvider::get_default().unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(trusted.cert.der().clone()).unwrap();
    let key = own.signing_key.serialize_der().try_into().unwrap();
    let config = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .unwrap(),
        )
        .with_single_cert(vec![own.cert.der().clone()], key);
    let config = Arc::new(config.unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let body = r#"{"status":"success","data":{"resultType":"scalar","result":[0,"7"]}}"#;
    let reply = format!(
        "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let mut stream =
                StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            if stream.read(&mut [0; 4096]).is_ok() && stream.write_all(reply.as_bytes()).is_ok() {
                let _ = std::io::copy(&mut stream, &mut std::io::sink());
            }
        }
    });
    url
}

#[test]
fn both_ends_are_verified_and_renewed_files_need_no_restart() {
    let (server, current, expired) = (identity(), identity(), identity());
    let folder = Folder::with_config(&format!(
        "{POOL}[pools.web.source]\ntype = 'prometheus'\nurl = '{}'\nhistory = '0s'\ntimeout = '30s'
        tls = {{ ca_file = 'ca', cert_file = 'own', key_file = 'own' }}
        queries.arrival_rate = '7'",
        serve(&server, &current)
    ));
    let show = |own: &CertifiedKey<KeyPair>| {
        folder.write("own", own.cert.pem() + &own.signing_key.serialize_pem());
    };
    show(&current);
    assert_probe(&folder, false, "ca cannot be read");
    folder.write("ca", expired.cert.pem());
    assert_probe(&folder, false, "invalid peer certificate");
    // With a byte-order mark, as some editors save it.
    folder.write("ca", format!("\u{feff}{}", server.cert.pem()));
    assert_probe(&folder, true, "arrival_rate 7");

    show(&expired);
    let daemon = Daemon::start_in(&folder);
    status(&daemon, |pool| {
        pool["source"]["faults"]
            .to_string()
            .contains("got no answer")
    });
    show(&current);
    status(&daemon, |pool| pool["source"]["healthy"] == true);
}
