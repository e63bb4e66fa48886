//! Series as monitoring tools and load tests export them.

use super::*;

fn first_class(text: &str, flags: &str) -> Vec<f64> {
    counts(
        &read(text, flags).unwrap_or_else(|error| panic!("{text}: {error}")),
        0,
    )
}

#[test]
fn a_counter_that_never_moves_is_still_a_counter() {
    let header = r#""hits_total{code=""200""}","hits_total{code=""500""}""#;
    let text = minutes(
        header,
        &["900,70", "910,70", "930,70", "960,71", "5,0", "9,0", "11,0"],
    );
    assert_eq!(
        first_class(&text, "--column all"),
        [10.0, 20.0, 31.0, 5.0, 4.0, 2.0]
    );
    let flat = minutes(header, &["900,70"; 4]);
    assert_refused(read(&flat, "--column 3"), "--unit counter");
    assert_eq!(first_class(&flat, "--column 3 --unit counter"), [0.0; 3]);
}

#[test]
fn a_series_named_like_a_requests_detail_is_not_taken_for_a_log() {
    let query = minutes("sum(rate(hits[1m])) by (code)", &["2"; 5]);
    assert_eq!(first_class(&query, ""), [120.0; 5]);
    let named = minutes("login endpoint", &["2"; 5]);
    assert_refused(read(&named, ""), "--column");
    assert_eq!(first_class(&named, "--column 2"), [2.0; 5]);
    let two = minutes("by path,by code", &["2,3"; 5]);
    assert_eq!(first_class(&two, "--column 3"), [3.0; 5]);
}

#[test]
fn a_total_beside_its_parts_counts_once() {
    let wide = minutes("a,b,Total", &["1,3,4", "2,6,8"]);
    let long = "time,host,code,requests\n60,a,200,1\n60,a,500,1\n60,b,200,2\n120,a,200,4\n120,a,500,0\n120,b,200,4";
    assert_eq!(first_class(&wide, "--column all"), [4.0, 8.0]);
    assert_eq!(first_class(long, ""), [4.0, 8.0]);
    assert_eq!(
        first_class(
            &format!(
                "{long}\n60,All,,4\n120,All,,8\n{}",
                "120,b,200,4\n".repeat(4)
            ),
            ""
        ),
        [4.0, 8.0]
    );
    let by_class = minutes("browse,pay,Total", &["1,3,4", "2,6,8"]);
    let trace = read_for(&["browse", "pay"], &by_class, "--column all").unwrap();
    assert_eq!(trace.summary.requests, 12.0);
}

#[test]
fn locusts_history_gives_its_running_total() {
    // Its rate lags behind the total, as a mean over ten seconds does.
    let history = |totals: [usize; 4]| {
        let second = |(second, total): (usize, &usize)| {
            let time = 1_700_000_000 + second;
            let part = total / 2;
            format!(
                "{time},9,GET,/a,0.5,0,N/A,{part}\n{time},9,POST,/a,0.5,0,N/A,{part}\n{time},9,,Aggregated,1.0,0,N/A,{total}\n"
            )
        };
        let rows: String = totals.iter().enumerate().map(second).collect();
        format!(
            "Timestamp,User Count,Type,Name,Requests/s,Failures/s,50%,Total Request Count\n{rows}"
        )
    };
    for flags in [
        "",
        "--column all",
        "--class-column Name --column all",
        "--column /a",
    ] {
        assert_eq!(
            first_class(&history([2, 6, 12, 20]), flags),
            [2.0, 4.0, 6.0, 8.0],
            "{flags}"
        );
    }
    assert_eq!(
        first_class(&history([900, 904, 910, 2]), ""),
        [4.0, 6.0, 2.0]
    );
    assert_eq!(
        first_class(&history([2, 6, 12, 20]), "--column Requests/s"),
        [1.0; 4]
    );
    let summary = "Type,Name,Request Count,Requests/s,Failures/s\nGET,/a,5,1.5,0";
    assert_refused(read(summary, ""), "_stats_history.csv");
}

#[test]
fn completions_stand_in_for_arrivals() {
    let observation = |minute, figures| {
        format!(
            r#"{{"time":"2024-01-01T00:0{minute}:00Z","pool":"web","window":60,"classes":{{"browse":{{{figures}}}}}}}"#
        )
    };
    for text in [
        minutes(
            "window,cpu,completion_rate,error_rate,queued",
            &["60,3,1,0.5,7", "60,3,2,0.5,7"],
        ),
        minutes("browse.completion_rate,browse.error_rate", &["1,1", "2,1"]),
        minutes("arrival_rate,completion_rate", &["1,9", ",2"]),
        observation(1, r#""arrival_rate":1,"completion_rate":9"#)
            + &observation(2, r#""completion_rate":2"#),
    ] {
        let trace = read(&text, "").unwrap();
        assert_eq!(counts(&trace, 0), [60.0, 120.0], "{text}");
        assert!(trace.summary.to_string().contains("overload"), "{text}");
    }
    assert_refused(
        read(&minutes("error_rate", &["1"; 5]), ""),
        "no column of traffic",
    );
}

#[test]
fn json_records_may_be_steps() {
    let lines = "{\"t\":\"2024-01-01 00:00\",\"count\":5}\n{\"t\":\"2024-01-01 00:01\",\"count\":null}\n{\"t\":\"2024-01-01 00:02\",\"count\":7}";
    for text in [lines.to_owned(), format!("[{}]", lines.replace('\n', ","))] {
        assert_eq!(first_class(&text, ""), [5.0, -1.0, 7.0]);
    }
    let cut_short = "{\n\"Datapoints\": [\n{\"Timestamp\": 1704067200, \"Sum\": 5},\n{\"Timestamp\": 1704067260, \"Sum\": 5},\n";
    assert_refused(read(cut_short, ""), "cut short");
}

#[test]
fn datadog_replies() {
    let reply = |function: &str| {
        let series = |host| {
            format!(
                r#"{{"metric":"trace.flask.request.hits","scope":"env:a,host:{host}","unit":null,"interval":20,"expression":"sum:trace.flask.request.hits{{host:{host}}}{function}",
            "pointlist":[[1700000000000.0,3.0],[1700000040000.0,null],[1700000080000.0,1.0]]}}"#
            )
        };
        format!(
            r#"{{"status":"ok","from_date":1700000000000,"series":[{},{}]}}"#,
            series("a"),
            series("b")
        )
    };
    assert_eq!(
        first_class(&reply(".as_count()"), ""),
        [6.0, -1.0, -1.0, -1.0, 2.0]
    );
    assert_eq!(
        first_class(&reply(".as_rate()"), "--column host=a"),
        [60.0, -1.0, -1.0, -1.0, 20.0]
    );
    assert_refused(read(&reply(""), ""), ".as_count()");
    let second_version = r#"{"data":{"type":"timeseries_response","attributes":{"series":[{"group_tags":[],"query_index":0,"unit":[{"name":"hit"},null]}],
        "times":[1700000000000,1700000060000],"values":[[4,5]]}}}"#;
    assert_refused(read(second_version, ""), "--unit count");
    assert_eq!(first_class(second_version, "--unit count"), [4.0, 5.0]);
    assert_refused(read(r#"{"errors":["Forbidden"]}"#, ""), "Forbidden");
    assert_refused(
        read(r#"{"res_type":"time_series","series":[]}"#, ""),
        "no series",
    );
}

#[test]
fn azure_monitor_replies() {
    let metric = |name: &str, unit: &str, statistic: &str| {
        let series = |instance| {
            format!(
                r#"{{"metadatavalues":[{{"name":{{"value":"instance"}},"value":"{instance}"}}],"data":[
            {{"timeStamp":"2024-01-01T00:00:00Z","minimum":null,"{statistic}":2}},{{"timeStamp":"2024-01-01T00:01:00Z"}},
            {{"timeStamp":"2024-01-01T00:02:00+00:00","{statistic}":3}}]}}"#
            )
        };
        format!(
            r#"{{"name":{{"value":"{name}"}},"unit":"{unit}","errorCode":"Success","timeseries":[{},{}]}}"#,
            series("a"),
            series("b")
        )
    };
    let reply = |metrics: &str| format!(r#"{{"interval":"PT1M","value":[{metrics}]}}"#);
    let requests = metric("Requests", "Count", "total");
    for text in [
        reply(&format!(
            "{},{requests}",
            metric("Replicas", "Count", "maximum")
        )),
        reply(&metric("requests/count", "Count", "count")),
        format!(r#"{{"values":[{}]}}"#, reply(&requests)),
        format!("// From the portal\n[{requests}]"),
    ] {
        assert_eq!(first_class(&text, "--column all"), [4.0, -1.0, 6.0]);
    }
    assert_eq!(first_class(&reply(&requests), ""), [4.0, -1.0, 6.0]);
    let rate = reply(&metric("RequestsPerSecond", "CountPerSecond", "average"));
    assert_eq!(first_class(&rate, ""), [240.0, -1.0, 360.0]);
    assert_refused(
        read(&reply(&metric("Requests", "Count", "average")), ""),
        "--aggregation Total",
    );
    assert_refused(
        read(&reply(&requests.replace("Success", "Throttled")), ""),
        "Throttled",
    );
    assert_refused(
        read(r#"{"error":{"code":"A","message":"No access"}}"#, ""),
        "No access",
    );
}
