//! `provisiond place`, run as a user runs it.
#![cfg(test)]

use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

const HOSTS: &str = "id,cpu,memory,bandwidth\nh1,8,16,100\nh2,8,16,100\n";
const VMS: &str = "id,cpu,memory,bandwidth,start,end\na,4,4,10,0,3600\nb,4,4,10,0,3600\n<b>huge</b>,9,4,10,0,60\n";
const FILES: &str = "--hosts hosts.csv --vms vms.csv";

fn folder(vms: &[u8]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("hosts.csv"), HOSTS).unwrap();
    std::fs::write(folder.path().join("vms.csv"), vms).unwrap();
    folder
}

fn place(folder: &TempDir, flags: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_provisiond"));
    command
        .current_dir(folder)
        .arg("place")
        .args(flags.split(' '))
        .output()
        .unwrap()
}

fn reply(folder: &TempDir, flags: &str) -> Value {
    let output = place(folder, &format!("{flags} --json"));
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn json_has_each_vms_host_or_null() {
    let folder = folder(VMS.as_bytes());
    let packed = reply(&folder, &format!("{FILES} --policy mbfd"));
    assert_eq!(
        packed["assignments"],
        json!({"a": "h1", "b": "h1", "<b>huge</b>": null})
    );
    assert_eq!(packed["unplaced"], json!({"<b>huge</b>": "too_large"}));
    assert_eq!(packed["scores"]["energy_kwh"], 0.3);
    let all = reply(&folder, &format!("{FILES} --policy all"));
    assert_eq!(all["policies"]["mbfd"], packed);
    assert_eq!(all["policies"]["round-robin"]["assignments"]["b"], "h2");
    assert_eq!(all["policies"].as_object().unwrap().len(), 9);
}

#[test]
fn a_file_saved_by_excel_gives_the_same_answer() {
    let text = format!("\u{feff}{}", VMS.replace(',', "\t").replace('\n', "\r\n"));
    let saved: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(
        reply(&folder(&saved), FILES),
        reply(&folder(VMS.as_bytes()), FILES)
    );
}

#[test]
fn the_table_and_the_report_name_what_was_left_out() {
    let folder = folder(VMS.as_bytes());
    let table =
        String::from_utf8(place(&folder, &format!("{FILES} --report out.html")).stdout).unwrap();
    let report = std::fs::read_to_string(folder.path().join("out.html")).unwrap();
    for text in [&table, &report] {
        assert!(
            text.contains("3 VMs on 2 hosts over 1 hour")
                && text.contains("too large for every host: 1 VM")
        );
    }
    assert!(report.contains("&lt;b&gt;huge") && !report.contains("<b>huge"));
}

#[test]
fn a_generated_workload_repeats_with_its_seed() {
    let folder = folder(b"");
    let flags = "--generate-hosts 6 --generate-vms 80 --data-centres 2 --when-full queue --migrate consolidate --policy random --seed";
    let [first, again, other] = [1, 1, 2].map(|seed| reply(&folder, &format!("{flags} {seed}")));
    assert!(first == again && first != other);
    assert_eq!(first["data_centres"].as_object().unwrap().len(), 2);
}

#[test]
fn wrong_input_exits_with_2_and_overwrites_nothing() {
    let folder = folder(VMS.replace("b,4", "b,four").as_bytes());
    for (flags, cause) in [
        (FILES, "vms.csv: line 3: \"four\""),
        (
            "--hosts absent.csv --generate-vms 5",
            "absent.csv: cannot be read",
        ),
        (
            "--hosts hosts.csv --generate-vms 99999999999",
            "--generate-vms: must be from 1",
        ),
        (
            "--hosts hosts.csv --generate-vms 5 --policy best",
            "round-robin",
        ),
        (
            "--hosts hosts.csv --generate-vms 5 --report ./hosts.csv",
            "overwrite",
        ),
    ] {
        let output = place(&folder, flags);
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(2), 0),
            "{flags}"
        );
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
    assert_eq!(
        std::fs::read_to_string(folder.path().join("hosts.csv")).unwrap(),
        HOSTS
    );
}
