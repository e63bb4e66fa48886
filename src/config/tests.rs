use super::*;

const POOL: &str = r#"[pools.web]
concurrency = 4

[pools.web.classes.browse]
service_time = "250ms"
sla = { within = "1s", probability = 0.95 }
"#;

fn refusal(text: &str) -> String {
    Config::parse(text, Path::new("p.toml"))
        .unwrap_err()
        .to_string()
}

#[test]
fn defaults_fill_what_is_not_said() {
    let config = Config::parse(POOL, Path::new("p.toml")).unwrap();
    let web = &config.pools["web"].settings;
    assert_eq!(
        (web.interval, web.stale_after, web.startup),
        (15.0, 60.0, 60.0)
    );
    assert_eq!(
        (web.concurrency, web.min_replicas, web.max_replicas),
        (4, 1, 1_000)
    );
    assert_eq!(web.classes[0].sla, Some(crate::model::Sla::new(1.0, 0.95)));
}

#[test]
fn errors_name_the_file_the_line_the_key_and_the_mend() {
    let cases = [
        (
            "concurrency",
            "concurency",
            "p.toml:2: pools.web.concurency: unknown key; did you mean `concurrency`?",
        ),
        (
            "concurrency = 4",
            "dispatch = \"Random\"",
            "p.toml:2: pools.web.dispatch: unknown value `Random`; did you mean `random`?",
        ),
        (
            "= 4",
            "= \"4\"",
            "p.toml:2: pools.web.concurrency: invalid type: string \"4\"; write a whole number, 0 or more, without quotes",
        ),
        (
            "\"250ms\"",
            "0.25",
            "p.toml:5: pools.web.classes.browse.service_time: a duration needs quotes and a unit, such as \"0.25s\"",
        ),
        (
            "0.95",
            "95",
            "p.toml:6: pools.web.classes.browse.sla.probability: must be above 0 and below 1; write 95% as 0.95",
        ),
        (
            "within = \"1s\", ",
            "",
            "p.toml:6: pools.web.classes.browse.sla: `within` is missing; add it",
        ),
        (
            "concurrency = 4",
            "min_replicas = 9\nmax_replicas = 3",
            "p.toml:2: pools.web.min_replicas: is above max_replicas (3); lower it or raise that",
        ),
        (
            "concurrency = 4",
            "floors = [{ replicas = 2, from = \"9am\", to = \"17:00\" }]",
            "p.toml:2: pools.web.floors.0.from: \"9am\" is not a time of day; write it like \"09:00\"",
        ),
        (
            "[pools.web]",
            "[contol]\n[pools.web]",
            "p.toml:1: contol: unknown key; did you mean `control`?",
        ),
    ];
    for (right, wrong, message) in cases {
        assert_eq!(refusal(&POOL.replacen(right, wrong, 1)), message);
    }
    assert!(refusal(&POOL.replace("= 4", "= ")).starts_with("p.toml:2: "));
    assert!(refusal("").contains("add a [pools.NAME] table"));
}

#[test]
fn settings_that_no_model_covers_are_refused() {
    let sessions =
        "sessions = { think_time = \"9s\", requests_per_session = 5, blocking_probability = 0.01 }";
    let cases = [
        (
            format!("{sessions}\ndispatch = \"random\""),
            "pools.web.dispatch",
        ),
        (
            format!("{sessions}\nadmission.delay_probability = 0.2"),
            "pools.web.sessions",
        ),
        ("admission.hold_time = \"9s\"".to_owned(), "has no target"),
        (
            "groups.fast.classes = [\"browze\"]".to_owned(),
            "did you mean `browse`?",
        ),
        ("allocation = \"mixed\"".to_owned(), "needs groups"),
        (
            "scale_to_zero_after = \"5m\"".to_owned(),
            "set min_replicas = 0",
        ),
        ("time_zone = \"Berlin\"".to_owned(), "Europe/Berlin"),
    ];
    for (keys, expected) in cases {
        let message = refusal(&POOL.replace("concurrency = 4", &keys));
        assert!(message.contains(expected), "{message}");
    }
    assert!(refusal(&POOL.replace("pools.web", "pools.\"a/b\"")).contains("letters, digits"));
}

#[test]
fn a_pasted_file_is_read_or_its_flaw_is_named() {
    let parse = |text: &str| Config::parse(text, Path::new("p.toml")).unwrap();
    for text in [
        POOL.replace(" =", "\u{a0}="),
        POOL.replace("concurrency", "\u{3000}con\u{ad}currency\u{200b}"),
        POOL.replace("250ms", "PT0.25S"),
        format!("```toml\n{POOL}```\n"),
        format!("# it's \"pasted\n  ~~~\r\n{POOL}~~~"),
    ] {
        assert_eq!(parse(&text), parse(POOL), "{text}");
    }
    for (right, wrong, expected) in [
        ("\"250ms\"", "“250ms”", "p.toml:5: `“` (U+201C)"),
        ("= 4", "＝ 4", "p.toml:2: `＝` (U+FF1D)"),
        (" = 4", ": 4", "p.toml:2: this is TOML, not YAML"),
    ] {
        let message = refusal(&POOL.replace(right, wrong));
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn tidying_leaves_strings_alone() {
    let text = "a = \"x\\\"\u{a0}\" # \u{a0}\nb = '''\n```\u{a0}''''\nc = '\u{200b}'\nd = \"\"\n";
    assert!(toml::from_str::<Table>(text).is_ok());
    assert_eq!(pasted::tidied(text), text);
}
