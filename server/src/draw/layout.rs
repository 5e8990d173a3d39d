//! Places the boxes of one heap on a grid. All lengths are in grid steps.

use heapshape_analysis::{HeapPicture, Node};
use unicode_width::UnicodeWidthStr;

use super::chains::chains;
use super::route::{Point, Rect, Request, route_all};
use super::{caption_lines, is_summary, plain_variable_lines, target, value, variable_lines};

/// Pixels in a step; a little more than a character's width, whichever monospace font is used.
pub const STEP: i32 = 8;
pub const TITLE_HEIGHT: i32 = 3;
pub const LINE_HEIGHT: i32 = 2;
/// Even, so that the middle of a field is on the grid.
pub const FIELD_HEIGHT: i32 = 2;
/// The cards that show beneath a summary.
pub const STACK_HEIGHT: i32 = 1;
pub const GLYPH_WIDTH: i32 = 4;
const VARIABLE_ARROW: i32 = 2;
const COLUMN_GAP: i32 = 6;
const ROW_GAP: i32 = 4;
/// Room for arrows to pass outside the boxes.
const MARGIN: i32 = 6;
const MAX_COLUMNS: usize = 5;
/// Separate structures stand side by side while they take no more columns than this.
const SHARED_ROW_COLUMNS: usize = 3;

pub struct Layout {
    /// As `HeapPicture::nodes`.
    pub boxes: Vec<NodeBox>,
    pub arrows: Vec<Arrow>,
    /// The lines below the boxes, and their place.
    pub footer: Vec<String>,
    pub footer_at: Point,
    /// Holds everything.
    pub bounds: Rect,
}

#[derive(Clone, Default)]
pub struct NodeBox {
    pub rect: Rect,
    pub caption: Vec<String>,
    /// The variables that point here, named above the box.
    pub variables: Vec<String>,
    pub label: Rect,
}

pub struct Arrow {
    /// From a field's edge to a box's edge, by horizontal and vertical lines.
    pub points: Vec<Point>,
    pub back_link: bool,
    pub highlighted: bool,
}

impl NodeBox {
    /// The caption comes last, so that the fields of neighbours are level and their arrows straight.
    pub fn field_top(&self, field: usize) -> i32 {
        self.rect.y + TITLE_HEIGHT + FIELD_HEIGHT * field as i32
    }

    pub fn field_middle(&self, field: usize) -> i32 {
        self.field_top(field) + FIELD_HEIGHT / 2
    }

    /// The height of the variables and their arrow.
    fn headroom(&self) -> i32 {
        if self.variables.is_empty() { 0 } else { self.label.height + VARIABLE_ARROW }
    }
}

pub fn lay_out(heap: &HeapPicture) -> Layout {
    let mut boxes: Vec<NodeBox> = (0..heap.nodes.len()).map(|node| measure(heap, node)).collect();
    place(&mut boxes, &grid_cells(heap));
    let labels: Vec<Rect> = boxes
        .iter()
        .filter(|shape| !shape.variables.is_empty())
        .map(|shape| Rect { height: shape.headroom(), ..shape.label })
        .collect();
    let arrows = arrows(heap, &boxes, &labels);

    let corners =
        arrows.iter().flat_map(|arrow| &arrow.points).map(|&(x, y)| Rect { x, y, width: 0, height: 0 });
    let drawn = boxes.iter().map(|shape| shape.rect).chain(labels).chain(corners).reduce(Rect::union);
    let mut bounds = drawn.unwrap_or_default();
    let footer = plain_variable_lines(heap, bounds.width.max(24) as usize);
    let footer_at = (bounds.x, drawn.map_or(0, |drawn| drawn.bottom() + 1));
    if !footer.is_empty() {
        let (x, y) = footer_at;
        bounds = bounds.union(Rect { x, y, width: lines_width(&footer), height: lines_height(&footer) });
    }
    Layout { boxes, arrows, footer, footer_at, bounds }
}

pub fn text_width(text: &str) -> i32 {
    text.width() as i32
}

fn lines_width(lines: &[String]) -> i32 {
    lines.iter().map(|line| text_width(line)).max().unwrap_or(0)
}

fn lines_height(lines: &[String]) -> i32 {
    LINE_HEIGHT * lines.len() as i32
}

fn measure(heap: &HeapPicture, index: usize) -> NodeBox {
    let node: &Node = &heap.nodes[index];
    let (caption, variables) = (caption_lines(node), variable_lines(heap, index));
    let (glyph, stack) = if is_summary(node) { (GLYPH_WIDTH, STACK_HEIGHT) } else { (0, 0) };
    let fields = node
        .fields
        .iter()
        .map(|slot| text_width(&slot.name) + value(slot).map_or(0, |text| text_width(text) + 1));
    let label = Rect { width: lines_width(&variables), height: lines_height(&variables), ..Rect::default() };
    let inner = fields.chain([text_width(&node.title) + glyph, lines_width(&caption), label.width, 5]).max();
    let height = TITLE_HEIGHT + lines_height(&caption) + FIELD_HEIGHT * node.fields.len() as i32 + stack;
    NodeBox {
        rect: Rect { width: inner.unwrap_or(0) + 2, height, ..Rect::default() },
        caption,
        variables,
        label,
    }
}

/// The column and row of each node. A chain takes the highest row that is free beneath all that
/// its columns hold; one that is too long goes on in the next.
fn grid_cells(heap: &HeapPicture) -> Vec<(usize, usize)> {
    let mut cells = vec![(0, 0); heap.nodes.len()];
    let mut free_row = [0; MAX_COLUMNS];
    for chain in chains(heap) {
        let (mut column, mut row) = match chain.parent {
            Some(parent) => ((cells[parent].0 + 1).min(MAX_COLUMNS - 1), cells[parent].1 + 1),
            None => match free_row.iter().position(|&row| row == 0) {
                Some(column) if column + chain.nodes.len() <= SHARED_ROW_COLUMNS => (column, 0),
                _ => (0, free_row.into_iter().max().unwrap_or(0)),
            },
        };
        let mut rest = chain.nodes.as_slice();
        while !rest.is_empty() {
            let (line, later) = rest.split_at(rest.len().min(MAX_COLUMNS - column));
            let columns = &mut free_row[column..column + line.len()];
            row = columns.iter().copied().fold(row, usize::max);
            columns.fill(row + 1);
            for (offset, &node) in line.iter().enumerate() {
                cells[node] = (column + offset, row);
            }
            (column, row, rest) = (0, row + 1, later);
        }
    }
    cells
}

fn place(boxes: &mut [NodeBox], cells: &[(usize, usize)]) {
    let mut widths = [0; MAX_COLUMNS];
    let mut headrooms = vec![0; boxes.len()];
    let mut heights = vec![0; boxes.len()];
    for (shape, &(column, row)) in boxes.iter().zip(cells) {
        widths[column] = widths[column].max(shape.rect.width + COLUMN_GAP);
        headrooms[row] = headrooms[row].max(shape.headroom());
        heights[row] = heights[row].max(shape.rect.height + ROW_GAP);
    }
    for (shape, &(column, row)) in boxes.iter_mut().zip(cells) {
        shape.rect.x = MARGIN + widths[..column].iter().sum::<i32>();
        shape.rect.y = MARGIN + heights[..row].iter().chain(&headrooms[..=row]).sum::<i32>();
        (shape.label.x, shape.label.y) = (shape.rect.x + 1, shape.rect.y - shape.headroom());
    }
}

fn arrows(heap: &HeapPicture, boxes: &[NodeBox], labels: &[Rect]) -> Vec<Arrow> {
    let mut requests = Vec::new();
    for (from, node) in heap.nodes.iter().enumerate() {
        for (field, slot) in node.fields.iter().enumerate() {
            if let Some((to, back_link)) = target(slot) {
                requests.push(Request {
                    from,
                    y: boxes[from].field_middle(field),
                    to,
                    back_link,
                    seeks_title: false,
                });
            }
        }
    }
    let rects: Vec<Rect> = boxes.iter().map(|shape| shape.rect).collect();
    let paths = route_all(&rects, labels, MARGIN, &requests);
    let arrow = |(request, points): (&Request, _)| Arrow {
        points,
        back_link: request.back_link,
        highlighted: heap.nodes[request.from].highlighted && heap.nodes[request.to].highlighted,
    };
    requests.iter().zip(paths).map(arrow).collect()
}
