//! Reads the runtime API's replies. Columns are found by name, as versions add some.

use std::collections::HashMap;

use super::HaproxyError;
use crate::model::PoolSettings;

/// In `srv_admin_state`: forced, inherited, failed resolution, and a changed host name.
const MAINTENANCE: u32 = 0x01 | 0x02 | 0x20 | 0x40;
/// In `srv_admin_state`: forced and inherited.
const DRAIN: u32 = 0x08 | 0x10;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Backend {
    /// Requests since the process started, counted as they arrive.
    pub requests: u64,
    /// Requests waiting or being served.
    pub in_flight: u64,
    /// Those of them that wait for a server.
    pub queued: u64,
    /// Replies since the process started with a status of 500 or above, HAProxy's own included.
    pub server_errors: u64,
    /// Mean seconds over about the last 1,024 requests.
    pub queue_time: f64,
    pub service_time: f64,
    /// In the order of HAProxy's file, without backup servers.
    pub slots: Vec<Slot>,
}

/// One `server` line.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Slot {
    pub name: String,
    /// In maintenance or at weight 0: an operator's doing, which is left alone.
    pub withheld: bool,
    pub drained: bool,
    /// It passes its health checks, or has none.
    pub healthy: bool,
    /// `None`: HAProxy sets no limit, and so never queues for it.
    pub maxconn: Option<u64>,
}

impl Slot {
    pub(crate) fn is_enabled(&self) -> bool {
        !self.withheld && !self.drained
    }

    pub(crate) fn serves(&self) -> bool {
        self.is_enabled() && self.healthy
    }
}

impl Backend {
    pub(crate) fn ready(&self) -> u32 {
        self.slots.iter().filter(|slot| slot.serves()).count() as u32
    }

    /// Fails unless each server takes exactly `concurrency` requests and the rest wait in one queue.
    /// A pool that learns its capacity states nothing to hold the servers to.
    pub(crate) fn check_shared_queue(&self, pool: &PoolSettings) -> Result<(), HaproxyError> {
        if pool.learns_capacity() {
            return Ok(());
        }
        let concurrency = pool.concurrency;
        let differs = |slot: &&Slot| slot.maxconn != Some(concurrency.into());
        let Some(slot) = self.slots.iter().find(differs) else {
            return Ok(());
        };
        Err(HaproxyError::NoSharedQueue {
            server: slot.name.clone(),
            maxconn: slot.maxconn,
            concurrency,
        })
    }
}

/// One key of a stick table.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Counters {
    pub requests: u64,
    pub in_flight: u64,
}

type Row<'a> = HashMap<&'a str, &'a str>;

fn rows(reply: &str, separator: char) -> Option<impl Iterator<Item = Row<'_>>> {
    let mut lines = reply.lines().skip_while(|line| !line.starts_with("# "));
    let header: Vec<&str> = lines.next()?.strip_prefix("# ")?.split(separator).collect();
    Some(lines.map(move |line| header.iter().copied().zip(line.split(separator)).collect()))
}

fn number(row: &Row, column: &str) -> Option<u64> {
    row.get(column)?.parse().ok()
}

/// From `show info`.
pub(super) fn process(reply: &str) -> Option<String> {
    let value = |name| reply.lines().find_map(|line| line.strip_prefix(name));
    Some(format!(
        "{}{}",
        value("Pid:")?,
        value("Start_time_sec:").unwrap_or_default()
    ))
}

/// From `show servers state`, which alone tells whether a server that is down is also drained.
pub(super) fn slots(reply: &str) -> Option<Vec<Slot>> {
    let slot = |row: Row| {
        let admin = u32::try_from(number(&row, "srv_admin_state")?).ok()?;
        Some(Slot {
            name: (*row.get("srv_name")?).to_owned(),
            withheld: admin & MAINTENANCE != 0 || number(&row, "srv_uweight")? == 0,
            drained: admin & DRAIN != 0,
            healthy: matches!(number(&row, "srv_op_state")?, 1 | 2),
            maxconn: None,
        })
    };
    rows(reply, ' ')?.map(slot).collect()
}

/// From `show servers state`, unless the backend has no server.
pub(super) fn backend_id(reply: &str) -> Option<u64> {
    number(&rows(reply, ' ')?.next()?, "be_id")
}

/// From `show stat`.
pub(super) fn backend(name: &str, reply: &str, states: Vec<Slot>) -> Option<Backend> {
    let own = rows(reply, ',')?.filter(|row| row.get("pxname") == Some(&name));
    let by_name = |row: Row<'_>| Some(((*row.get("svname")?).to_owned(), Figures::of(&row)));
    let figures: HashMap<String, Figures> = own.filter_map(by_name).collect();
    let with_limit = |slot: Slot| {
        let own = figures
            .get(&slot.name)
            .filter(|own| own.backup != Some(1))?;
        let maxconn = own.limit.filter(|limit| *limit > 0);
        Some(Slot { maxconn, ..slot })
    };
    let whole = figures.get("BACKEND")?;
    Some(Backend {
        requests: whole.total?,
        in_flight: whole.current?,
        queued: figures
            .values()
            .map(|own| own.queued)
            .fold(0, u64::saturating_add),
        server_errors: whole.server_errors,
        queue_time: whole.queue_time,
        service_time: whole.service_time,
        slots: states.into_iter().filter_map(with_limit).collect(),
    })
}

struct Figures {
    backup: Option<u64>,
    limit: Option<u64>,
    total: Option<u64>,
    current: Option<u64>,
    queued: u64,
    server_errors: u64,
    queue_time: f64,
    service_time: f64,
}

impl Figures {
    fn of(row: &Row) -> Self {
        let seconds = |column| number(row, column).unwrap_or(0) as f64 / 1e3;
        Self {
            backup: number(row, "bck"),
            limit: number(row, "slim"),
            total: number(row, "stot"),
            current: number(row, "scur"),
            queued: number(row, "qcur").unwrap_or(0),
            server_errors: number(row, "hrsp_5xx").unwrap_or(0),
            queue_time: seconds("qtime"),
            service_time: seconds("ctime") + seconds("rtime"),
        }
    }
}

/// From `show table … key …`, which says nothing of a key that it lacks.
pub(super) fn counters(reply: &str) -> Option<Counters> {
    if reply.is_empty() {
        return Some(Counters::default());
    }
    let entry = reply.lines().find(|line| line.contains(" key="))?;
    let row: Row = entry
        .split(' ')
        .filter_map(|word| word.split_once('='))
        .collect();
    Some(Counters {
        requests: number(&row, "http_req_cnt")?,
        in_flight: number(&row, "conn_cur")?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_and_limits_are_joined_by_name() {
        let states = "1\n# srv_name srv_op_state srv_admin_state srv_uweight\n\
                      up 2 4 1\ndown 0 8 1\nheld 0 1 1\nspare 2 0 1\n";
        let stats = "# pxname,svname,scur,slim,stot,bck,qtime,ctime,rtime,\n\
                     web,up,,4,,0\nweb,down,,0,,0\nweb,held,,,,0\nweb,spare,,4,,1\n\
                     web,BACKEND,3,200,17,1,20,1,99,\napi,BACKEND,9,9,9,9,9,9,9,\n";
        let read = backend("web", stats, slots(states).unwrap()).unwrap();
        let summary = |slot: &Slot| (slot.serves(), slot.drained, slot.withheld, slot.maxconn);
        assert_eq!(
            read.slots.iter().map(summary).collect::<Vec<_>>(),
            [
                (true, false, false, Some(4)),
                (false, true, false, None),
                (false, false, true, None)
            ]
        );
        assert_eq!(
            (read.requests, read.in_flight, read.service_time),
            (17, 3, 0.1)
        );
        let pool = PoolSettings {
            concurrency: 4,
            ..PoolSettings::new("web", Vec::new())
        };
        assert!(
            read.check_shared_queue(&pool)
                .unwrap_err()
                .to_string()
                .contains("down has no maxconn")
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::property::seeded())]

        #[test]
        fn other_text_is_never_read_as_figures(reply in "(# )?[a-z0-9 ,=:#\n-]{1,80}") {
            assert_eq!(backend("web", &reply, Vec::new()), None);
            assert_eq!(counters(&reply), None);
            assert!(slots(&reply).is_none_or(|slots| slots.is_empty()));
        }
    }
}
