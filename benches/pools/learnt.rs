//! State with two weeks in it. The daemon replays a journal of every 15-second tick of those weeks
//! for a few pools, and their checkpoints are then copied to many.

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use crate::common::{Daemon, Folder, Signal};
use crate::surroundings::{FIELDS, PEAKS, Surroundings, measured, name};

const TICKS: i64 = 14 * 86_400 / 15;
const INSERT: &str = "INSERT INTO provisiond_journal (pool, time, data) VALUES (?1, 0, ?2)";

/// One checkpoint for each of [`PEAKS`].
pub struct Learnt(Vec<Vec<u8>>);

/// An empty state for these pools, and a decision to use as a pattern.
fn new_state(pools: usize, surroundings: &Surroundings) -> (Folder, Connection, Value) {
    let mut daemon = Daemon::start(&surroundings.config(1));
    let decision = daemon.decision(&name(0), |_| true);
    daemon.end_with(Signal::TERM);
    daemon.folder.write_config(&surroundings.config(pools));
    let database = Connection::open(daemon.folder.path("state/provisiond.db")).unwrap();
    database
        .execute_batch("BEGIN; DELETE FROM provisiond_journal")
        .unwrap();
    (daemon.folder.clone(), database, decision)
}

fn event(event: &Value) -> Vec<u8> {
    let mut record = vec![b'e'];
    ciborium::into_writer(event, &mut record).unwrap();
    record.extend(crc32fast::hash(&record).to_le_bytes());
    record
}

impl Learnt {
    pub fn two_weeks(surroundings: &Surroundings) -> Self {
        let (folder, database, mut decision) = new_state(PEAKS.len(), surroundings);
        let end = jiff::Timestamp::now().as_second();
        for time in (0..TICKS).rev().map(|tick| end - 15 * tick) {
            let now = jiff::Timestamp::from_second(time).unwrap();
            decision["time"] = json!(now);
            let tick = json!({"decision": decision, "generation": time, "logged_at": now, "source": {}, "executors": []});
            let decided = event(&json!({"decided": {"now": now, "context": {}, "tick": tick}}));
            for pool in 0..PEAKS.len() {
                let page =
                    Value::from_iter(FIELDS.map(|field| (field, measured(field, pool, time))));
                let observation =
                    json!({"time": now, "pool": name(pool), "classes": {"page": page}});
                let observed =
                    event(&json!({"observed": {"now": now, "observation": observation}}));
                for record in [&observed, &decided] {
                    database
                        .prepare_cached(INSERT)
                        .unwrap()
                        .execute(params![name(pool), record])
                        .unwrap();
                }
            }
        }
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
        let learnt = Self((0..PEAKS.len()).map(checkpoint).collect());
        println!(
            "{} A checkpoint takes {} KiB.",
            forecast["basis"].as_str().unwrap(),
            learnt.0[0].len() >> 10
        );
        learnt
    }

    pub fn copies(&self, pools: usize, surroundings: &Surroundings) -> Folder {
        let (folder, database, _) = new_state(pools, surroundings);
        for (pool, checkpoint) in (0..pools).zip(self.0.iter().cycle()) {
            database
                .execute(INSERT, params![name(pool), checkpoint])
                .unwrap();
        }
        database.execute_batch("COMMIT").unwrap();
        folder
    }
}
