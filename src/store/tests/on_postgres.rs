//! Sharing one database, and reaching it.

use super::server::Postgres;
use super::*;
use crate::store::backup::{Backup, back_up};

const LONG: Option<Duration> = Some(Duration::from_secs(600));

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn of_many_that_start_at_once_one_leads_and_one_write_wins() {
    let server = Postgres::start();
    let location = Location::Postgres(postgres_at(server.url()));
    let race = (0..6).map(async |index| {
        let (store, is_new) = Store::open(&location).await.unwrap();
        let lease = store
            .claim(&candidate(&index.to_string(), LONG), None)
            .await
            .unwrap();
        [
            is_new,
            lease.is_mine,
            put(&store, "web", 0, index).await.is_ok(),
        ]
    });
    let results = futures_util::future::join_all(race).await;
    assert_eq!(
        [0, 1, 2].map(|race| results.iter().filter(|won| won[race]).count()),
        [1, 1, 1]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_lease_passes_on_only_when_it_has_run_out() {
    let server = Postgres::start();
    let location = Location::Postgres(postgres_at(server.url()));
    let (store, [a, b]) = (
        open(&location).await,
        ["a", "b"].map(|name| candidate(name, LONG)),
    );
    let first = store.claim(&a, None).await.unwrap();
    assert_eq!(
        store.claim(&b, None).await.unwrap(),
        Lease {
            is_mine: false,
            ..first.clone()
        }
    );
    store.release(&b).await.unwrap();
    assert!(!store.claim(&b, None).await.unwrap().is_mine);

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("backup");
    back_up(&location, &file).await.unwrap();
    let restored = Backup::open(&file)
        .await
        .unwrap()
        .restore(&location, &audit("", ""))
        .await;
    assert!(
        restored
            .unwrap_err()
            .to_string()
            .contains("stop every instance")
    );

    // Connections that the server has dropped are made again without a failure.
    server.restart();
    assert_eq!(store.claim(&a, Some(first.fence)).await.unwrap(), first);
    server.sql("UPDATE provisiond_lease SET expires = expires - 600001");
    let second = store.claim(&b, None).await.unwrap();
    assert!(second.is_mine && second.fence > first.fence);
    assert_eq!(
        store.claim(&a, Some(first.fence)).await.unwrap(),
        Lease {
            is_mine: false,
            ..second
        }
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_leader_that_is_stuck_in_a_write_cannot_block_its_successor() {
    let server = Postgres::start();
    let location = Location::Postgres(PostgresConfig {
        lease: 4.0,
        ..postgres_at(server.url())
    });
    let [a, b] = ["a", "b"].map(|name| candidate(name, Some(Duration::from_millis(300))));
    let (stuck, successor) = (open(&location).await, open(&location).await);
    let fence = stuck.claim(&a, None).await.unwrap().fence;
    let mut write = stuck.begin_fenced(fence).await.unwrap();
    write
        .rows(sql::sql(
            "INSERT INTO provisiond_journal (pool, time, data) VALUES ('web', 0, '')",
            [],
        ))
        .await
        .unwrap();
    let take_over = async {
        while !successor
            .claim(&b, None)
            .await
            .is_ok_and(|lease| lease.is_mine)
        {}
    };
    tokio::time::timeout(Duration::from_secs(30), take_over)
        .await
        .unwrap();
    assert!(write.commit().await.is_err());
    assert!(journal(&successor).await.is_empty());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn tls_checks_the_server_when_asked_and_secrets_stay_out_of_errors() {
    let [own, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let server = Postgres::with_tls(&own.cert.pem(), &own.signing_key.serialize_pem());
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, content: &str| {
        std::fs::write(folder.path().join(name), content).unwrap();
        Some(folder.path().join(name))
    };
    let attempt = async |mode: &str, ca_file, password_file| {
        let config = PostgresConfig {
            ca_file,
            password_file,
            ..postgres_at(format!("{}{mode}", server.url()))
        };
        let error = Store::open(&Location::Postgres(config))
            .await
            .err()
            .map(|error| error.to_string());
        let error = error.unwrap_or("none".to_owned());
        assert!(
            !error.contains(Postgres::PASSWORD) && !error.contains("hunter2"),
            "{error}"
        );
        error
    };
    let verify = "?sslmode=verify-full";
    assert_eq!(
        attempt(verify, file("ca", &own.cert.pem()), None).await,
        "none"
    );
    assert_eq!(attempt("", None, None).await, "none");
    assert_eq!(
        attempt(
            "?sslmode=require",
            None,
            file("password", "correct-horse\n")
        )
        .await,
        "none"
    );
    assert!(
        attempt(verify, file("ca", &other.cert.pem()), None)
            .await
            .contains("certificate")
    );
    assert!(
        attempt("", file("ca", &other.cert.pem()), None)
            .await
            .contains("certificate")
    );
    assert!(attempt(verify, None, None).await.contains("certificate"));
    assert!(
        attempt("?sslmode=disable", None, None)
            .await
            .contains("no encryption")
    );
    assert!(
        attempt("", None, file("password", "hunter2"))
            .await
            .contains("check the user and the password")
    );
}

async fn failure_at(url: String) -> Option<String> {
    let opened = Store::open(&Location::Postgres(postgres_at(url))).await;
    opened.err().map(|error| error.to_string())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_host_that_hangs_or_is_gone_does_not_keep_the_next_from_its_turn() {
    let server = Postgres::start();
    let listen = || std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (hanging, gone) = (listen(), listen().local_addr().unwrap());
    let hosts = format!("@{},{gone},", hanging.local_addr().unwrap());
    let url = server.url().replace('@', &hosts);
    for parameters in ["", "?target_session_attrs=primary&sslmode=allow"] {
        assert_eq!(failure_at(format!("{url}{parameters}")).await, None);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_schema_has_its_own_installation_and_the_probe_tries_the_rights() {
    let server = Postgres::start();
    let at = |url| Location::Postgres(postgres_at(url));
    let second = at(format!(
        "{}?options=-csearch_path%3Dsecond,public",
        server.url()
    ));
    assert_eq!(Store::probe(&at(server.url())).await, Ok(None));
    let (first, is_new) = Store::open(&at(server.url())).await.unwrap();
    assert!(
        is_new
            && first
                .claim(&candidate("a", LONG), None)
                .await
                .unwrap()
                .is_mine
    );
    assert_eq!(
        Store::probe(&second).await,
        Err(StoreError::MissingSchema("second".to_owned()))
    );

    server.sql("CREATE SCHEMA second; CREATE SCHEMA tester");
    let (second, is_new) = Store::open(&second).await.unwrap();
    assert!(
        is_new
            && second
                .claim(&candidate("b", LONG), None)
                .await
                .unwrap()
                .is_mine
    );
    assert_eq!(
        server.sql("SELECT holder FROM public.provisiond_lease"),
        "a"
    );
    // The user's own schema, made later, hides nothing.
    assert!(!Store::open(&at(server.url())).await.unwrap().1);

    server.sql(&format!(
        "CREATE USER guest PASSWORD '{}'",
        Postgres::PASSWORD
    ));
    server.sql("CREATE DATABASE bare");
    for database in ["/bare", "/postgres"] {
        let url = server
            .url()
            .replace("tester", "guest")
            .replace("/postgres", database);
        let refusal = Store::probe(&at(url)).await.unwrap_err().to_string();
        assert!(refusal.contains("permission denied"), "{refusal}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and openssl"]
async fn a_certificate_of_version_1_is_taken_unless_it_must_be_verified() {
    // An elliptic-curve key's certificate of version 3 is in the test above.
    let folder = tempfile::tempdir().unwrap();
    for arguments in [
        "req -new -nodes -newkey rsa:2048 -keyout key -out request -subj /CN=127.0.0.1",
        "x509 -req -in request -signkey key -days 1 -out cert",
    ] {
        let mut openssl = std::process::Command::new("openssl");
        let made = openssl
            .args(arguments.split(' '))
            .current_dir(&folder)
            .output();
        assert!(made.unwrap().status.success());
    }
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let server = Postgres::with_tls(&read("cert"), &read("key"));
    let url = format!("{}?sslmode=require&channel_binding=require", server.url());
    assert_eq!(failure_at(url.clone()).await, None);
    server.sql("ALTER SYSTEM SET ssl_max_protocol_version = 'TLSv1.2'");
    server.restart();
    assert_eq!(failure_at(url.clone()).await, None);
    let verified = format!("{url}&sslrootcert={}/cert", folder.path().display());
    assert!(failure_at(verified).await.unwrap().contains("certificate"));
}

proptest::proptest! {
    #![proptest_config(crate::property::seeded())]

    #[test]
    fn no_url_panics_or_shows_its_password(tail in "[a-c0-9@:/?&=%,\\[\\] é]{0,24}") {
        let location = Location::Postgres(postgres_at(format!("postgres://user:hunter2@{tail}")));
        if let Err(error) = Store::check(&location) {
            proptest::prop_assert!(!error.to_string().contains("hunter2"));
        }
    }
}
