//! `share` and `inspect`: what is written, what is left alone, and what is refused.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::samples::npy;
use crate::workbench::{Workbench, digits, pixel_array};

const SHARE: &str = "share net2.onnx --calibrate digits.idx --out model";
const FILES: [&str; 3] = ["manifest.json", "server1.share", "server2.share"];

#[test]
fn shares_are_their_owner_s_alone_and_agreement_is_reported() {
    let bench = Workbench::new();
    let outcome = bench.succeed(SHARE);
    assert!(outcome.stdout.contains("60 of 60"), "{}", outcome.stdout);
    assert_eq!(bench.list("model"), FILES);
    for share in &FILES[1..] {
        let permissions = bench
            .path("model")
            .join(share)
            .metadata()
            .unwrap()
            .permissions();
        assert_eq!(permissions.mode() & 0o777, 0o600);
    }
}

#[test]
fn only_force_replaces_a_model_and_it_spares_other_files() {
    let bench = Workbench::with_model("");
    bench.write("model/server1.key", "a key");
    let contents = || FILES.map(|file| bench.read(&format!("model/{file}")));
    let before = contents();

    bench.refuse(SHARE, &["--force"]);
    bench.refuse(&format!("{SHARE} --force --precision 99"), &["--precision"]);
    assert!(contents() == before);

    bench.succeed(&format!("{SHARE} --force"));
    assert!(contents().iter().zip(&before).all(|(new, old)| new != old));
    assert_eq!(bench.read("model/server1.key"), b"a key");
    assert_eq!(bench.list("model").len(), 4);
}

#[test]
fn force_spares_another_program_s_manifest() {
    let bench = Workbench::new();
    bench.write("model/manifest.json", r#"{"name": "my web app"}"#);
    bench.refuse(
        &format!("{SHARE} --force"),
        &["manifest.json", "not twinfer's"],
    );
    assert_eq!(bench.list("model"), ["manifest.json"]);
}

#[test]
fn a_refusal_names_its_cause_and_writes_nothing() {
    let bench = Workbench::new();
    bench.write("text.onnx", "not a model");
    bench.write("two.txt", "cat\ndog\n");
    bench.write(
        "nan.npy",
        npy("<f4", false, &[1, 784], &f32::NAN.to_le_bytes().repeat(784)),
    );
    bench.write("small.npy", npy("|u1", false, &[2, 8, 8], &[0; 128]));
    for (arguments, cause) in [
        ("missing.onnx --calibrate digits.idx", "missing.onnx"),
        ("text.onnx --calibrate digits.idx", "text.onnx"),
        ("net2.onnx", "--calibrate"),
        (
            "net2.onnx --calibrate digits.idx missing.png",
            "missing.png",
        ),
        ("net2.onnx --calibrate digits.idx nan.npy", "nan.npy[0]"),
        ("net2.onnx --calibrate small.npy", "(2, 8, 8)"),
        (
            "net2.onnx --calibrate digits.idx --classes two.txt",
            "two.txt",
        ),
        (
            "net2.onnx --calibrate digits.idx --mean -1,2,3",
            "--mean has 3 values",
        ),
        ("net2.onnx --calibrate digits.idx --std 0", "--std"),
        ("net2.onnx --calibrate digits.idx --name a/b", "--name"),
    ] {
        bench.refuse(&format!("share {arguments} --out new/model"), &[cause]);
        assert!(!bench.path("new").exists());
    }
    bench.refuse(
        "share net2.onnx --calibrate digits.idx --out two.txt",
        &["name a folder"],
    );
}

#[test]
fn a_small_calibration_set_gets_a_warning_and_a_large_one_is_sampled() {
    let bench = Workbench::new();
    bench.write("few.npy", pixel_array(&digits(3)));
    let few = bench.succeed("share net2.onnx --calibrate few.npy --out few");
    assert!(few.stderr.contains("too small") && few.stderr.contains("layer"));

    bench.write("many.npy", pixel_array(&digits(60).repeat(50)));
    let many = bench.succeed("share net2.onnx --calibrate many.npy --out many --precision 14");
    assert!(
        many.stderr.contains("2,000 of the 3,000 inputs"),
        "{}",
        many.stderr
    );
}

#[test]
fn a_damaged_or_foreign_share_is_refused_by_name() {
    let bench = Workbench::with_model("");
    bench.succeed("share net2.onnx --calibrate digits.idx --out other");
    let mut damaged = bench.read("model/server2.share");
    damaged[1000] ^= 1;
    for (share, cause) in [
        (damaged, "damaged"),
        (bench.read("other/server2.share"), "split"),
    ] {
        bench.write("model/server2.share", share);
        for target in ["--clear", "--local"] {
            let line = format!("predict {target} model digits.idx");
            bench.refuse(&line, &["server2.share", cause]);
        }
    }
}

#[test]
fn inspect_needs_only_the_manifest_and_its_totals_add_up() {
    let bench = Workbench::with_model("--name digits");
    for share in &FILES[1..] {
        fs::remove_file(bench.path("model").join(share)).unwrap();
    }
    let table = bench.succeed("inspect model").stdout;
    let json = bench.succeed("inspect model/manifest.json --json").stdout;
    let json: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["name"], "digits");
    assert!(table.lines().all(|line| line.len() <= 80), "{table}");

    let stages = json["stages"].as_array().unwrap();
    assert!(
        stages
            .iter()
            .all(|stage| table.contains(stage["name"].as_str().unwrap()))
    );
    for figure in [
        "/rounds",
        "/bytes",
        "/online_bytes",
        "/memory_bytes",
        "/work/aes_blocks",
    ] {
        let of = |figures: &Value| figures.pointer(figure).unwrap().as_u64().unwrap();
        assert!(of(&json["total"]) > 0);
        assert_eq!(stages.iter().map(of).sum::<u64>(), of(&json["total"]));
    }
    bench.refuse("inspect tmp", &["manifest.json"]);
}
