//! Scheduled floors and announced events.

use super::*;

#[test]
fn a_floor_follows_local_time_across_both_clock_changes() {
    let keys = "time_zone = \"Europe/Berlin\"\nstartup = \"5m\"\nfloors = [{ replicas = 30, from = \"09:00\", to = \"10:00\" }]";
    let days = [
        ("2026-03-28", "08"),
        ("2026-03-29", "07"),
        ("2026-10-24", "07"),
        ("2026-10-25", "08"),
    ];
    for (day, nine_in_utc) in days {
        let mut web = Loop::starting(web(keys), &[0.1], &format!("{day}T06:00:00Z"));
        let morning = web.run(4.0 * HOUR);
        let raised: Vec<_> = morning
            .decisions
            .iter()
            .filter(|decision| decision.replicas == 30)
            .map(|decision| decision.time)
            .collect();
        let nine: jiff::Timestamp = format!("{day}T{nine_in_utc}:00:00Z").parse().unwrap();
        assert_eq!(
            (nine - raised[0]).as_secs(),
            315,
            "{day}: a start-up time and an interval early"
        );
        assert_eq!((raised[raised.len() - 1] - nine).as_secs(), 3_585, "{day}");
        assert!(morning.says(ReasonCode::ScheduledFloor));
    }
}

#[test]
fn a_floor_may_cross_midnight_and_keeps_to_its_days() {
    let mut web = Loop::new(
        web("floors = [{ replicas = 9, from = \"22:00\", to = \"01:00\", days = [\"Sun\"] }]"),
        &[0.1],
    );
    assert_eq!(
        web.run(59.0 * MINUTE).fewest(),
        9,
        "Sunday's floor lasts into Monday"
    );
    web.run(MINUTE);
    assert!(web.run(25.0 * HOUR).most() < 9);
}

#[test]
fn an_event_is_ready_before_it_begins_and_is_not_multiplied_twice() {
    let keys = "startup = \"5m\"\nevents = [{ name = \"sale\", from = 2026-03-02T03:00:00, to = \"2026-03-02 04:00\", factor = 3 }]";
    let mut web = Loop::settled(web(keys), 10.0);
    let three_hours_in = web
        .controller
        .outlook(web.simulated.time())
        .points
        .into_iter()
        .find(|point| point.time.to_string().contains("T03:30"));
    assert!(three_hours_in.unwrap().replicas >= steady_servers(28.0));
    assert!(web.run(50.0 * MINUTE).most() < 30);
    web.run(10.0 * MINUTE);
    let sale = web.run_at(30.0, HOUR);
    assert!(
        sale.attainment(0) >= 0.95 && sale.mean() < 75.0,
        "{} on {}",
        sale.attainment(0),
        sale.mean()
    );
    assert!(
        sale.reason(ReasonCode::AnnouncedEvent)
            .unwrap()
            .contains("sale")
    );
    web.run_at(10.0, HOUR);
    assert!(web.replicas() < 32);
}

#[test]
fn a_monthly_event_is_ready_before_it_begins_on_its_day_alone() {
    let keys = "events = [{ name = 'payroll', days_of_month = ['last'], from = '03:00', to = '04:00', factor = 3 }]";
    for (day, is_the_day) in [("2026-02-27", false), ("2026-02-28", true)] {
        let mut web = Loop::starting(web(keys), &[10.0], &format!("{day}T02:00:00Z"));
        let before = web.run(HOUR);
        assert_eq!(web.replicas() >= steady_servers(28.0), is_the_day);
        assert_eq!(before.says(ReasonCode::AnnouncedEvent), is_the_day);
    }
}
