//! Days of generated traffic.

use super::*;
use crate::model::units::{DAY, epoch_seconds};
use crate::simulate::Traffic;

/// Slow requests and a slow loop, so that days are cheap to simulate.
fn slow_pool(keys: &str) -> PoolSettings {
    pool(
        "1m",
        &format!(
            "startup = \"10m\"\nclasses.all = {{ service_time = \"40s\", sla = {{ within = \"160s\", probability = 0.95 }} }}\n{keys}"
        ),
    )
}

/// Busy from 09:00 to 17:00 local time, and otherwise silent.
fn office_hours(simulated: &SimulatedPool, zone: &str) -> f64 {
    let hour = jiff::tz::TimeZone::get(zone)
        .unwrap()
        .to_datetime(simulated.time())
        .hour();
    if (9..17).contains(&hour) { 0.75 } else { 0.0 }
}

#[test]
fn the_sla_holds_through_a_noisy_week_on_little_more_than_the_load() {
    let traffic = Traffic {
        noise: 0.1,
        ..Traffic::new(1.5, 3)
    };
    let mut web = Loop::new(slow_pool(""), &[0.3]);
    let mut offered = 0.0;
    let week = web.drive(7.0 * DAY, |simulated| {
        let rate = traffic.rate(epoch_seconds(simulated.time()));
        offered += rate * 40.0 / (7.0 * DAY / MINUTE);
        simulated.set_rates(&[rate]);
    });
    assert!(
        week.attainment(0) >= 0.95 && week.windows_met() >= 0.95,
        "{}",
        week.windows_met()
    );
    assert!(week.mean() < 1.3 * offered, "{} for {offered}", week.mean());
    assert!(
        week.says(ReasonCode::LoadRising)
            && week.says(ReasonCode::LoadFalling)
            && week.says(ReasonCode::Margin)
    );
    assert!((web.class().windows_met.unwrap() - week.windows_met()).abs() < 0.01);
}

#[test]
fn a_stricter_windows_met_buys_more_margin() {
    let traffic = Traffic {
        noise: 0.2,
        ..Traffic::new(1.5, 4)
    };
    let run = |windows_met| {
        let mut settings = slow_pool("");
        settings.classes[0].sla = Some(Sla {
            windows_met,
            ..Sla::new(160.0, 0.95)
        });
        let days = Loop::new(settings, &[0.3]).drive(3.0 * DAY, |simulated| {
            simulated.set_rates(&[traffic.rate(epoch_seconds(simulated.time()))])
        });
        (days.mean(), days.windows_met())
    };
    let (lax, strict) = (run(0.7), run(0.99));
    assert!(strict.0 > lax.0 && strict.1 >= lax.1, "{lax:?} {strict:?}");
}

#[test]
fn an_opening_time_is_learnt_in_local_time_and_first_misses_do_not_wind_up() {
    // The clocks go forward on the fifth morning.
    let mut office = Loop::starting(
        slow_pool("time_zone = \"Europe/Berlin\""),
        &[0.0],
        "2026-03-25T00:00:00Z",
    );
    let open = |simulated: &mut SimulatedPool| {
        simulated.set_rates(&[office_hours(simulated, "Europe/Berlin")])
    };
    let first_day = office.drive(DAY, open);
    assert!(
        first_day.windows_met() < 1.0,
        "nothing could foresee the first morning"
    );
    office.drive(3.0 * DAY, open);
    let night = office.drive(6.0 * HOUR, open);
    assert!(
        night.mean() < 1.1,
        "no margin is kept through an empty night: {}",
        night.mean()
    );
    office.drive(HOUR, open);
    assert!(
        office.simulated.parts[0].ready() >= 25,
        "ready at 09:00 summer time: {}",
        office.simulated.parts[0].ready()
    );
    let day = office.drive(7.0 * HOUR, open);
    assert!(
        day.attainment(0) >= 0.95 && day.mean() < 40.0,
        "{} on {}",
        day.attainment(0),
        day.mean()
    );
}

#[test]
fn without_data_the_pool_follows_the_daily_shape_upward() {
    let traffic = Traffic {
        surges: 0.0,
        ..Traffic::new(1.5, 5)
    };
    let follow = |simulated: &mut SimulatedPool| {
        simulated.set_rates(&[traffic.rate(epoch_seconds(simulated.time()))])
    };
    let mut web = Loop::new(slow_pool(""), &[0.3]);
    web.drive(2.0 * DAY + 3.0 * HOUR, follow);
    let outlook = web.controller.outlook(web.simulated.time());
    let peak = outlook
        .points
        .iter()
        .max_by(|a, b| a.load.total_cmp(&b.load))
        .unwrap();
    assert!(
        peak.load_low < 60.0 * 1.1 && peak.load_high > 60.0 * 0.9,
        "{peak:?}"
    );
    assert!(outlook.basis.contains("daily shape"));

    web.tamper = Box::new(|_| false);
    let blind = web.drive(20.0 * HOUR, follow);
    assert!(
        blind.replicas().skip(4).is_sorted() && blind.most() >= 58,
        "{}",
        blind.most()
    );
}

#[test]
fn a_replica_that_will_soon_be_wanted_again_is_kept() {
    // A lull of five minutes in every hour, with replicas that take ten to start.
    let lulls = |simulated: &mut SimulatedPool| {
        simulated.set_rates(&[if simulated.elapsed() % HOUR < 5.0 * MINUTE {
            0.5
        } else {
            1.0
        }])
    };
    let mut web = Loop::new(slow_pool(""), &[1.0]);
    web.drive(2.0 * DAY, lulls);
    let day = web.drive(DAY, lulls);
    assert!(
        day.fewest() >= 38 && day.attainment(0) >= 0.95,
        "{}",
        day.fewest()
    );
}
