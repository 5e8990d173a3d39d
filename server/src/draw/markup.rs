//! The colours and the strokes that every SVG image is made of. Lengths are pixels.

use super::layout::STEP;
use super::route::Point;
use super::{Theme, escape_xml};

const STYLE: &str = "text{font:12px ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace}\
    .title,.variable{font-weight:bold}.note{font-style:italic}.value{text-anchor:end}\
    .link,.back,.alarm{stroke-width:1.5}.hot{stroke-width:2}.freed{stroke-dasharray:4 3}\
    .wire,.rule{fill:none!important}.back .wire{stroke-dasharray:4 3}";

pub struct Palette {
    paper: &'static str,
    pub ink: &'static str,
    pub faint: &'static str,
    rule: &'static str,
    cell: &'static str,
    summary: &'static str,
    pub variable: &'static str,
    pub back: &'static str,
    hot: &'static str,
    hot_fill: &'static str,
    pub counted: &'static str,
    pub cast: &'static str,
}

pub const LIGHT: Palette = Palette {
    paper: "#ffffff",
    ink: "#24292f",
    faint: "#59636e",
    rule: "#c4ccd4",
    cell: "#f4f6f8",
    summary: "#e2f3e6",
    variable: "#7a3fc4",
    back: "#0b66c3",
    hot: "#c9252d",
    hot_fill: "#ffe9e7",
    counted: "#b35900",
    cast: "#1a7f37",
};

const DARK: Palette = Palette {
    paper: "#1f1f1f",
    ink: "#dfe3e8",
    faint: "#a6afb9",
    rule: "#50565e",
    cell: "#2c3036",
    summary: "#1f3a2b",
    variable: "#cfa8ff",
    back: "#62b0ff",
    hot: "#ff7b72",
    hot_fill: "#4a2325",
    counted: "#ffb257",
    cast: "#6fdd8b",
};

impl Palette {
    pub fn css(&self) -> String {
        let Self { paper, ink, faint, rule, cell, summary, variable, back, hot, hot_fill, .. } = self;
        format!(
            ".paper{{fill:{paper}}}text{{fill:{ink}}}.note,.value{{fill:{faint}}}.rule{{stroke:{rule}}}\
             .cell{{fill:{cell};stroke:{faint}}}.summary{{fill:{summary};stroke:{faint}}}\
             .freed{{fill:{paper};stroke:{faint}}}.hot{{fill:{hot_fill};stroke:{hot}}}\
             .variable{{fill:{variable}}}.names{{fill:{variable};stroke:{variable}}}.glyph{{fill:{faint};stroke:{faint}}}\
             .link{{fill:{ink};stroke:{ink}}}.back{{fill:{back};stroke:{back}}}.alarm{{fill:{hot};stroke:{hot}}}"
        )
    }
}

pub fn image(
    label: &str,
    (width, height): Point,
    theme: Theme,
    css: fn(&Palette) -> String,
    body: &str,
) -> String {
    let colours = match theme {
        Theme::Light => css(&LIGHT),
        Theme::Dark => css(&DARK),
        Theme::Auto => format!("{}@media(prefers-color-scheme:dark){{{}}}", css(&LIGHT), css(&DARK)),
    };
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" aria-label="{label}"><style>{STYLE}{colours}</style><rect class="paper" width="{width}" height="{height}" rx="4"/>{body}</svg>"#
    )
}

/// A line with rounded bends and an arrowhead.
pub fn wire(points: &[Point]) -> String {
    let (&[(x, y), ..], &[.., before_tip, tip]) = (points, points) else { return String::new() };
    let towards = |from: Point, to: Point, length: i32| {
        (from.0 + (to.0 - from.0).signum() * length, from.1 + (to.1 - from.1).signum() * length)
    };
    let mut line = format!("M{x} {y}");
    for run in points.windows(3) {
        let (enter, bend, leave) =
            (towards(run[1], run[0], STEP / 2), run[1], towards(run[1], run[2], STEP / 2));
        line += &format!("L{} {}Q{} {} {} {}", enter.0, enter.1, bend.0, bend.1, leave.0, leave.1);
    }
    let ((x, y), apex) = (towards(tip, before_tip, 8), towards(tip, before_tip, 2));
    let (dx, dy) = if x == tip.0 { (3, 0) } else { (0, 3) };
    let head = format!("M{} {}L{} {}L{} {}z", apex.0, apex.1, x - dx, y - dy, x + dx, y + dy);
    format!(r#"<path class="wire" d="{line}L{x} {y}"/><path d="{head}"/>"#)
}

pub fn pixels((x, y): Point) -> Point {
    (x * STEP, y * STEP)
}

pub fn rectangle(class: &str, (x, y): Point, (width, height): Point) -> String {
    format!(r#"<rect class="{class}" x="{x}" y="{y}" width="{width}" height="{height}" rx="4"/>"#)
}

pub fn text(class: &str, (x, middle): Point, content: &str) -> String {
    format!(r#"<text class="{class}" x="{x}" y="{}">{}</text>"#, middle + 4, escape_xml(content))
}
