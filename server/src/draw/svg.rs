//! The picture as a self-contained SVG image.

use heapshape_analysis::{HeapPicture, Node, NodeKind, Picture};

use super::layout::{
    Arrow, GLYPH_WIDTH, LINE_HEIGHT, NodeBox, STACK_HEIGHT, STEP, TITLE_HEIGHT, lay_out, text_width,
};
use super::markup::{Palette, image, pixels, rectangle, text, wire};
use super::route::Point;
use super::trim::trim;
use super::{Theme, is_summary, omitted_note, value};

/// In base64 this still fits a VS Code hover, which shows longer images as raw text.
const MAX_BYTES: usize = 60_000;
const MAX_NODES: usize = 24;
const MAX_CASES: usize = 6;
/// Lengths from here on are pixels. Cases that would make a row wider than this start the next.
const ROW_WIDTH: i32 = 720;
const PADDING: i32 = 12;
const CASE_GAP: i32 = 44;
const LINE: i32 = LINE_HEIGHT * STEP;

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
            let drawn = document(&cases, picture.omitted + picture.heaps.len() - cases.len(), theme);
            if drawn.len() < MAX_BYTES {
                return drawn;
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
    image("The heap", (width + PADDING, bottom + PADDING), theme, Palette::css, &body)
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

fn lines(class: &str, (x, top): Point, lines: &[String]) -> String {
    lines.iter().zip(0..).map(|(line, index)| text(class, (x, top + index * LINE + LINE / 2), line)).collect()
}
