//! The HTML report.

use crate::folder::{Folder, list};
use crate::process::{assert_says, succeed};

#[test]
fn the_page_stands_alone_and_has_a_lane_for_each_actor() {
    let folder = Folder::tiny();
    let (report, _) = folder.replay("--local . inputs.npy --queries 40 --report page.HTML", 0);
    let page = folder.read("page.HTML");
    let bottleneck = report["bottleneck"]["name"].as_str().unwrap();
    for part in [
        "Throughput over time",
        "Latency distribution",
        "post-transmission",
    ] {
        assert_says(&page, part);
    }
    assert_says(&page, &format!("Bottleneck: {bottleneck}"));
    let lanes = page.matches("<div class=\"lane\"><span>").count();
    assert_eq!(lanes, list(&report, "actors").len());
    for stray in ["src=", "href=", "url(", "@import", "NaN", "\"inf"] {
        assert!(!page.contains(stray), "{stray}");
    }
}

#[test]
fn a_models_name_stays_text() {
    let folder = Folder::tiny();
    let mut digits = [0x803, 4, 28, 28].map(u32::to_be_bytes).concat();
    digits.extend((0..=u8::MAX).cycle().take(4 * 28 * 28));
    folder.write("digits.idx", digits);
    let network = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/networks/net2.onnx");
    let mut share = folder.twinfer("share --calibrate digits.idx --out named --name <i>\"a\"&b");
    succeed(share.arg(network));

    folder.replay("--local named digits.idx --report page.html", 0);
    let page = folder.read("page.html");
    assert_says(&page, "&lt;i&gt;&quot;a&quot;&amp;b");
    assert!(!page.contains("<i>"));
}
