//! The diagram as a self-contained SVG image.

use super::groups::groups;
use super::layout::{Group, STUB, lay_out, pack, row_middle};
use super::{Card, Diagram, LIKELY_LEGEND, Stroke};
use crate::draw::Theme;
use crate::draw::layout::{FIELD_HEIGHT, STEP, TITLE_HEIGHT, text_width};
use crate::draw::markup::{Palette, image, pixels, rectangle, text, wire};
use crate::draw::route::{Point, Rect};
use crate::schema::{NO_TYPES, Page, Section};

/// Lengths are grid steps.
const PADDING: i32 = 2;
const LEGEND_HEIGHT: i32 = 5;
const LEGEND_ARROW: i32 = 5;
const STUB_LEGEND: &str = "a short arrow leads to a type that is drawn elsewhere";

pub fn svg(page: &Page, theme: Theme) -> String {
    let diagram = Diagram::of(page);
    let groups: Vec<_> = groups(&diagram).iter().map(|members| lay_out(&diagram, members)).collect();
    let (mut body, mut width) = legend(&diagram, &groups);
    let mut height = PADDING + LEGEND_HEIGHT;
    for (group, place) in groups.iter().zip(pack(&groups)) {
        let (left, top) = (PADDING + place.x, PADDING + LEGEND_HEIGHT + place.y);
        let (x, y) = pixels((left - group.bounds.x, top - group.bounds.y));
        body += &format!(r#"<g transform="translate({x} {y})">{}</g>"#, draw_group(&diagram, group));
        (width, height) = (width.max(left + group.bounds.width), height.max(top + group.bounds.height));
    }
    image("The data structures", pixels((width + PADDING, height + PADDING)), theme, css, &body)
}

fn css(palette: &Palette) -> String {
    let rules = Stroke::ALL.map(|stroke| {
        let (class, colour) = (stroke.class(), stroke.colour(palette));
        format!(".{class}{{fill:{colour};stroke:{colour}}}.{class} .wire{{{}}}", stroke.css())
    });
    format!("{}{}.focus{{stroke-width:3}}", palette.css(), rules.concat())
}

/// The markup, and where it ends on the right.
fn legend(diagram: &Diagram, groups: &[Group]) -> (String, i32) {
    let (mut markup, mut x) = (String::new(), PADDING);
    for stroke in diagram.strokes() {
        markup += &arrow(stroke, &[(x, PADDING), (x + LEGEND_ARROW, PADDING)]);
        markup += &text("field", pixels((x + LEGEND_ARROW + 1, PADDING)), stroke.legend());
        x += LEGEND_ARROW + text_width(stroke.legend()) + 4;
    }
    let note = match groups {
        [] => NO_TYPES.to_owned(),
        _ if groups.iter().all(|group| group.stubs.is_empty()) => LIKELY_LEGEND.to_owned(),
        _ => format!("{LIKELY_LEGEND}; {STUB_LEGEND}"),
    };
    markup += &text("note", pixels((PADDING, PADDING + FIELD_HEIGHT)), &note);
    (markup, x.max(PADDING + text_width(&note)))
}

fn draw_group(diagram: &Diagram, group: &Group) -> String {
    let cards = group.cards.iter().map(|&(card, rect)| draw_card(&diagram.cards[card], rect));
    let arrows = group.arrows.iter().map(|(stroke, points)| arrow(*stroke, points));
    let stubs = group.stubs.iter().map(|&(stroke, (x, y))| arrow(stroke, &[(x, y), (x + STUB, y)]));
    cards.chain(arrows).chain(stubs).collect()
}

fn draw_card(card: &Card, rect: Rect) -> String {
    let ((x, y), (width, height)) = (pixels((rect.x, rect.y)), pixels((rect.width, rect.height)));
    let fill = if card.section == Section::Structures { "summary" } else { "cell" };
    let class = if card.is_focus { format!("{fill} focus") } else { fill.to_owned() };
    let line = |class: &str, middle: i32, left: &str, right: &str| {
        text(class, (x + STEP, middle), left) + &text("value", (x + width - STEP, middle), right)
    };
    let title = if card.section == Section::Globals { "variable" } else { "title" };
    let mut markup = rectangle(&class, (x, y), (width, height));
    markup += &line(title, y + TITLE_HEIGHT * STEP / 2, &card.title, card.kind);
    for (index, row) in card.rows.iter().enumerate() {
        let middle = row_middle(rect, index) * STEP;
        let top = middle - FIELD_HEIGHT * STEP / 2;
        markup += &format!(r#"<path class="rule" d="M{} {top}h{}"/>"#, x + 1, width - 2);
        markup +=
            &line(if row.stroke == Stroke::Cast { "note" } else { "field" }, middle, &row.name, &row.meaning);
    }
    markup
}

fn arrow(stroke: Stroke, points: &[Point]) -> String {
    let points: Vec<Point> = points.iter().copied().map(pixels).collect();
    let Some((x, y)) = points.first() else { return String::new() };
    format!(r#"<g class="{}"><circle cx="{x}" cy="{y}" r="2.5"/>{}</g>"#, stroke.class(), wire(&points))
}
