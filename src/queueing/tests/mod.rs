mod properties;
mod reference;

use super::*;

/// Exponential service with mean 1.
fn class(load: f64, within: f64, probability: f64) -> Class {
    Class {
        arrival_rate: load,
        service: Service::new(1.0, 1.0),
        objective: Some(Deadline {
            within,
            probability,
        }),
    }
}

fn group_servers(classes: &[Class], group: u64) -> u32 {
    let group: Vec<Class> = members(group).map(|index| classes[index]).collect();
    fewest_shared(&group, None)
}
