//! The offline work is counted, however short the run.

use serde_json::Value;

use crate::folder::{Folder, list, number};
use crate::process::succeed;

#[test]
fn inspect_predicts_the_bytes_that_replay_measures() {
    let folder = Folder::wide();
    let predicted: Value =
        serde_json::from_str(&succeed(&mut folder.twinfer("inspect . --json"))).unwrap();
    for queries in [1, 20, 500] {
        let (report, _) = folder.replay(&format!("--local . inputs.npy --queries {queries}"), 0);
        for part in ["online", "offline"] {
            let measured = number(&report, &format!("/bytes_per_query/{part}"));
            let ratio = measured / number(&predicted, &format!("/total/{part}_bytes"));
            assert!(
                (0.95..=1.05).contains(&ratio),
                "{queries} queries, {part}: {ratio}"
            );
        }

        // Even a run that lived on its stock is charged for every stage's offline work.
        let stages = list(&report, "stages").iter();
        let offline: f64 = stages
            .map(|s| number(s, "/cpu_seconds_per_query/offline"))
            .sum();
        assert!(offline > 0.0 && number(&report, "/cpu_seconds_per_query") > offline);
    }
}

#[test]
fn the_stages_bytes_add_up_to_what_crossed_the_link() {
    // With nothing made ahead, the link carries these queries' bytes and no others'.
    let (report, _) = Folder::wide().replay("--local . inputs.npy --sync", 0);
    let both = |key| number(&report[key], "/online") + number(&report[key], "/offline");
    let ratio = both("link_bytes") / (10.0 * both("bytes_per_query"));
    assert!((1.0..1.02).contains(&ratio), "{ratio}");
}

#[test]
fn stock_made_ahead_does_not_beat_a_slow_link() {
    let (report, _) = Folder::tiny().replay("--local . inputs.npy --bandwidth 100", 0);
    let bytes =
        number(&report, "/bytes_per_query/online") + number(&report, "/bytes_per_query/offline");
    let megabits_both_ways = number(&report, "/queries_per_second") * bytes * 8e-6;
    assert!(megabits_both_ways <= 2.0 * 100.0, "{megabits_both_ways}");
}
