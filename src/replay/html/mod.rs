//! The report as one page that needs no other file and no network.
//!
//! Everything is drawn here, as HTML and SVG. The page's script only zooms the timeline, and its
//! content security policy lets nothing be loaded. Text from outside goes through [`escape`].

mod charts;
mod tables;
mod timeline;

use twinfer_actors::Span;

use super::report::Report;

pub(crate) fn render(report: &Report, spans: &[Vec<Span>; 2]) -> String {
    let cards = join(report.figures(), |(name, value, detail)| {
        format!("<div><dt>{name}</dt><dd>{value}</dd><dd class=\"detail\">{detail}</dd></div>")
    });
    let cautions = join(report.cautions(), |caution| {
        format!("<p class=\"caution\">{}</p>", escape(&caution))
    });
    format!(
        include_str!("page.html"),
        model = escape(&report.model),
        style = include_str!("page.css"),
        setting = escape(&report.setting()),
        cards = cards,
        cautions = cautions,
        throughput = charts::throughput(report),
        latency = charts::latency(report),
        actors = tables::actors(report),
        timeline = timeline::render(report, spans),
        stages = tables::stages(report),
        memory = charts::memory(report),
        version = env!("CARGO_PKG_VERSION"),
        script = include_str!("timeline.js"),
    )
}

/// The markup of each item, one to a line.
fn join<T>(items: impl IntoIterator<Item = T>, markup: impl FnMut(T) -> String) -> String {
    items.into_iter().map(markup).collect::<Vec<_>>().join("\n")
}

/// Makes `text` safe between tags and inside a quoted attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
