//! A digit and its two shares, drawn side by side in 80 columns.

use std::ops::Range;

use twinfer_model::Width;

const SIDE: usize = 28;
/// Three whole images would not fit. MNIST leaves these margins blank.
const COLUMNS: Range<usize> = 2..26;
/// A character is about twice as tall as it is wide, so each covers two rows.
const LINES: usize = SIDE / 2;
const SHADES: [char; 5] = [' ', '░', '▒', '▓', '█'];

/// A 28 x 28 image under a title.
pub(super) struct Panel {
    title: &'static str,
    /// From 0 to 1.
    levels: Vec<f64>,
}

impl Panel {
    pub(super) fn of_pixels(title: &'static str, pixels: &[f32]) -> Self {
        let levels = pixels
            .iter()
            .map(|&pixel| f64::from(pixel) / 255.0)
            .collect();
        Self { title, levels }
    }

    pub(super) fn of_share(title: &'static str, share: &[u64], ring: Width) -> Self {
        let level = |&element: &u64| element as f64 / ring.mask() as f64;
        let levels = share.iter().map(level).collect();
        Self { title, levels }
    }

    fn line(&self, line: usize) -> String {
        let shade = |column: usize| {
            let upper = 2 * line * SIDE + column;
            let level = self.levels[upper].midpoint(self.levels[upper + SIDE]);
            SHADES[(level * (SHADES.len() - 1) as f64).round() as usize]
        };
        COLUMNS.map(shade).collect()
    }
}

/// The first panel as the sum of the other two.
pub(super) fn sum(panels: [Panel; 3]) -> String {
    let width = COLUMNS.len();
    let titles = panels
        .each_ref()
        .map(|panel| format!("{:^width$}", panel.title));
    let mut lines = vec![titles.join("   ").trim_end().to_owned()];
    for line in 0..LINES {
        let [whole, first, second] = panels.each_ref().map(|panel| panel.line(line));
        let (equals, plus) = if line == LINES / 2 {
            ('=', '+')
        } else {
            (' ', ' ')
        };
        lines.push(format!("{whole} {equals} {first} {plus} {second}"));
    }
    lines.join("\n")
}
