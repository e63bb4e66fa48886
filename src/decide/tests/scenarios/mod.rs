//! Plays each file in `tests/scenarios/`, checks what it expects, and compares the decisions with
//! those saved beside it. `docs/architecture.md` says how to write and renew them.

mod script;
mod transcript;

use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::*;
use script::{Scenario, Step};

const RENEW: &str = "PROVISIOND_RENEW";
/// Plays only the files whose names contain its value.
const ONLY: &str = "PROVISIOND_SCENARIO";

#[test]
fn every_scenario_meets_its_expectations_and_decides_as_saved() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenarios");
    let only = std::env::var(ONLY).unwrap_or_default();
    let is_wanted = |path: &PathBuf| {
        path.extension().is_some_and(|ending| ending == "toml")
            && path.file_stem().unwrap().to_string_lossy().contains(&only)
    };
    let entries = fs::read_dir(folder).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> = paths.filter(is_wanted).collect();
    assert!(!files.is_empty(), "no scenario was found");
    let faults: Vec<String> = files.par_iter().flat_map(|file| check(file)).collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

fn check(file: &Path) -> Vec<String> {
    let name = file.file_stem().unwrap().to_string_lossy();
    let scenario: Scenario = toml::from_str(&fs::read_to_string(file).unwrap())
        .unwrap_or_else(|error| panic!("{name}: {error}"));
    let (transcript, mut faults) = play(scenario);
    let saved_at = file.with_extension("txt");
    let saved = fs::read_to_string(&saved_at).unwrap_or_default();
    if std::env::var_os(RENEW).is_some() {
        fs::write(saved_at, transcript).unwrap();
    } else if saved != transcript {
        let mut lines = saved.lines().zip(transcript.lines());
        let (was, is) = lines.find(|(was, is)| was != is).unwrap_or_default();
        faults.push(format!(
            "the decisions changed; if that is meant, set {RENEW}=1 and read the diff\n  was: {was}\n  now: {is}"
        ));
    }
    let named = |fault| format!("{name}: {fault}");
    faults.into_iter().map(named).collect()
}

/// The transcript, and the expectations that were not met.
fn play(scenario: Scenario) -> (String, Vec<String>) {
    let mut rates = scenario.steps[0].rates.clone().unwrap();
    let mut web = Loop::new(scenario.settings(None), &rates);
    if let Some(ready) = scenario.ready {
        for group in &mut web.simulated.parts {
            group.set_ready(ready);
        }
    }
    let (mut text, mut faults) = (String::new(), Vec::new());
    for step in &scenario.steps {
        prepare(&mut web, step, &scenario);
        let from = step.rates.clone().unwrap_or(rates);
        rates = step.ramp_to.clone().unwrap_or(from.clone());
        let (began, length) = (web.simulated.elapsed(), step.length.0);
        let stretch = web.drive(length, |simulated| {
            let done = (simulated.elapsed() - began) / length;
            let between = |(from, to): (&f64, &f64)| from + (to - from) * done;
            let now: Vec<f64> = from.iter().zip(&rates).map(between).collect();
            simulated.set_rates(&now);
        });
        text += &transcript::of(step, &stretch);
        let in_step = |fault| format!("in {:?}, {fault}", step.name);
        faults.extend(step.expect.unmet(&stretch).into_iter().map(in_step));
    }
    (text, faults)
}

/// Changes the world, the daemon's context and the source as the step says.
fn prepare(web: &mut Loop, step: &Step, scenario: &Scenario) {
    if let Some(changes) = &step.reload {
        let settings = scenario.settings(Some(changes));
        for (index, class) in settings.classes.iter().enumerate() {
            if let Some(sla) = class.sla {
                web.simulated.set_sla(index, sla);
            }
        }
        web.controller.reconfigure(settings);
    }
    if step.restart {
        let saved = web.controller.save(Vec::new());
        web.controller = Controller::restore(web.controller.settings().clone(), &saved).unwrap();
    }
    if let Some(mean) = step.service_time {
        let service = crate::simulate::Service::with_cv(mean.0, 1.0);
        web.simulated.set_service(0, service);
    }
    for group in &mut web.simulated.parts {
        if let Some(startup) = step.startup {
            group.settings.startup = startup.0;
        }
    }
    web.context = step.context.clone();
    let (mut source, mut tick) = (scenario.source.clone(), 0);
    source.extend(step.source.clone());
    let lose_every = step.lose_every;
    web.tamper = Box::new(move |observation| {
        tick += 1;
        script::distort(observation, &source);
        lose_every.is_none_or(|every| tick % every != 0)
    });
}
