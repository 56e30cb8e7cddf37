//! Two server processes give the clear run's answer bit for bit, or the same refusal.

use serde_json::Value;

use crate::workbench::{DIGIT_BYTES, Workbench, digits, pixel_array};

/// Shares `network`, and predicts one real digit of each class both ways.
fn ten_digits(network: &str, flags: &str) -> Vec<Value> {
    let bench = Workbench::new();
    bench.succeed(&format!(
        "share {network}.onnx --calibrate digits.idx --out model {flags}"
    ));
    bench.write("ten.npy", pixel_array(&digits(10)));
    let rows = bench.predict_both_ways("ten.npy").expect_status(0).rows();
    assert_eq!(rows.len(), 10);
    let right = (0..10)
        .filter(|&digit| rows[digit]["label"] == digit)
        .count();
    assert!(right >= 9, "{rows:?}");
    assert_eq!(bench.list("tmp"), [""; 0]);
    rows
}

fn scores_are_exact(network: &str) {
    for row in ten_digits(network, "") {
        assert_eq!(row["scores"].as_array().unwrap().len(), 10);
    }
}

#[test]
fn net1() {
    scores_are_exact("net1");
}

#[test]
fn net2() {
    scores_are_exact("net2");
}

#[test]
fn net3() {
    scores_are_exact("net3");
}

#[test]
fn net4() {
    scores_are_exact("net4");
}

#[test]
fn net4_with_max_pooling() {
    scores_are_exact("net4-max");
}

#[test]
fn revealing_the_label_gives_no_scores() {
    for row in ten_digits("net2", "--reveal label") {
        assert_eq!(row.get("scores"), None);
    }
}

#[test]
fn an_overflow_is_refused_and_its_neighbours_are_right() {
    for reveal in ["scores", "label"] {
        let bench = Workbench::new();
        let faint: Vec<u8> = digits(60).iter().map(|pixel| pixel / 16).collect();
        bench.write("faint.npy", pixel_array(&faint));
        bench.succeed(&format!(
            "share net2.onnx --calibrate faint.npy --out model --headroom 1.5 --reveal {reveal}"
        ));
        let mut batch = faint[..5 * DIGIT_BYTES].to_vec();
        batch[2 * DIGIT_BYTES..][..DIGIT_BYTES].copy_from_slice(&digits(1));
        bench.write("batch.npy", pixel_array(&batch));

        let rows = bench.predict_both_ways("batch.npy").expect_status(1).rows();
        let alone = bench
            .succeed("predict --clear model --json faint.npy")
            .rows();
        assert!(rows[2]["error"].as_str().unwrap().contains("overflow"));
        assert_eq!((rows[2].get("label"), rows[2].get("scores")), (None, None));
        for index in [0, 1, 3, 4] {
            assert_eq!(rows[index]["label"], alone[index]["label"]);
            assert_eq!(rows[index]["scores"], alone[index]["scores"]);
        }
    }
}

#[test]
fn more_inputs_than_the_servers_admit_come_back_in_order() {
    let bench = Workbench::with_model("");
    let outcome = bench.predict_both_ways(&"digits.idx ".repeat(10));
    let names = outcome.expect_status(0).column("input");
    let expected = (0..600).map(|index| format!("digits.idx[{}]", index % 60));
    assert_eq!(names, expected.collect::<Vec<_>>());
}
