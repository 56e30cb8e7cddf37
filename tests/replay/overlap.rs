//! The pipeline's overlap, as the trace of two real processes shows it.

use serde_json::Value;

use crate::folder::{Folder, list, number};

struct Slice {
    server: u64,
    thread: u64,
    actor: String,
    phase: String,
    batch: Option<u64>,
    start: f64,
    end: f64,
}

impl Slice {
    fn overlaps(&self, other: &Slice) -> bool {
        self.server == other.server && self.start < other.end && other.start < self.end
    }
}

fn trace(args: &str) -> Vec<Slice> {
    let folder = Folder::wide();
    folder.replay(
        &format!("--local . inputs.npy --trace trace.json {args}"),
        0,
    );
    let slice = |event: &Value| Slice {
        server: number(event, "/pid") as u64,
        thread: number(event, "/tid") as u64,
        actor: event["args"]["actor"].as_str().unwrap().to_owned(),
        phase: event["name"].as_str().unwrap().to_owned(),
        batch: event["args"]["batch"].as_u64(),
        start: number(event, "/ts"),
        end: number(event, "/ts") + number(event, "/dur"),
    };
    let trace = folder.json("trace.json");
    let events = list(&trace, "traceEvents").iter();
    events
        .filter(|event| event["ph"] == "X")
        .map(slice)
        .collect()
}

/// The slices of one server that `wanted` picks. There must be some.
fn pick(slices: &[Slice], server: u64, wanted: impl Fn(&Slice) -> bool) -> Vec<&Slice> {
    let picked = slices.iter().filter(|s| s.server == server && wanted(s));
    let picked: Vec<_> = picked.collect();
    assert!(!picked.is_empty());
    picked
}

/// Whether a batch's post-transmission work runs while the next batch is being sent.
fn batches_overlap(slices: &[Slice], server: u64) -> bool {
    let sends = pick(slices, server, |s| {
        s.phase == "transmission" && s.batch.is_some()
    });
    let posts = pick(slices, server, |s| s.phase == "post-transmission");
    posts.iter().any(|post| {
        let next = post.batch.map(|batch| batch + 1);
        sends
            .iter()
            .any(|send| send.batch == next && send.overlaps(post))
    })
}

/// Whether `factory` works while a stage computes on a batch.
fn factory_overlaps(slices: &[Slice], server: u64, factory: &str) -> bool {
    let online = pick(slices, server, |s| s.actor.ends_with("/compute"));
    let lots = pick(slices, server, |s| s.actor == factory);
    lots.iter()
        .any(|lot| online.iter().any(|work| work.overlaps(lot)))
}

#[test]
fn batches_overlap_each_other_and_the_factories() {
    let slices = trace("--queries 600 --rtt 10 --bandwidth 1000");
    for server in [1, 2] {
        assert!(batches_overlap(&slices, server));
        assert!(factory_overlaps(&slices, server, "triplet-factory"));
        assert!(factory_overlaps(&slices, server, "circuit-factory"));
    }
    // Perfetto drops a slice that overlaps another of its thread.
    for pair in slices
        .windows(2)
        .filter(|pair| pair[0].thread == pair[1].thread)
    {
        assert!(pair[0].end <= pair[1].start);
    }
}

#[test]
fn nothing_overlaps_under_sync() {
    // Several requests wait at the door, so it is the servers that keep them apart.
    let slices = trace("--queries 8 --concurrency 4 --sync --rtt 10 --bandwidth 1000");
    for server in [1, 2] {
        assert!(!batches_overlap(&slices, server));
        assert!(!factory_overlaps(&slices, server, "triplet-factory"));
        assert!(!factory_overlaps(&slices, server, "circuit-factory"));
    }
}
