//! Places the cards of each group in columns, and the groups on the page. Lengths are grid steps.

use std::collections::VecDeque;

use super::{Card, Diagram, Edge, Stroke, among};
use crate::draw::layout::{FIELD_HEIGHT, TITLE_HEIGHT, text_width};
use crate::draw::route::{Point, Rect, Request, route_all};

/// The length of an arrow whose target is in another group.
pub const STUB: i32 = 3;
const COLUMN_GAP: i32 = 7;
const ROW_GAP: i32 = 4;
const GROUP_GAP: i32 = 3;
/// Room for arrows to pass outside the cards.
const MARGIN: i32 = 10;
const MIN_PAGE_WIDTH: i32 = 110;

pub struct Group {
    /// Indices into `Diagram::cards`.
    pub cards: Vec<(usize, Rect)>,
    pub arrows: Vec<(Stroke, Vec<Point>)>,
    /// Where the arrows to other groups start.
    pub stubs: Vec<(Stroke, Point)>,
    pub bounds: Rect,
}

pub fn row_middle(card: Rect, row: usize) -> i32 {
    card.y + TITLE_HEIGHT + row as i32 * FIELD_HEIGHT + FIELD_HEIGHT / 2
}

pub fn lay_out(diagram: &Diagram, members: &[usize]) -> Group {
    let edges = among(&diagram.edges, members);
    let sizes: Vec<_> = members.iter().map(|&card| size(&diagram.cards[card])).collect();
    let boxes = place(&sizes, &edges);

    let mut stubs = Vec::new();
    for (from, (&card, &rect)) in members.iter().zip(&boxes).enumerate() {
        for (row, content) in diagram.cards[card].rows.iter().enumerate() {
            let has_arrow =
                |edges: &[Edge], from| edges.iter().any(|edge| (edge.from, edge.row) == (from, row));
            if has_arrow(&diagram.edges, card) && !has_arrow(&edges, from) {
                stubs.push((content.stroke, (rect.right(), row_middle(rect, row))));
            }
        }
    }
    let obstacles: Vec<_> = stubs.iter().map(|&(_, (x, y))| Rect { x, y, width: STUB, height: 0 }).collect();
    let request = |edge: &Edge| Request {
        from: edge.from,
        y: row_middle(boxes[edge.from], edge.row),
        to: edge.to,
        seeks_title: edge.to != edge.from,
        back_link: boxes[edge.to].x < boxes[edge.from].x
            || (edge.to == edge.from && edge.stroke != Stroke::Owns),
    };
    let paths = route_all(&boxes, &obstacles, MARGIN, &edges.iter().map(request).collect::<Vec<_>>());

    let bends = paths.iter().flatten().map(|&(x, y)| Rect { x, y, width: 0, height: 0 });
    let bounds = boxes.iter().copied().chain(obstacles).chain(bends).reduce(Rect::union).unwrap_or_default();
    let arrows = edges.iter().map(|edge| edge.stroke).zip(paths).collect();
    Group { cards: members.iter().copied().zip(boxes).collect(), arrows, stubs, bounds }
}

fn size(card: &Card) -> Point {
    let rows = card.rows.iter().map(|row| text_width(&row.name) + text_width(&row.meaning));
    let widest = rows.fold(text_width(&card.title) + text_width(card.kind), i32::max);
    (widest + 3, TITLE_HEIGHT + card.rows.len() as i32 * FIELD_HEIGHT)
}

/// A card stands in the column after the card that leads to it, and no higher than that one.
fn place(sizes: &[Point], edges: &[Edge]) -> Vec<Rect> {
    let mut boxes: Vec<_> = sizes.iter().map(|&(width, height)| Rect { x: 0, y: 0, width, height }).collect();
    let mut x = MARGIN;
    for column in columns(sizes.len(), edges) {
        let mut y = MARGIN;
        for &(card, parent) in &column {
            y = y.max(parent.map_or(0, |parent| boxes[parent].y));
            (boxes[card].x, boxes[card].y) = (x, y);
            y = boxes[card].bottom() + ROW_GAP;
        }
        let is_here = |card: usize| column.iter().any(|&(member, _)| member == card);
        let lanes = edges.iter().filter(|edge| is_here(edge.from) || is_here(edge.to)).count() as i32;
        x += column.iter().map(|&(card, _)| boxes[card].width).max().unwrap_or(0) + COLUMN_GAP + lanes / 2;
    }
    boxes
}

/// Each card with the one that leads to it, breadth first from the cards that nothing leads to.
fn columns(count: usize, edges: &[Edge]) -> Vec<Vec<(usize, Option<usize>)>> {
    let forward: Vec<_> =
        edges.iter().filter(|edge| edge.from != edge.to && edge.stroke != Stroke::BackLink).collect();
    let closest_tie =
        |card: usize| forward.iter().filter(|edge| edge.to == card).map(|edge| edge.stroke).min();
    // On a cycle, the card that is held most loosely goes first.
    let mut starts: Vec<_> = (0..count).collect();
    starts.sort_by_key(|&card| closest_tie(card).map(std::cmp::Reverse));

    let (mut columns, mut is_placed) = (Vec::new(), vec![false; count]);
    for start in starts {
        let mut queue = VecDeque::from([(start, None, 0)]);
        while let Some((card, parent, depth)) = queue.pop_front() {
            if std::mem::replace(&mut is_placed[card], true) {
                continue;
            }
            columns.resize(columns.len().max(depth + 1), Vec::new());
            columns[depth].push((card, parent));
            let onward = forward.iter().filter(|edge| edge.from == card);
            queue.extend(onward.map(|edge| (edge.to, Some(card), depth + 1)));
        }
    }
    columns
}

/// Where each group goes: in turn, as high as it fits, on a page that is roughly square.
pub fn pack(groups: &[Group]) -> Vec<Rect> {
    let sizes = groups.iter().map(|group| (group.bounds.width + GROUP_GAP, group.bounds.height + GROUP_GAP));
    let area: i32 = sizes.clone().map(|(width, height)| width * height).sum();
    let page_width = sizes.clone().map(|(width, _)| width).fold(area.isqrt().max(MIN_PAGE_WIDTH), i32::max);
    let mut taken: Vec<Rect> = Vec::new();
    for (width, height) in sizes {
        let highest_at = |x: i32| {
            let mut in_the_way: Vec<_> =
                taken.iter().filter(|rect| rect.x < x + width && x < rect.right()).collect();
            in_the_way.sort_by_key(|rect| rect.y);
            in_the_way.iter().fold(0, |y, rect| if rect.y < y + height { y.max(rect.bottom()) } else { y })
        };
        let mut lefts: Vec<_> =
            taken.iter().map(|rect| rect.right()).filter(|x| x + width <= page_width).collect();
        lefts.sort();
        lefts.dedup();
        let (y, x) = lefts.into_iter().map(|x| (highest_at(x), x)).fold((highest_at(0), 0), Ord::min);
        taken.push(Rect { x, y, width, height });
    }
    taken
}
