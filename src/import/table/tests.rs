use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;

fn is_known(name: &str) -> bool {
    ["time", "n"].contains(&key(name).as_str())
}

fn numbers(text: &str, whole: bool, decimal: Option<Decimal>) -> Result<Vec<f64>, TableError> {
    let notes = &mut Notes::default();
    let table = Table::parse(text, &is_known, notes)?;
    let mut column = NumberColumn::new(&table, table.column("n", "--column")?, decimal);
    table.for_each_row(notes, |row| {
        column.push(row, |unit| unit.is_empty().then_some(1.0))
    })?;
    column.finish(whole, notes)
}

fn times(cells: &[&str], order: Option<DateOrder>) -> Result<Vec<f64>, TableError> {
    let rows: String = cells.iter().map(|cell| format!("{cell};1\n")).collect();
    let (text, notes) = (format!("time;n\n{rows}"), &mut Notes::default());
    let options = TimeOptions {
        zone: TimeZone::UTC,
        zone_given: false,
        order,
        decimal: None,
        unit: None,
        seconds_are_usual: true,
        counting: None,
    };
    Ok(Table::parse(&text, &is_known, notes)?
        .times(0, &options, notes)?
        .seconds)
}

#[test]
fn every_dialect_gives_the_same_numbers() {
    for text in [
        "time,n\n1,1234.5\n2,7",
        "time,n\r1,\"1,234.5\"\r2,7\r",
        "TIME;N;\r\n1;1.234,5;\r\n;;\r\n2;7;\r\n",
        "sep=|\ntime|n\n1|1 234,5\n2|7\n",
        "time\tn\n1\t1'234.5\n   \n2\t7.0\n",
        "\"time\", \"n\"\n\"1\", \"1,234.5\"\n\"2\", \"7\"\n",
        "Report, March\nVersion,2\n\ntime,x,n\n1,a,1.2345E+03\n# note\n2,b,7\nTotal,,1241.5\n",
        "Details,Values\ntime,n\n1,1234.5\ntime,n\n2,7\n",
        "```csv\ntime,n,text\n1,1234.5,\"a;\n\"\"b\"\"\"\n2,7,c;d\n```\n",
    ] {
        assert_eq!(
            numbers(text, false, None),
            Ok(vec![1234.5, 7.0]),
            "{text:?}"
        );
    }
}

#[test]
fn a_lone_mark_is_settled_by_other_numbers_or_the_flag() {
    let first = |text, whole, decimal| numbers(text, whole, decimal).map(|values| values[0]);
    assert_eq!(first("time;n\n1;1.234\n2;0.5", true, None), Ok(1.234));
    assert_eq!(
        first("time;n\n1;1.234\n2;1.234.567", false, None),
        Ok(1234.0)
    );
    assert_eq!(first("time;n;x\n1;1.234;2,5", false, None), Ok(1234.0));
    assert_eq!(first("time;n\n1;1.234", true, None), Ok(1234.0));
    assert_eq!(first("time,n\n1,\"1,234\"", true, None), Ok(1234.0));
    assert_eq!(first("time,n\n1,1.234", false, None), Ok(1.234));
    assert_eq!(
        first("time;n\n1;1.234", false, Some(Decimal::Point)),
        Ok(1.234)
    );
    assert!(
        first("time;n\n1;1.234", false, None)
            .unwrap_err()
            .to_string()
            .contains("--decimal")
    );
}

#[test]
fn damage_is_reported_with_its_line() {
    for (text, expected) in [
        ("time,n\n1,5\n2,about 7\n3,5", "line 3: \"about 7\""),
        ("time,n\n1,x\n2,7\n3,5", "line 2: \"x\""),
        ("time,n\n1,5\n2,1,234\n3,5", "line 3 has 3 cells"),
        ("time,n,x\n1,5,a\n2,7,\"b\n3,5,c", "line 3: a quote"),
        ("time,n,x\n1,5,\"a\n2,7,\"b\"\n3,5,c", "line 2: a quote"),
        (
            "time;n\n1;0.5\n2;0,5",
            "line 3: \"0,5\" in column \"n\" needs a decimal comma",
        ),
        ("time,n\n1,5\n2,-5", "negative"),
        ("time,n\n1,5\n2,1e999", "not a number"),
        ("time,n\n", "no row"),
        ("\n\n", "empty"),
    ] {
        let error = numbers(text, false, None).unwrap_err().to_string();
        assert!(error.contains(expected), "{text:?}: {error}");
    }
}

#[test]
fn every_spelling_gives_the_same_instant() {
    // date -u -d '2024-01-31 15:04:00' +%s
    let expected = Ok(vec![1_706_713_440.0]);
    for cell in [
        "2024-01-31T15:04:00Z",
        "2024-01-31 15:04",
        "2024-01-31t20:34:00.000+05:30",
        "2024-01-31 10:04:00,0 -0500",
        "2024-01-31T16:04:00+01:00[Europe/Berlin]",
        "2024/01/31 16:04:00 CET",
        "31.01.2024 15:04:00",
        "31/01/24 15:04",
        "1/31/2024 3:04:00 PM",
        "31 Jan 2024 15:04 UTC",
        "31-Jan-24 15:04",
        "January 31st, 2024 at 3:04 p.m.",
        "Jan 31, 2024 @ 15:04:00.000",
        "Wed, 31 Jan 2024 15:04:00 GMT",
        "Wed Jan 31 15:04:00 UTC 2024",
        "Wed Jan 31 2024 17:04:00 GMT+0200 (Eastern European Standard Time)",
        "[31/Jan/2024:08:04:00 -0700]",
        "2024年1月31日 15:04",
        "20240131T150400Z",
        "202401311504",
        "1706713440",
        "1706713440000",
        "1706713440000000000",
        "45322,6277777778",
    ] {
        assert_eq!(times(&[cell], None), expected, "{cell}");
    }
    assert_eq!(
        times(&["1/31/2024 12:00 AM"], None),
        times(&["2024-01-30 24:00"], None)
    );
}

#[test]
fn day_or_month_first_is_never_guessed() {
    let (first_of_february, second_of_january) = (1_706_745_600.0, 1_704_153_600.0);
    assert!(
        times(&["01/02/2024", "02/02/2024"], None)
            .unwrap_err()
            .to_string()
            .contains("--date-order")
    );
    assert_eq!(
        times(&["01/02/2024", "13/02/2024"], None).unwrap()[0],
        first_of_february
    );
    assert_eq!(
        times(&["01/02/2024", "01/13/2024"], None).unwrap()[0],
        second_of_january
    );
    assert_eq!(
        times(&["01/02/2024"], Some(DateOrder::Mdy)),
        Ok(vec![second_of_january])
    );
    assert!(
        times(&["13/01/2024", "01/13/2024"], None)
            .unwrap_err()
            .to_string()
            .contains("line 3")
    );
    assert!(
        times(&["2024-02-30 00:00"], None)
            .unwrap_err()
            .to_string()
            .contains("calendar")
    );
    assert!(
        times(&["2024-02-01 00:00 IST"], None)
            .unwrap_err()
            .to_string()
            .contains("--time-zone")
    );
}

proptest! {
    #![proptest_config(crate::property::seeded())]

    #[test]
    fn grouped_numbers_read_back(whole in 0u64..10_000_000_000, cents in 0u64..100, style in 0usize..4) {
        let (group, point) = [(",", "."), (".", ","), ("\u{a0}", ","), ("'", ".")][style];
        let mut digits = whole.to_string();
        for at in (1..digits.len()).rev().skip(2).step_by(3) {
            digits.insert_str(at, group);
        }
        let read = numbers(&format!("time;n\n1;{digits}{point}{cents:02}"), false, None);
        prop_assert_eq!(read, Ok(vec![(whole * 100 + cents) as f64 / 100.0]));
    }
}
