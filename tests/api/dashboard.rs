//! The dashboard, in a real browser.

use serde_json::json;

use crate::SLA;
use crate::access::guarded_daemon;
use crate::browser::{Browser, END, ENTER, SELECT_ALL};
use crate::common::{Daemon, wait_until};

const NO_ERRORS: [&str; 0] = [];

#[test]
fn the_page_comes_with_a_strict_policy() {
    let page = Daemon::start(crate::TWO_POOLS).get("/");
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
    assert_eq!(page.headers["content-type"], "text/html; charset=utf-8");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn changing_an_sla_in_the_demo_changes_the_decision() {
    let demo = Daemon::demo(&[]);
    let browser = Browser::open(&demo.url);
    browser.click("a[href='#pool=web']");
    browser.wait_for("#log", "replicas");
    browser.wait_for(".chart", "PDP priority");
    browser.type_in(".plot", END);
    browser.wait_for(".tip", "Forecast");

    // Service alone takes longer than this, which no other SLA of the demo would make it say.
    let is_unreachable = |reason: &&serde_json::Value| reason["code"] == "sla_unreachable";
    browser.click("button[name=sla][value=browse]");
    browser.wait_for(".preview", "no change");
    browser.type_in("#sla [name=within]", &format!("{SELECT_ALL}20ms"));
    browser.wait_for(".preview .warn", "browse");
    assert_ne!(demo.get(SLA).ok()["within"], 0.02);
    assert!(!browser.text(".banner").contains("20 ms"));
    browser.type_in("#sla [name=within]", ENTER);
    browser.wait_for(".classes", "within 20 ms");
    demo.decision("web", |decision| {
        decision["reasons"]
            .as_array()
            .unwrap()
            .iter()
            .any(|reason| is_unreachable(&reason))
    });
    browser.wait_for(".banner", "20 ms");
    browser.wait_for("#log", "20 ms");

    browser.click("button[name=pin]");
    browser.type_in("#override [name=ttl]", &format!("{SELECT_ALL}7d"));
    browser.type_in(
        "#override [name=replicas]",
        &format!("{SELECT_ALL}37{ENTER}"),
    );
    browser.wait_for("h3", "Why 37 replicas");
    browser.click("button[name=resume]");
    wait_until("the pin to end", || {
        demo.get("/v1/pools/web").ok()["override"].is_null()
    });

    browser.click("#demo [value=metrics_outage]");
    browser.wait_for(".title", "No fresh data");

    browser.become_phone();
    wait_until("the page to fit a phone", || {
        browser.evaluate("document.documentElement.scrollWidth") == 360
    });
    assert_eq!(browser.console(), NO_ERRORS);
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn it_signs_in_shows_text_as_text_and_says_when_the_daemon_is_gone() {
    let mut daemon = guarded_daemon("");
    daemon.token = Some("admin-s3cret".into());
    let markup = "<b id=\"injected\">&amp;</b>";
    daemon
        .put(
            "/v1/pools/web/override",
            &json!({"mode": "pause", "ttl": "1h", "reason": markup}),
        )
        .ok();

    let browser = Browser::open(&format!("{}/#pool=web", daemon.url));
    browser.type_in("#sign-in input", &format!("wrong{ENTER}"));
    browser.wait_for("#sign-in .error", "none of the daemon's token files");
    browser.type_in("#sign-in input", &format!("read-s3cret{ENTER}"));
    browser.wait_for(".banner", markup);
    assert_eq!(browser.text("#injected, [name=resume], [name=sla]"), "");

    browser.click("#account");
    browser.type_in("#sign-in input", &format!("admin-s3cret{ENTER}"));
    browser.click("button[name=sla]");
    daemon
        .put(SLA, &json!({"within": 3, "probability": 0.9}))
        .ok();
    browser.type_in("#sla [name=within]", &format!("{SELECT_ALL}2s{ENTER}"));
    browser.wait_for("#sla .error", "it is now 90% within 3 s");
    browser.click("#sla [name=save]");
    browser.wait_for(".classes", "95% within 2 s");
    let mut errors = browser.console();
    errors.retain(|error| !error.contains("status of 401") && !error.contains("status of 412"));
    assert_eq!(errors, NO_ERRORS);

    daemon.kill();
    browser.wait_for("#banners", "The daemon does not answer.");
    browser.wait_for("#pulse", "Offline");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_thousand_pools_are_paged_and_searched() {
    let class =
        "classes.all = { service_time = '10ms', sla = { within = '1s', probability = 0.95 } }";
    let pools: String = (0..1000)
        .map(|n| format!("[pools.p{n:03}]\n{class}\n"))
        .collect();
    let daemon = Daemon::start(&pools);
    let browser = Browser::open(&daemon.url);
    browser.wait_for("main", "1 to 50 of 1,000 pools");
    browser.click("main button[value='50']");
    browser.wait_for("main", "51 to 100 of 1,000 pools");
    browser.type_in("[type=search]", "P777");
    wait_until("one pool to be left", || browser.text("tbody th") == "p777");
    assert_eq!(browser.console(), NO_ERRORS);
}
