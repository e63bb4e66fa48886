//! Chooses which of a backend's servers take requests.

use crate::outbound::haproxy::Slot;

pub(super) fn enabled(slots: &[Slot]) -> u32 {
    slots.iter().filter(|slot| slot.is_enabled()).count() as u32
}

/// Enables `wanted` slots and drains the rest. Healthy ones come first, and otherwise those first
/// in HAProxy's file, which is the order in which scripts start workers. Returns each change of
/// state, enabling before draining, so that capacity never dips.
pub(super) fn arrange(slots: &mut [Slot], wanted: u32) -> Vec<(String, &'static str)> {
    let mut usable: Vec<_> = slots.iter_mut().filter(|slot| !slot.withheld).collect();
    usable.sort_by_key(|slot| !slot.healthy);
    let mut changes = Vec::new();
    for (place, slot) in usable.into_iter().enumerate() {
        let drained = place >= wanted as usize;
        if std::mem::replace(&mut slot.drained, drained) != drained {
            changes.push((slot.name.clone(), if drained { "drain" } else { "ready" }));
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_healthy_slot_replaces_a_failed_one_and_maintenance_is_left_alone() {
        let slot = |name: &str, healthy, drained, withheld| Slot {
            name: name.to_owned(),
            healthy,
            drained,
            withheld,
            maxconn: None,
        };
        let mut slots = [
            slot("failed", false, false, false),
            slot("held", true, true, true),
            slot("busy", true, false, false),
            slot("spare", true, true, false),
        ];
        let changes = [
            ("spare".to_owned(), "ready"),
            ("failed".to_owned(), "drain"),
        ];
        assert_eq!(arrange(&mut slots, 2), changes);
        assert_eq!(arrange(&mut slots, 2), []);
        assert_eq!(arrange(&mut slots, 9), [("failed".to_owned(), "ready")]);
        assert_eq!(enabled(&slots), 3);
    }
}
