//! Saving, restoring and changing settings.

use super::*;
use crate::decide::stored::UnreadableModel;

#[test]
fn a_restored_controller_decides_exactly_as_the_original() {
    let mut web = Loop::settled(web(""), 10.0);
    let mut restored = Controller::restore(
        web.controller.settings().clone(),
        &web.controller.save(Vec::new()),
    )
    .unwrap();
    assert_eq!(restored.state(), web.controller.state());
    assert_eq!(
        restored.outlook(web.simulated.time()),
        web.controller.outlook(web.simulated.time())
    );
    let (sender, observations) = std::sync::mpsc::channel();
    web.tamper = Box::new(move |observation| sender.send(observation.clone()).is_ok());
    for tick in 0..200 {
        let original = web
            .run_at(10.0 + f64::from(tick % 50), 15.0)
            .decisions
            .remove(0);
        restored
            .observe(web.simulated.time(), &observations.recv().unwrap())
            .unwrap();
        assert_eq!(
            restored.decide(web.simulated.time(), &Context::default()),
            original
        );
    }
}

#[test]
fn damaged_or_newer_state_is_refused() {
    let saved = Loop::settled(web(""), 1.0).controller.save(Vec::new());
    let refusal = |bytes: &[u8]| Controller::restore(web(""), bytes).unwrap_err();
    let cut_short = refusal(&saved[..saved.len() / 2]);
    assert!(matches!(cut_short, UnreadableModel::Damaged(_)));
    assert_eq!(refusal(&[]), UnreadableModel::Empty);
    let newer = refusal(&[&[200], &saved[1..]].concat());
    assert_eq!(newer, UnreadableModel::UnknownFormat(200));
}

#[test]
fn a_changed_sla_changes_the_next_decision_both_ways() {
    let mut web = Loop::settled(web(""), 10.0);
    let mut replicas_under = |sla| {
        let mut settings = web.controller.settings().clone();
        settings.classes[0].sla = Some(sla);
        web.simulated.set_targets(&settings);
        web.controller.reconfigure(settings);
        web.run(15.0).most()
    };
    let (usual, strict, lax) = (
        replicas_under(Sla::new(8.0, 0.95)),
        replicas_under(Sla::new(8.0, 0.98)),
        replicas_under(Sla::new(30.0, 0.8)),
    );
    assert!(strict > usual && lax < strict, "{usual} {strict} {lax}");
}

#[test]
fn classes_keep_what_they_learnt_when_the_pool_is_reshaped() {
    let mut before = Loop::settled(web(""), 10.0);
    let reshaped = web(
        "startup = \"5m\"\nallocation = \"dedicated\"\nclasses.added = { service_time = \"1s\", sla = { within = \"9s\", probability = 0.9 } }",
    );
    let restored =
        Controller::restore(reshaped.clone(), &before.controller.save(Vec::new())).unwrap();
    before.controller.reconfigure(reshaped);
    for mut controller in [restored, before.controller] {
        let decision = controller.decide(before.simulated.time(), &Context::default());
        assert!(
            decision.groups[1].replicas >= steady_servers(9.0),
            "{decision:?}"
        );
        assert!(controller.outlook(before.simulated.time()).points[0].arrival_rate > 9.0);
    }
}
