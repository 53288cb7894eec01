//! The rows that have a goal, as an SVG bar chart of their ratios.

use crate::row::Section;

const WIDTH: f64 = 860.0;
const TOP: f64 = 56.0;
const LINE: f64 = 22.0;
/// Where the bars start, and how far a ratio of 1 reaches from there.
const LEFT: f64 = 440.0;
const UNIT: f64 = 150.0;
/// Longer bars are cut off here, and their labels say the rest.
const LONGEST: f64 = 2.4;

pub fn draw(sections: &[Section]) -> String {
    let rows = sections.iter().flat_map(|section| &section.rows);
    let rows = Vec::from_iter(rows.filter_map(|row| Some((row, row.goal?))));
    let bottom = TOP + LINE * rows.len() as f64;
    let height = bottom + 28.0;
    let x = |ratio: f64| LEFT + UNIT * ratio.min(LONGEST);
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="11">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        r#"<text x="12" y="22" font-size="15" font-weight="bold">Ours against its peer: above 1× is in our favour</text>"#.into(),
        r#"<text x="12" y="40">Bar: the ratio. Line: its 95% confidence interval. Tick: the goal. Orange: short of it.</text>"#.into(),
    ];
    for ratio in [0.0, 0.5, 1.0, 1.5, 2.0] {
        let (x, y) = (x(ratio), bottom + 16.0);
        parts.push(format!(
            r#"<path d="M{x} {TOP}V{bottom}" stroke="silver"/>"#
        ));
        parts.push(format!(
            r#"<text x="{x}" y="{y}" text-anchor="middle">{ratio}×</text>"#
        ));
    }
    for (index, (row, goal)) in rows.into_iter().enumerate() {
        let y = TOP + LINE * (index as f64 + 0.5);
        let ratio = row.ratio();
        let (low, high) = row.interval().unwrap_or((ratio, ratio));
        let colour = if row.is_short() {
            "darkorange"
        } else {
            "steelblue"
        };
        let name = format!("{} ({})", row.work, row.peer);
        let (name, baseline) = (name.replace('&', "&amp;").replace('<', "&lt;"), y + 4.0);
        let (end, low, high, goal) = (x(ratio), x(low), x(high), x(goal));
        let (before, after) = (LEFT - 8.0, high.max(goal) + 6.0);
        parts.extend([
            format!(r#"<text x="{before}" y="{baseline}" text-anchor="end">{name}</text>"#),
            format!(r#"<path d="M{LEFT} {y}H{end:.1}" stroke="{colour}" stroke-width="14"/>"#),
            format!(r#"<path d="M{low:.1} {y}H{high:.1}M{goal:.1} {y}m0 -9v18" stroke="black"/>"#),
            format!(r#"<text x="{after:.1}" y="{baseline}">{ratio:.2}×</text>"#),
        ]);
    }
    parts.push("</svg>\n".into());
    parts.join("\n")
}
