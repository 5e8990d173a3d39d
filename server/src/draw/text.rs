//! The picture in box-drawing characters, for terminals and for hovers without images.
//! Neighbours are joined by arrows; other links name their target by number.

use heapshape_analysis::{HeapPicture, NodeKind, Picture, Slot};
use unicode_width::UnicodeWidthStr;

use super::chains::chains;
use super::trim::trim;
use super::{caption_lines, is_summary, omitted_note, plain_variable_lines, target, value, variable_lines};

const MAX_CASES: usize = 3;
const MAX_NODES: usize = 9;
const MAX_WIDTH: usize = 78;
const ARROW: &str = "─>";

pub fn text(picture: &Picture) -> String {
    let cases: Vec<String> =
        picture.heaps.iter().take(MAX_CASES).map(|heap| draw_heap(&trim(heap, MAX_NODES))).collect();
    let note = omitted_note(picture.omitted + picture.heaps.len() - cases.len());
    let parts = [cases.join("\nor\n")].into_iter().filter(|drawn| !drawn.is_empty()).chain(note);
    parts.collect::<Vec<_>>().join("\n")
}

fn draw_heap(heap: &HeapPicture) -> String {
    let rows = rows(heap);
    let numbers = numbers(heap, &rows);
    let mut lines = Vec::new();
    for row in &rows {
        let boxes = row
            .iter()
            .enumerate()
            .map(|(at, &node)| draw_node(heap, node, row.get(at + 1).copied(), &numbers));
        lines.extend(side_by_side(&boxes.collect::<Vec<_>>()));
    }
    lines.extend(plain_variable_lines(heap, MAX_WIDTH));
    lines.join("\n")
}

/// The chains, broken where they would grow too wide.
fn rows(heap: &HeapPicture) -> Vec<Vec<usize>> {
    let widest_numbers = vec![Some(MAX_NODES); heap.nodes.len()];
    let mut rows: Vec<Vec<usize>> = Vec::new();
    for chain in chains(heap) {
        let mut used = MAX_WIDTH;
        for node in chain.nodes {
            let width = draw_node(heap, node, None, &widest_numbers).width;
            used += width;
            match rows.last_mut() {
                Some(row) if used <= MAX_WIDTH => row.push(node),
                _ => {
                    rows.push(vec![node]);
                    used = width;
                }
            }
        }
    }
    rows
}

/// The field whose arrow is drawn to the box on the right.
fn straight_field(heap: &HeapPicture, node: usize, next: Option<usize>) -> Option<usize> {
    let link = Some((next?, false));
    heap.nodes[node].fields.iter().position(|slot| target(slot) == link)
}

/// Numbers, in reading order, for the nodes that some field reaches without a drawn arrow.
fn numbers(heap: &HeapPicture, rows: &[Vec<usize>]) -> Vec<Option<usize>> {
    let mut referred_to = vec![false; heap.nodes.len()];
    for row in rows {
        for (at, &node) in row.iter().enumerate() {
            let straight = straight_field(heap, node, row.get(at + 1).copied());
            let others =
                heap.nodes[node].fields.iter().enumerate().filter(|&(field, _)| Some(field) != straight);
            others.filter_map(|(_, slot)| target(slot)).for_each(|(to, _)| referred_to[to] = true);
        }
    }
    let mut numbers = vec![None; heap.nodes.len()];
    for (&node, number) in rows.iter().flatten().filter(|&&node| referred_to[node]).zip(1..) {
        numbers[node] = Some(number);
    }
    numbers
}

struct Block {
    above: Vec<String>,
    body: Vec<String>,
    /// With the arrow to the next block.
    width: usize,
}

fn draw_node(heap: &HeapPicture, index: usize, next: Option<usize>, numbers: &[Option<usize>]) -> Block {
    let node = &heap.nodes[index];
    let [top_left, top_right, bottom_left, bottom_right, across, side, exit] = match node.kind {
        _ if is_summary(node) => ['╔', '╗', '╚', '╝', '═', '║', '╫'],
        NodeKind::Freed => ['┌', '┐', '└', '┘', '╌', '╎', '┼'],
        _ => ['┌', '┐', '└', '┘', '─', '│', '┼'],
    };
    let mark = if node.highlighted { "! " } else { "" };
    let number = numbers[index].map(|number| format!("#{number} ")).unwrap_or_default();
    let title = format!(" {mark}{number}{} ", node.title);

    // The arrow leaves from the first line, so that it meets the next box however short that is.
    let straight = straight_field(heap, index, next);
    let leaving = straight.map(|field| format!(" {} ", node.fields[field].name));
    let others = node.fields.iter().enumerate().filter(|&(field, _)| Some(field) != straight);
    let others = others.map(|(_, slot)| describe(slot, numbers));
    let mut inside: Vec<String> = others.chain(caption_lines(node)).map(|line| format!(" {line} ")).collect();
    if inside.is_empty() && leaving.is_none() {
        inside.push(String::new());
    }
    let mut above: Vec<String> = variable_lines(heap, index).iter().map(|line| format!("  {line}")).collect();
    if !above.is_empty() {
        above.push("  ↓".to_owned());
    }

    let width =
        inside.iter().chain(&leaving).chain(&above).map(|line| line.width()).fold(title.width(), usize::max);
    let mut body = vec![format!("{top_left}{}{top_right}", pad(&title, across, width))];
    body.extend(leaving.map(|line| format!("{side}{}{exit}{ARROW}", pad(&line, '─', width))));
    body.extend(inside.iter().map(|line| format!("{side}{}{side}", pad(line, ' ', width))));
    body.push(format!("{bottom_left}{}{bottom_right}", pad("", across, width)));
    Block { above, body, width: width + 2 + ARROW.width() }
}

fn describe(slot: &Slot, numbers: &[Option<usize>]) -> String {
    match target(slot) {
        Some((node, back_link)) => {
            format!("{} {} #{}", slot.name, if back_link { "╌>" } else { ARROW }, numbers[node].unwrap_or(0))
        }
        None => format!("{} = {}", slot.name, value(slot).unwrap_or_default()),
    }
}

fn side_by_side(blocks: &[Block]) -> Vec<String> {
    let headroom = blocks.iter().map(|block| block.above.len()).max().unwrap_or(0);
    let height = blocks.iter().map(|block| block.body.len()).max().unwrap_or(0);
    let mut lines = vec![String::new(); headroom + height];
    for block in blocks {
        let blanks = std::iter::repeat("");
        let drawn = block.above.iter().chain(&block.body).map(String::as_str);
        let column = blanks.clone().take(headroom - block.above.len()).chain(drawn).chain(blanks);
        for (line, part) in lines.iter_mut().zip(column) {
            *line += &pad(part, ' ', block.width);
        }
    }
    lines.iter().map(|line| line.trim_end().to_owned()).collect()
}

fn pad(text: &str, filler: char, width: usize) -> String {
    text.chars().chain(std::iter::repeat_n(filler, width.saturating_sub(text.width()))).collect()
}
