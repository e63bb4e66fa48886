//! State with two weeks in it. `decide` steers a few services through every 15-second tick of those
//! weeks, the daemon replays that as its journal, and its checkpoints are then copied to many pools.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use crate::common::{Daemon, Folder, Signal};
use crate::service::{CLASS_FIELDS, PEAKS, Service};
use crate::surroundings::{Surroundings, name};

const TICKS: i64 = 14 * 86_400 / 15;
const INSERT: &str = "INSERT INTO provisiond_journal (pool, time, data) VALUES (?1, 0, ?2)";

/// One of each for each of [`PEAKS`].
pub struct Learnt {
    checkpoints: Vec<Vec<u8>>,
    services: Vec<Service>,
}

/// An empty state for these pools.
fn new_state(pools: usize, surroundings: &Surroundings) -> (Folder, Connection) {
    surroundings.serve(1, &[Service::new(0)]);
    let mut daemon = Daemon::start(&surroundings.config(1));
    crate::wait_until_ready(&daemon);
    daemon.end_with(Signal::TERM);
    daemon.folder.write_config(&surroundings.config(pools));
    let database = Connection::open(daemon.folder.path("state/provisiond.db")).unwrap();
    database
        .execute_batch("BEGIN; DELETE FROM provisiond_journal")
        .unwrap();
    (daemon.folder.clone(), database)
}

fn event(event: &Value) -> Vec<u8> {
    let mut record = vec![b'e'];
    ciborium::into_writer(event, &mut record).unwrap();
    record.extend(crc32fast::hash(&record).to_le_bytes());
    record
}

fn observation(service: &mut Service, pool: usize, time: i64) -> Value {
    let mut measured = |field| service.measured(field, pool, time);
    json!({
        "time": jiff::Timestamp::from_second(time).unwrap(),
        "pool": name(pool),
        "ready": measured("ready") as u32,
        "cpu": measured("cpu"),
        "classes": {"page": Value::from_iter(CLASS_FIELDS.map(|field| (field, measured(field))))},
    })
}

/// Writes the journal, and gives the services as they are at its end.
fn steer(folder: &Folder, database: &Connection) -> Vec<Service> {
    let mut decide = folder.command("decide");
    let decide = decide.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut decide = decide.spawn().unwrap();
    let mut input = decide.stdin.take().unwrap();
    let mut decisions = BufReader::new(decide.stdout.take().unwrap()).lines();
    let mut services = Vec::from_iter((0..PEAKS.len()).map(Service::new));
    let end = jiff::Timestamp::now().as_second();
    for time in (0..TICKS).rev().map(|tick| end - 15 * tick) {
        let observe = |(pool, service)| observation(service, pool, time);
        let observations = Vec::from_iter(services.iter_mut().enumerate().map(observe));
        let lines = String::from_iter(observations.iter().map(|own| format!("{own}\n")));
        input.write_all(lines.as_bytes()).unwrap();
        for (pool, observation) in observations.iter().enumerate() {
            let decision: Value =
                serde_json::from_str(&decisions.next().unwrap().unwrap()).unwrap();
            if decision["apply"] == true {
                services[pool].order(time, decision["replicas"].as_u64().unwrap() as u32);
            }
            let now = &observation["time"];
            let tick = json!({"decision": decision, "generation": time, "logged_at": now, "source": {}, "executors": []});
            let mut insert = database.prepare_cached(INSERT).unwrap();
            for record in [
                json!({"observed": {"now": now, "observation": observation}}),
                json!({"decided": {"now": now, "context": {}, "tick": tick}}),
            ] {
                insert.execute(params![name(pool), event(&record)]).unwrap();
            }
        }
    }
    drop(input);
    assert!(decide.wait().unwrap().success());
    services
}

impl Learnt {
    pub fn two_weeks(surroundings: &Surroundings) -> Self {
        let (folder, database) = new_state(PEAKS.len(), surroundings);
        let services = steer(&folder, &database);
        surroundings.serve(PEAKS.len(), &services);
        database.execute_batch("COMMIT").unwrap();

        let mut daemon = Daemon::start_in(&folder);
        crate::wait_until_ready(&daemon);
        let records = || {
            database.query_row("SELECT COUNT(*) FROM provisiond_journal", [], |row| {
                row.get::<_, i64>(0)
            })
        };
        crate::common::wait_until("checkpoints to replace the journal", || {
            std::thread::sleep(std::time::Duration::from_secs(1));
            records().unwrap() < TICKS
        });
        let forecast = daemon.get(&format!("/v1/pools/{}/forecast", name(0))).ok();
        daemon.end_with(Signal::TERM);
        let checkpoint = |pool| {
            let select = "SELECT data FROM provisiond_journal WHERE pool = ?1 ORDER BY id LIMIT 1";
            let checkpoint: Vec<u8> = database
                .query_row(select, [name(pool)], |row| row.get(0))
                .unwrap();
            assert_eq!(checkpoint[0], b'c');
            checkpoint
        };
        let checkpoints = Vec::from_iter((0..PEAKS.len()).map(checkpoint));
        println!(
            "{} A checkpoint takes {} KiB.",
            forecast["basis"].as_str().unwrap(),
            checkpoints[0].len() >> 10
        );
        Self {
            checkpoints,
            services,
        }
    }

    pub fn copies(&self, pools: usize, surroundings: &Surroundings) -> Folder {
        let (folder, database) = new_state(pools, surroundings);
        surroundings.serve(pools, &self.services);
        for (pool, checkpoint) in (0..pools).zip(self.checkpoints.iter().cycle()) {
            database
                .execute(INSERT, params![name(pool), checkpoint])
                .unwrap();
        }
        database.execute_batch("COMMIT").unwrap();
        folder
    }
}
