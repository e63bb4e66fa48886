//! A secret in every place that takes one shows nowhere, however the call with it fails.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::common::{Daemon, Folder, Request, Response, Stub, free_port, provisiond, wait_until};
use crate::kubernetes::api_server::ApiServer;
use crate::{POOL, executor_in, pin};

const SECRET: &str = "pl4nted";

/// Refuses, and repeats all that it was sent, as a careless gateway does.
fn echo(status: u16) -> Stub {
    Stub::start(move |request: &Request| {
        let error = format!("{} {:?}", request.path, request.headers);
        Response::json(status, &json!({"status": "error", "error": error}))
    })
}

fn kubeconfig(server: &str, proxy: Option<&str>, user: serde_json::Value) -> String {
    json!({
        "apiVersion": "v1", "kind": "Config", "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "clusters": [{"name": "test", "cluster": {"server": server, "proxy-url": proxy}}],
        "users": [{"name": "test", "user": user}],
    })
    .to_string()
}

#[track_caller]
fn assert_clean(place: &str, shown: &[u8]) {
    let shown = String::from_utf8_lossy(shown);
    let encoded = BASE64_STANDARD.encode(format!("me:{SECRET}"));
    let leak = shown
        .lines()
        .find(|line| line.contains(SECRET) || line.contains(&encoded));
    assert_eq!(leak, None, "in {place}");
}

fn run_behind(proxy: &str, exempt: &str, folder: &Folder, command: &str) -> std::process::Command {
    let mut command = folder.command(command);
    command.envs([
        ("HTTPS_PROXY", proxy),
        ("HTTP_PROXY", proxy),
        ("PROVISIOND_LOG", "trace"),
    ]);
    command.envs([("NO_PROXY", exempt), ("no_proxy", exempt)]);
    command
}

#[test]
fn no_failure_shows_a_secret_in_logs_replies_metrics_or_the_state() {
    let servers = [echo(400), echo(401), echo(407)];
    let proxy = format!("http://me:{SECRET}@{}", servers[2].address);
    let closed = format!("http://127.0.0.1:{}", free_port());
    let folder = Folder::new();
    folder.write("secret", SECRET);
    folder.write("two-lines", format!("{SECRET}\n{SECRET}"));
    folder.write("key", format!("whsec_!{SECRET}"));
    folder.write("tokens", format!("{SECRET}-admin # someone"));

    // Names under .test go only to the proxy, which is on loopback.
    let urls = [
        &servers[0].url,
        &servers[1].url,
        &closed,
        "http://a.test",
        "https://a.test",
    ];
    let mut connections = Vec::new();
    for url in urls {
        for auth in [
            "token_file = 'secret'",
            "username = 'me', password_file = 'secret'",
        ] {
            connections.push(format!(
                "url = '{url}/{SECRET}-path?key={SECRET}-query'\nauth = {{ {auth} }}\nheaders.X-Key = '{SECRET}-header'"
            ));
        }
    }
    connections.extend([
        format!("url = '{closed}'\nauth.token_file = 'two-lines'"),
        "url = 'https://a.test'\ntls = { cert_file = 'secret', key_file = 'secret' }".to_owned(),
    ]);
    let mut executors: Vec<_> = connections
        .iter()
        .map(|keys| format!("type = 'webhook'\nsecret_file = 'secret'\n{keys}"))
        .collect();
    executors.push(format!(
        "type = 'webhook'\nsecret_file = 'key'\nurl = '{closed}'"
    ));
    executors.push(format!("type = 'command'\ncommand = ['false', '{SECRET}']"));
    let token = json!({"token": SECRET});
    let plug_in = json!({"exec": {"apiVersion": "client.authentication.k8s.io/v1", "command": "echo", "args": [SECRET]}});
    let socks = proxy.replace("http", "socks5");
    for (index, text) in [
        kubeconfig(&servers[1].url, None, token.clone()),
        kubeconfig("https://a.test", None, token.clone()),
        kubeconfig(&servers[1].url, Some(&proxy), token.clone()),
        kubeconfig(&servers[1].url, Some(&socks), token.clone()),
        kubeconfig(
            &servers[1].url,
            Some(&format!("http://me:{SECRET} @")),
            token.clone(),
        ),
        kubeconfig(
            &closed.replace("//", &format!("//me:{SECRET}@")),
            None,
            token,
        ),
        kubeconfig(&closed, None, plug_in),
        format!("users: {SECRET}"),
    ]
    .iter()
    .enumerate()
    {
        folder.write(&format!("kubeconfig-{index}"), text);
        executors.push(format!(
            "type = 'kubernetes'\ntarget = 'Deployment/web'\nkubeconfig = 'kubeconfig-{index}'"
        ));
    }
    let mut config = "[control]\ninterval = '500ms'\n[server]\nlisten = '127.0.0.1:0'\nadmin_token_file = 'tokens'\n".to_owned();
    for (index, (executor, source)) in executors.iter().zip(connections.iter().cycle()).enumerate()
    {
        let pool = format!(
            "[pools.web]{}[pools.web.source]\ntype = 'prometheus'\nqueries.arrival_rate = 'jobs'\n{source}\n[[pools.web.executors]]\n{executor}\n",
            POOL.split_once("[pools.web]").unwrap().1
        );
        config += &pool.replace("pools.web", &format!("pools.p{index}"));
    }
    folder.write_config(&config);

    let probed = run_behind(&proxy, "", &folder, "check")
        .arg("--probe")
        .output()
        .unwrap();
    assert_eq!(probed.status.code(), Some(1), "{probed:?}");
    assert_clean("the probe", &[probed.stdout, probed.stderr].concat());

    let mut daemon = Daemon::launch(&mut run_behind(&proxy, "", &folder, "run"), &folder);
    daemon.token = Some(format!("{SECRET}-wrong"));
    assert_clean("a refusal", daemon.get("/v1/status").text.as_bytes());
    daemon.token = Some(format!("{SECRET}-admin"));
    let pools = (0..executors.len()).map(|index| format!("/v1/pools/p{index}"));
    for pool in pools.clone() {
        daemon
            .put(
                &format!("{pool}/override"),
                &json!({"mode": "pin", "replicas": 2, "ttl": 600}),
            )
            .ok();
    }
    for pool in pools {
        wait_until(&format!("both failures in a decision of {pool}"), || {
            let decision = daemon.get(&pool).ok()["decision"].take();
            crate::has_reason(&decision, "source_fault")
                && crate::has_reason(&decision, "executor_failed")
        });
        for path in [pool.clone(), format!("{pool}/decisions")] {
            assert_clean(&path, daemon.get(&path).ok().to_string().as_bytes());
        }
    }
    for path in ["/metrics", "/v1/status", "/v1/overview", "/v1/audit"] {
        let reply = daemon.get(path);
        assert_eq!(reply.status, 200);
        assert_clean(path, reply.text.as_bytes());
    }
    daemon.kill();
    assert_clean("the log", (daemon.log() + &daemon.stdout()).as_bytes());
    for file in std::fs::read_dir(folder.path("state")).unwrap() {
        assert_clean("the state", &std::fs::read(file.unwrap().path()).unwrap());
    }
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("me:{SECRET}")));
    for method in ["POST", "CONNECT"] {
        let is_signed_in = |own: &Request| {
            own.method == method && own.headers.get("proxy-authorization") == Some(&basic)
        };
        assert!(servers[2].requests().iter().any(is_signed_in), "{method}");
    }
}

#[test]
fn a_secret_in_the_wrong_place_is_refused_without_being_quoted() {
    let port = free_port();
    let source = format!(
        "[pools.web.source]\ntype = 'prometheus'\nqueries.arrival_rate = 'jobs'\nurl = 'http://127.0.0.1:{port}'"
    );
    let state = |rest: &str| format!("[state]\nurl = 'postgres://me:{rest}'");
    for tables in [
        source.replace("//", "//me:?@"),
        format!("{source}\nauth = '?'"),
        format!("{source}\nauth.token = '?'"),
        format!("{source}\nheaders = 'Authorization: ?'"),
        format!("{source}\nheaders.Authorization = '?'"),
        "[[pools.web.executors]]\ntype = 'command'\ncommand = 'scale --token ?'".to_owned(),
        state(&format!("?@127.0.0.1:{port}/db")),
        state(&format!("a@?@127.0.0.1:{port}/db")),
        state(&format!("a@b/?@127.0.0.1:{port}/db")),
        state(&format!("a@127.0.0.1:{port}/db#password=a&?=b")),
    ] {
        let is_sound = tables.contains("postgres://me:?@");
        let folder = Folder::with_config(&format!(
            "{POOL}{}",
            tables.replace('?', SECRET).replace('#', "?")
        ));
        let output = folder
            .command("check")
            .args(is_sound.then_some("--probe"))
            .output()
            .unwrap();
        assert!(!output.status.success());
        assert_clean(&tables, &[output.stdout, output.stderr].concat());
    }
    let url = format!("http://me:{SECRET}@127.0.0.1:{port}/{SECRET}");
    for (command, more) in [("status", "--json"), ("init", "--output=-")] {
        let output = provisiond()
            .args([command, more, "--url", &url])
            .output()
            .unwrap();
        assert!(!output.status.success());
        assert_clean(command, &[output.stdout, output.stderr].concat());
    }
}

/// A proxy that leads every CONNECT to `server`, and keeps the heads of the requests.
fn tunnel(server: std::net::SocketAddr) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://me:p%40ss@{}", listener.local_addr().unwrap());
    let heads = Arc::new(Mutex::new(Vec::new()));
    let seen = heads.clone();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let head = lines.take_while(|line| !line.is_empty()).collect();
            seen.lock().unwrap().push(head);
            let _ = client.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
            let server = TcpStream::connect(server).unwrap();
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                std::thread::spawn(move || {
                    let _ = std::io::copy(&mut from, &mut to);
                    to.shutdown(std::net::Shutdown::Write)
                });
            }
        }
    });
    (url, heads)
}

#[test]
fn the_cluster_is_reached_through_its_proxy_unless_no_proxy_lists_it() {
    for (is_in_kubeconfig, exempt, is_proxied) in [
        (false, "other.test,", true),
        (true, "", true),
        (true, "other.test, 127.0.0.0/8,", false),
    ] {
        let api = ApiServer::start(2);
        let (proxy, heads) = tunnel(api.server.address);
        let folder = api.folder(POOL, "target = 'deployment/web'");
        let file = std::fs::read_to_string(folder.path("kubeconfig")).unwrap();
        folder.write(
            "kubeconfig",
            match is_in_kubeconfig {
                true => file.replace(
                    "\"server\"",
                    &format!("\"proxy-url\":\"{proxy}\",\"server\""),
                ),
                false => file.replace(&api.server.url, "http://cluster.test"),
            },
        );
        let daemon = Daemon::launch(&mut run_behind(&proxy, exempt, &folder, "run"), &folder);
        pin(&daemon, 5);
        wait_until("the count to be set", || api.state().replicas == 5);
        executor_in(&daemon, "ok");
        let heads = heads.lock().unwrap();
        let signed_in = heads
            .iter()
            .all(|head| head.contains(&BASE64_STANDARD.encode("me:p@ss")));
        assert!(signed_in && heads.is_empty() != is_proxied, "{heads:?}");
    }
}
