mod by_hand;
mod random_cases;

use super::*;

fn host(id: &str, [cpu, memory, bandwidth]: Resources) -> Host {
    Host {
        id: id.to_owned(),
        cpu,
        memory,
        bandwidth: Some(bandwidth),
        ..Host::default()
    }
}

fn vm(id: &str, [cpu, memory, bandwidth]: Resources, start: f64, end: f64) -> Vm {
    Vm {
        id: id.to_owned(),
        cpu,
        memory,
        bandwidth,
        start,
        end: end.is_finite().then_some(end),
        data_centre: None,
    }
}

fn request(hosts: &[Host], vms: &[Vm], policy: &str) -> PlacementRequest {
    PlacementRequest {
        hosts: hosts.to_vec(),
        vms: vms.to_vec(),
        policy: Some(policy.to_owned()),
        ..PlacementRequest::default()
    }
}

fn place(request: PlacementRequest) -> Placement {
    request
        .answer(PlacementLimits::SERVER)
        .unwrap()
        .placements()[0]
        .clone()
}

fn hosts_of(placement: &Placement) -> String {
    placement
        .assignments
        .values()
        .map(|host| host.as_deref().unwrap_or("-"))
        .collect()
}

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() < 1e-9,
        "{actual} is not {expected}"
    );
}
