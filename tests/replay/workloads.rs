//! Workload files, as people save them.

use std::fs;

use crate::folder::{Folder, number};
use crate::process::{assert_says, refusal};

const VERSION_1: &str = include_str!("fixtures/workload-v1.jsonl");

#[test]
fn a_stored_workload_runs_from_another_folder_however_it_was_saved() {
    let folder = Folder::tiny();
    fs::create_dir(folder.path("runs")).unwrap();
    for file in ["one.npy", "inputs.npy"] {
        fs::rename(folder.path(file), folder.path("runs").join(file)).unwrap();
    }
    let windows = format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [Vec::from(VERSION_1), utf16] {
        folder.write("runs/workload.jsonl", saved);
        let (report, _) = folder.replay("--local . --workload runs/workload.jsonl", 0);
        assert_eq!([&report["queries"], &report["failed"]], [14, 0]);
        assert!(number(&report, "/seconds/sending") >= 0.3);
    }
}

#[test]
fn labels_follow_the_order_of_the_lines_and_not_of_the_times() {
    let folder = Folder::tiny();
    let lines = r#"{"at_ms": 50, "inputs": ["inputs.npy"]}
                   {"at_ms": 0, "inputs": ["one.npy"]}"#;
    folder.write("w.jsonl", lines);
    let labels = folder.read("labels.txt");
    folder.write("labels.txt", format!("{labels}{}", &labels[..1]));
    let (report, _) = folder.replay("--local . --workload w.jsonl --labels labels.txt", 0);
    assert_eq!(report["accuracy"], 10.0 / 11.0);
}

#[test]
fn a_missing_input_is_named_with_its_line() {
    let folder = Folder::tiny();
    folder.write("w.jsonl", VERSION_1.replace("inputs.npy", "gone.png"));
    let message = refusal(&mut folder.twinfer("replay --local . --workload w.jsonl"));
    assert_says(&message, "w.jsonl, line 3");
    assert_says(&message, "gone.png");
}
