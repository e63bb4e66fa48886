//! Two daemons on one PostgreSQL.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::common::{Postgres, Signal, eventually, wait_until};
use crate::*;

const LEASE: Duration = Duration::from_secs(3);

/// A network path that can go silent, with its connections left open.
struct Cable {
    port: u16,
    is_cut: Arc<AtomicBool>,
}

impl Cable {
    fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cable = Self {
            port: listener.local_addr().unwrap().port(),
            is_cut: Arc::default(),
        };
        let is_cut = cable.is_cut.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", port)) else {
                    return;
                };
                for (from, to) in [
                    (near.try_clone().unwrap(), far.try_clone().unwrap()),
                    (far, near),
                ] {
                    let is_cut = is_cut.clone();
                    std::thread::spawn(move || carry(from, to, &is_cut));
                }
            }
        });
        cable
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, is_cut: &AtomicBool) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 8_192];
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        while is_cut.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(20));
        }
        if length == 0 || to.write_all(&buffer[..length]).is_err() {
            return drop(to.shutdown(std::net::Shutdown::Both));
        }
    }
}

struct Pair {
    first: Daemon,
    second: Daemon,
    /// From the first daemon to the database.
    cable: Cable,
    receiver: Stub,
    steady: u64,
    postgres: Postgres,
}

fn leadership(daemon: &Daemon) -> Value {
    daemon.get("/v1/status").ok()["leadership"].take()
}

impl Pair {
    /// The first leads, on a load that only the second was told of.
    fn start() -> Self {
        let (postgres, receiver) = (Postgres::start(), Stub::accepting());
        let cable = Cable::to(postgres.port);
        let start = |name: &str, port| {
            let state = format!(
                "[state]\nurl = '{}'\nlease = '{LEASE:?}'\ninstance = '{name}'\n",
                Postgres::url_at(port)
            );
            Daemon::start(&format!(
                "{CONTROL}{state}{}{}",
                pool("web"),
                webhook("web", &format!("{}/{name}", receiver.url))
            ))
        };
        let (first, second) = (start("first", cable.port), start("second", postgres.port));
        let steady = replicas(&load(&second, "web", 100.0));
        wait_until("the count to be executed", || {
            applied(&receiver).last() >= Some(&steady)
        });
        assert_eq!(leadership(&second)["leader"], "first");
        Self {
            first,
            second,
            cable,
            receiver,
            steady,
            postgres,
        }
    }

    /// The time from `fault` until the second daemon's first order.
    fn take_over_after(&mut self, name: &str, fault: impl FnOnce(&mut Self)) -> Duration {
        let started = Instant::now();
        fault(self);
        let order = eventually("the second to steer", || {
            self.receiver
                .requests()
                .into_iter()
                .find(|request| request.path == "/second")
        });
        assert!(
            order.received > started,
            "the second steered before the fault"
        );
        let took = order.received - started;
        println!("{name}: another steered after {took:.2?}, with a lease of {LEASE:?}");
        assert!(took < 2 * LEASE, "{took:?}");
        took
    }

    fn wait_until_the_first_follows(&self) {
        wait_until("the first to follow", || {
            leadership(&self.first)["leader"] == "second" && self.first.get("/readyz").status == 200
        });
    }

    fn assert_one_at_a_time_and_no_dip(&self) {
        wait_for_more_orders(&self.receiver, 10);
        let requests = self.receiver.requests();
        let mut senders: Vec<_> = requests
            .iter()
            .map(|request| request.path.as_str())
            .collect();
        senders.dedup();
        assert_eq!(senders, ["/first", "/second"]);
        let orders: Vec<_> = requests.iter().map(|request| request.json()).collect();
        assert!(
            orders
                .iter()
                .map(|order| (order["fencing"].as_u64(), order["generation"].as_u64()))
                .is_sorted()
        );
        assert!(orders[0]["fencing"].as_u64() < orders.last().unwrap()["fencing"].as_u64());
        let mut since_steady = orders
            .iter()
            .skip_while(|order| replicas(order) < self.steady);
        assert!(
            since_steady.all(|order| order["apply"] == true && replicas(order) >= self.steady),
            "{orders:?}"
        );
        assert!(!(self.first.log() + &self.second.log()).contains(Postgres::PASSWORD));
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_leader_is_killed() {
    let mut pair = Pair::start();
    pair.take_over_after("killed", |pair| pair.first.kill());
    pair.assert_one_at_a_time_and_no_dip();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_follower_keeps_a_record_that_it_could_not_read_once_it_leads() {
    const SPOIL: &str =
        "INSERT INTO provisiond_journal (pool, time, data) VALUES ('web', 0, 'spoilt')";
    let mut pair = Pair::start();
    pair.take_over_after("killed after a bad record", |pair| {
        pair.first.kill();
        pair.postgres.sql(SPOIL);
    });
    pair.second.wait_for_line("a stored record cannot be read");
    pair.assert_one_at_a_time_and_no_dip();
    let kept = "SELECT pool, encode(data, 'escape') FROM provisiond_set_aside";
    assert_eq!(pair.postgres.sql(kept), "web|spoilt");

    pair.first.kill_and_restart();
    pair.wait_until_the_first_follows();
    for daemon in [&pair.first, &pair.second] {
        let warning = daemon.get("/v1/status").ok()["store"]["set_aside"][0].take();
        assert!(
            warning["pool"] == "web" && warning["records"] == 1,
            "{warning}"
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_leader_is_frozen() {
    let mut pair = Pair::start();
    pair.take_over_after("frozen", |pair| pair.first.signal(Signal::STOP));
    pair.first.signal(Signal::CONT);
    pair.wait_until_the_first_follows();
    pair.assert_one_at_a_time_and_no_dip();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_leader_is_cut_off_from_the_database() {
    let mut pair = Pair::start();
    pair.take_over_after("cut off", |pair| pair.cable.is_cut.store(true, SeqCst));
    assert_eq!(leadership(&pair.first)["is_leader"], false);
    wait_until("the first to say that it is not ready", || {
        pair.first.get("/readyz").status == 503
    });
    pair.cable.is_cut.store(false, SeqCst);
    pair.wait_until_the_first_follows();
    pair.assert_one_at_a_time_and_no_dip();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn any_instance_serves_and_a_stopping_leader_hands_over() {
    let mut pair = Pair::start();
    let version = pair.first.get(SLA).headers["etag"].clone();
    let put = |daemon: &Daemon, within: f64| {
        let request = daemon
            .request("PUT", SLA)
            .header("If-Match", &version)
            .json(&json!({"within": within, "probability": 0.95}));
        request.send().unwrap().status().as_u16()
    };
    assert_eq!((put(&pair.second, 0.6), put(&pair.first, 9.0)), (200, 412));
    let grown = replicas(
        &pair
            .first
            .decision("web", |decision| replicas(decision) > pair.steady + 3),
    );
    pair.second
        .decision("web", |decision| replicas(decision) >= grown);
    assert!(replicas(&pair.second.get("/v1/pools/web/decisions").ok()["decisions"][0]) >= grown);
    assert_eq!(
        pair.first.get("/v1/audit").ok()["entries"][0]["action"],
        "set_sla"
    );

    pair.take_over_after("stopped", |pair| {
        assert!(pair.first.end_with(Signal::TERM).success())
    });
    pair.assert_one_at_a_time_and_no_dip();

    pair.postgres.restart();
    load(&pair.second, "web", 250.0);
    wait_until("steering to go on", || {
        applied(&pair.receiver).last() > Some(&50)
    });
}

/// KEDA's `GetMetricSpec` for the pool `web`.
fn ask_as_keda(daemon: &Daemon) {
    let line = daemon.wait_for_line("scaler is listening on ");
    let address = line
        .split("listening on ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    let call = async {
        let stream =
            hyper_util::rt::TokioIo::new(tokio::net::TcpStream::connect(address).await.unwrap());
        let handshake =
            hyper::client::conn::http2::handshake(hyper_util::rt::TokioExecutor::new(), stream);
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        let request = hyper::Request::post(format!(
            "http://{address}/externalscaler.ExternalScaler/GetMetricSpec"
        ));
        let request = request.header("content-type", "application/grpc");
        sender
            .send_request(request.body("\0\0\0\0\x05\n\x03web".to_owned()).unwrap())
            .await
            .unwrap();
    };
    tokio::runtime::Runtime::new().unwrap().block_on(call);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_leader_hears_of_the_calls_that_keda_makes_to_a_follower() {
    let postgres = Postgres::start();
    let config = format!(
        "[control]\ninterval = '250ms'\nstale_after = '3s'\n[keda]\nlisten = '127.0.0.1:0'\n\
         [state]\nurl = '{}'\n{}[[pools.web.executors]]\ntype = 'keda'",
        postgres.url(),
        pool("web")
    );
    let leader = Daemon::start(&config);
    let state = || leader.get("/v1/pools/web").ok()["executors"][0]["state"].take();
    wait_until("the silence to be noticed", || state() == "failed");
    let follower = Daemon::start(&config);
    wait_until("the follower's calls to count", || {
        ask_as_keda(&follower);
        state() == "ok"
    });
}
