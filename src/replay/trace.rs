//! The spans of a run in Chrome's trace format, which Perfetto opens: a process for each server and
//! a thread for each actor.
//!
//! The format lets the slices of a thread nest but not overlap, so an actor that has several
//! batches in hand takes several threads of the same name.

use serde_json::json;
use twinfer_actors::Span;

use super::lanes;
use super::report::Report;

pub(crate) fn render(report: &Report, spans: &[Vec<Span>; 2]) -> String {
    let origin = spans.iter().flatten().map(|span| span.start_us).min();
    let mut events = Vec::new();
    // An event a line, written at once: there can be half a million of them.
    let mut emit = |event: serde_json::Value| events.push(event.to_string());
    for (pid, spans) in (1..).zip(spans) {
        let name = format!("server {pid}");
        emit(json!({"ph": "M", "pid": pid, "name": "process_name", "args": {"name": name}}));
        let lanes = lanes::arrange(report.actor_names(), spans.iter());
        let rows = lanes
            .iter()
            .flat_map(|lane| lane.rows.iter().map(|row| (lane.actor, row)));
        // Perfetto takes a thread's id to be unique across processes.
        for (tid, (actor, row)) in (pid * 100_000..).zip(rows) {
            for (name, args) in [
                ("thread_name", json!({"name": actor})),
                ("thread_sort_index", json!({"sort_index": tid})),
            ] {
                emit(json!({"ph": "M", "pid": pid, "tid": tid, "name": name, "args": args}));
            }
            for span in row {
                let unit = lanes::unit(span);
                emit(json!({
                    "ph": "X",
                    "pid": pid,
                    "tid": tid,
                    "name": span.phase.name(),
                    "cat": if lanes::is_offline(span) { "offline" } else { "online" },
                    "ts": span.start_us - origin.unwrap_or(0),
                    "dur": span.end_us.saturating_sub(span.start_us),
                    "args": {"actor": actor, "stage": span.stage, unit: span.number},
                }));
            }
        }
    }
    let events = events.join(",\n");
    format!("{{\"displayTimeUnit\": \"ms\", \"traceEvents\": [\n{events}\n]}}\n")
}
