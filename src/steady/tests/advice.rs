//! The advisor, tick by tick.

use super::*;
use crate::model::{Allocation, Scheduling, Strategy};
use crate::simulate::{self, Discipline, Experiment, Service, System};

fn advise(advisor: &mut Advisor, pool: &PoolSettings, rates: &[f64]) -> Allocation {
    let load = Load::configured(pool, rates.iter().copied());
    advisor.allocation(pool, &load, Sizer::default().size(pool, &load).servers)
}

/// Answers on a small budget, which only makes the savings more cautious.
fn answer(advisor: &mut Advisor, thrift: usize) {
    let question = advisor.question().unwrap();
    advisor.accept(question.among(thrift).answer());
}

#[test]
fn one_class_needs_no_question() {
    let mut advisor = Advisor::default();
    let allocation = advise(&mut advisor, &pool(&[(3.0, 0.95)]), &[40.0]);
    assert_eq!((allocation.options.best, allocation.options.pdp), (52, 52));
    assert!(allocation.exact && advisor.question().is_none());
}

#[test]
fn three_classes_get_the_best_groups_at_once() {
    let pool = pool(&[(5.0, 0.8), (3.0, 0.95), (4.0, 0.9)]);
    let allocation = advise(&mut Advisor::default(), &pool, &[5.2, 1.3, 0.7]);
    let options = allocation.options;
    assert_eq!(
        (options.shared, options.dedicated, options.best),
        (14, 13, 12)
    );
    assert_eq!(
        (allocation.strategy, allocation.exact),
        (Strategy::Mixed, true)
    );
    assert_eq!(allocation.priority, ["c01", "c02", "c00"]);
}

#[test]
fn a_short_deadline_comes_first_although_it_is_many_service_times() {
    let mut pool = pool(&[(4.0, 0.95), (0.1, 0.95)]);
    pool.classes[1].service_time = 0.01;
    let allocation = advise(&mut Advisor::default(), &pool, &[5.0, 100.0]);
    assert_eq!(allocation.priority, ["c01", "c00"]);
}

#[test]
fn more_classes_get_them_with_the_answer() {
    let pool = pool(&[(2.0, 0.85), (2.5, 0.9), (5.0, 0.8), (3.0, 0.95)]);
    let rates = [1.1, 1.6, 18.6, 2.3];
    let mut advisor = Advisor::default();
    let before = advise(&mut advisor, &pool, &rates);
    assert_eq!((before.options.best, before.exact), (33, false));
    answer(&mut advisor, 200);
    let after = advise(&mut advisor, &pool, &rates);
    assert_eq!((after.options.best, after.exact), (30, true));

    let nearby = advise(&mut advisor, &pool, &rates.map(|rate| 1.1 * rate));
    assert!(nearby.options.best < nearby.options.shared.min(nearby.options.dedicated));
    assert!(!nearby.exact && advisor.question().is_none());
}

#[test]
fn the_options_move_with_the_callers_figure() {
    let pool = pool(&[(3.0, 0.95), (5.0, 0.8)]);
    let load = Load::configured(&pool, [0.6, 3.6]);
    let allocation = Advisor::default().allocation(&pool, &load, 13);
    let options = allocation.options;
    assert_eq!(
        [options.shared, options.dedicated, options.best, options.hol],
        [13, 11, 11, 13]
    );
    assert_eq!(
        allocation
            .groups
            .iter()
            .map(|group| group.servers)
            .sum::<u32>(),
        11
    );
}

#[test]
fn a_saving_is_taken_only_once_answered_and_holds_at_loads_nearby() {
    let mut pool = PoolSettings {
        scheduling: Scheduling::Hol,
        ..pool(&[(2.5, 0.9), (30.0, 0.8)])
    };
    pool.classes[1].service_time = 4.0;
    let load = |factor: f64| Load::configured(&pool, [4.0 * factor, 6.0 * factor]);
    let mut advisor = Advisor::default();
    advise(&mut advisor, &pool, &[4.0, 6.0]);
    assert_eq!(advisor.saving(&pool, &load(1.0)), 0);
    answer(&mut advisor, 4);

    for factor in [0.85, 1.0, 1.2] {
        let saving = advisor.saving(&pool, &load(factor));
        assert!(saving > 0, "{factor}");
        let classes = vec![
            simulate::SimulatedClass::new(4.0 * factor, Service::exponential(1.0))
                .with_sla(2.5, 0.9),
            simulate::SimulatedClass::new(6.0 * factor, Service::exponential(4.0))
                .with_sla(30.0, 0.8),
        ];
        let system = System {
            discipline: Discipline::Hol(vec![0, 1]),
            ..System::new(classes)
        };
        let servers = Sizer::default().size(&pool, &load(factor)).servers - saving;
        let experiment = Experiment {
            servers,
            admission_limit: None,
            most_requests: 200_000,
            seed: 77,
        };
        let found = experiment.estimate(&system, 0.0).attainment;
        assert!(
            found[0].mean >= 0.9 && found[1].mean >= 0.8,
            "{factor} {found:?}"
        );
    }

    assert_eq!(advisor.saving(&pool, &load(2.0)), 0);
    let mut stricter = pool.clone();
    stricter.classes[1].sla = Some(Sla::new(30.0, 0.99));
    assert_eq!(advisor.saving(&stricter, &load(1.0)), 0);
    let unenforced = PoolSettings {
        scheduling: Scheduling::Fcfs,
        ..pool.clone()
    };
    assert_eq!(advisor.saving(&unenforced, &load(1.0)), 0);
}

#[test]
fn questions_stay_few_however_the_load_jumps() {
    let pool = pool(&[(3.0, 0.95), (5.0, 0.8)]);
    let mut advisor = Advisor::default();
    let mut asked = 0;
    for tick in 0..6_000 {
        let rates = [
            f64::from(1 + tick % 37).powi(2),
            f64::from(1 + tick % 41).powi(2),
        ];
        advise(&mut advisor, &pool, &rates);
        if let Some(question) = advisor.question() {
            asked += 1;
            advisor.accept(question.among(100_000).answer());
        }
    }
    assert!((6..=7).contains(&asked), "{asked}");
}

#[test]
fn a_lost_question_is_asked_again() {
    let pool = pool(&[(3.0, 0.95), (5.0, 0.8)]);
    let mut advisor = Advisor::default();
    let asks = |_: &u32| {
        advise(&mut advisor, &pool, &[0.6, 3.6]);
        advisor.question().is_some()
    };
    assert_eq!((0..300).filter(asks).collect::<Vec<_>>(), [0, 240]);
}
