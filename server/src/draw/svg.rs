//! The picture as a self-contained SVG image.

use heapshape_analysis::{HeapPicture, Node, NodeKind, Picture};

use super::layout::{
    Arrow, GLYPH_WIDTH, LINE_HEIGHT, NodeBox, STACK_HEIGHT, STEP, TITLE_HEIGHT, lay_out, text_width,
};
use super::route::Point;
use super::trim::trim;
use super::{Theme, escape_xml, is_summary, omitted_note, value};

/// In base64 this still fits a VS Code hover, which shows longer images as raw text.
const MAX_BYTES: usize = 60_000;
const MAX_NODES: usize = 24;
const MAX_CASES: usize = 6;
/// Lengths from here on are pixels. Cases that would make a row wider than this start the next.
const ROW_WIDTH: i32 = 720;
const PADDING: i32 = 12;
const CASE_GAP: i32 = 44;
const LINE: i32 = LINE_HEIGHT * STEP;

const STYLE: &str = "text{font:12px ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace}\
    .title,.variable{font-weight:bold}.note{font-style:italic}.value{text-anchor:end}\
    .link,.back,.alarm{stroke-width:1.5}.hot{stroke-width:2}.freed{stroke-dasharray:4 3}\
    .wire,.rule{fill:none!important}.back .wire{stroke-dasharray:4 3}";

struct Palette {
    paper: &'static str,
    ink: &'static str,
    faint: &'static str,
    rule: &'static str,
    cell: &'static str,
    summary: &'static str,
    variable: &'static str,
    back: &'static str,
    hot: &'static str,
    hot_fill: &'static str,
}

const LIGHT: Palette = Palette {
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
};

impl Palette {
    fn css(&self) -> String {
        let Self { paper, ink, faint, rule, cell, summary, variable, back, hot, hot_fill } = self;
        format!(
            ".paper{{fill:{paper}}}text{{fill:{ink}}}.note,.value{{fill:{faint}}}.rule{{stroke:{rule}}}\
             .cell{{fill:{cell};stroke:{faint}}}.summary{{fill:{summary};stroke:{faint}}}\
             .freed{{fill:{paper};stroke:{faint}}}.hot{{fill:{hot_fill};stroke:{hot}}}\
             .variable{{fill:{variable}}}.names{{fill:{variable};stroke:{variable}}}.glyph{{fill:{faint};stroke:{faint}}}\
             .link{{fill:{ink};stroke:{ink}}}.back{{fill:{back};stroke:{back}}}.alarm{{fill:{hot};stroke:{hot}}}"
        )
    }
}

/// One heap, drawn with its top left corner at the origin.
struct Case {
    markup: String,
    width: i32,
    height: i32,
}

pub fn svg(picture: &Picture, theme: Theme) -> String {
    let mut max_nodes = MAX_NODES;
    loop {
        let mut cases: Vec<Case> =
            picture.heaps.iter().take(MAX_CASES).map(|heap| draw_heap(&trim(heap, max_nodes))).collect();
        loop {
            let image = document(&cases, picture.omitted + picture.heaps.len() - cases.len(), theme);
            if image.len() < MAX_BYTES {
                return image;
            }
            cases.pop();
            if cases.is_empty() {
                break;
            }
        }
        max_nodes /= 2;
    }
}

fn document(cases: &[Case], omitted: usize, theme: Theme) -> String {
    let mut body = String::new();
    let (mut right, mut top, mut bottom, mut width) = (PADDING, PADDING, PADDING, 0);
    let widest = cases.iter().map(|case| case.width).max().unwrap_or(0);
    for (index, case) in cases.iter().enumerate() {
        let mut left = PADDING;
        if index > 0 && right + CASE_GAP + case.width <= ROW_WIDTH.max(widest) {
            left = right + CASE_GAP;
            let (x, end) = (right + CASE_GAP / 2, bottom.max(top + case.height));
            body += &format!(r#"<path class="rule" d="M{x} {top}V{end}"/>"#);
            body += &or_label((x, (top + end) / 2));
        } else if index > 0 {
            let y = bottom + LINE;
            body += &format!(r#"<path class="rule" d="M{PADDING} {y}H{}"/>"#, width.max(PADDING + widest));
            body += &or_label((PADDING + 3 * STEP, y));
            top = y + LINE;
        }
        body += &format!(r#"<g transform="translate({left} {top})">{}</g>"#, case.markup);
        right = left + case.width;
        bottom = bottom.max(top + case.height);
        width = width.max(right);
    }
    if let Some(note) = omitted_note(omitted) {
        body += &text("note", (PADDING, bottom + LINE), &note);
        bottom += LINE + STEP;
        width = width.max(PADDING + text_width(&note) * STEP);
    }
    let colours = match theme {
        Theme::Light => LIGHT.css(),
        Theme::Dark => DARK.css(),
        Theme::Auto => format!("{}@media(prefers-color-scheme:dark){{{}}}", LIGHT.css(), DARK.css()),
    };
    let (width, height) = (width + PADDING, bottom + PADDING);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" aria-label="The heap"><style>{STYLE}{colours}</style><rect class="paper" width="{width}" height="{height}" rx="4"/>{body}</svg>"#
    )
}

fn or_label((x, y): Point) -> String {
    rectangle("paper", (x - 12, y - 9), (24, 18)) + &text("note", (x - 7, y), "or")
}

fn draw_heap(heap: &HeapPicture) -> Case {
    let layout = lay_out(heap);
    let mut markup =
        format!(r#"<g transform="translate({} {})">"#, -layout.bounds.x * STEP, -layout.bounds.y * STEP);
    for (node, shape) in heap.nodes.iter().zip(&layout.boxes) {
        markup += &draw_node(node, shape);
        markup += &draw_variables(shape);
    }
    markup.extend(layout.arrows.iter().map(draw_arrow));
    markup += &lines("variable", pixels(layout.footer_at), &layout.footer);
    markup += "</g>";
    Case { markup, width: layout.bounds.width * STEP, height: layout.bounds.height * STEP }
}

fn draw_node(node: &Node, shape: &NodeBox) -> String {
    let (x, y) = pixels((shape.rect.x, shape.rect.y));
    let (width, mut height) = pixels((shape.rect.width, shape.rect.height));
    let class = match node.kind {
        NodeKind::Cell => "cell",
        NodeKind::Freed => "freed",
        NodeKind::List | NodeKind::Tree | NodeKind::Region => "summary",
    };
    let class = if node.highlighted { format!("{class} hot") } else { class.to_owned() };
    let mut markup = String::new();
    if is_summary(node) {
        height -= STACK_HEIGHT * STEP;
        for depth in [STACK_HEIGHT * STEP, STACK_HEIGHT * STEP / 2] {
            markup += &rectangle(&class, (x + depth, y + depth), (width - 2 * depth, height));
        }
    }
    markup += &rectangle(&class, (x, y), (width, height));
    let title_middle = y + TITLE_HEIGHT * STEP / 2;
    markup += &text("title", (x + STEP, title_middle), &node.title);
    if let Some(glyph) = glyph(node.kind) {
        markup += &format!(
            r#"<path class="glyph" d="M{} {title_middle}{glyph}"/>"#,
            x + width - GLYPH_WIDTH * STEP
        );
    }
    let rule = |top: i32| format!(r#"<path class="rule" d="M{} {top}h{}"/>"#, x + 1, width - 2);
    for (index, field) in node.fields.iter().enumerate() {
        let middle = shape.field_middle(index) * STEP;
        markup += &rule(shape.field_top(index) * STEP);
        markup += &text("field", (x + STEP, middle), &field.name);
        markup.extend(value(field).map(|value| text("value", (x + width - STEP, middle), value)));
    }
    if !shape.caption.is_empty() {
        let top = shape.field_top(node.fields.len()) * STEP;
        markup += &rule(top);
        markup += &lines("note", (x + STEP, top), &shape.caption);
    }
    markup
}

/// A sketch of the shape in a summary's corner, as a path relative to its left middle.
fn glyph(kind: NodeKind) -> Option<&'static str> {
    match kind {
        NodeKind::Cell | NodeKind::Freed => None,
        NodeKind::List => Some("h22m0-2h-4v4h4zm-9 0h-4v4h4zm-9 0h-4v4h4z"),
        NodeKind::Tree => Some("m15-6l7 11h-14z"),
        NodeKind::Region => Some("m8-4h14m0 0l-7 9m0 0l-7-9m-2-2h4v4h-4zm14 0h4v4h-4zm-7 9h4v4h-4z"),
    }
}

fn draw_variables(shape: &NodeBox) -> String {
    if shape.variables.is_empty() {
        return String::new();
    }
    let x = shape.label.x * STEP + shape.label.width.min(4) * STEP / 2;
    let (from, to) = ((x, shape.label.bottom() * STEP + 1), (x, shape.rect.y * STEP));
    let label = lines("variable", pixels((shape.label.x, shape.label.y)), &shape.variables);
    format!(r#"{label}<g class="names">{}</g>"#, wire(&[from, to]))
}

fn draw_arrow(arrow: &Arrow) -> String {
    let points: Vec<Point> = arrow.points.iter().copied().map(pixels).collect();
    let Some((x, y)) = points.first() else { return String::new() };
    let class = match arrow {
        Arrow { back_link: true, .. } => "back",
        Arrow { highlighted: true, .. } => "alarm",
        Arrow { .. } => "link",
    };
    format!(r#"<g class="{class}"><circle cx="{x}" cy="{y}" r="2.5"/>{}</g>"#, wire(&points))
}

/// A line with rounded bends and an arrowhead.
fn wire(points: &[Point]) -> String {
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

fn pixels((x, y): Point) -> Point {
    (x * STEP, y * STEP)
}

fn rectangle(class: &str, (x, y): Point, (width, height): Point) -> String {
    format!(r#"<rect class="{class}" x="{x}" y="{y}" width="{width}" height="{height}" rx="4"/>"#)
}

fn lines(class: &str, (x, top): Point, lines: &[String]) -> String {
    lines.iter().zip(0..).map(|(line, index)| text(class, (x, top + index * LINE + LINE / 2), line)).collect()
}

fn text(class: &str, (x, middle): Point, content: &str) -> String {
    format!(r#"<text class="{class}" x="{x}" y="{}">{}</text>"#, middle + 4, escape_xml(content))
}
