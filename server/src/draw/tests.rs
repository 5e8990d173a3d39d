use std::collections::HashSet;

use heapshape_analysis::{Content, HeapPicture, Node, NodeKind, Picture, Slot};

use super::layout::lay_out;
use super::route::{Point, Rect};
use super::{Theme, dot, svg, target, text};

/// Slots written as `next>1` (a link), `prev<0` (a back link), `key=3` or `next=NULL`.
fn slots(source: &str) -> Vec<Slot> {
    let slot = |word: &str| {
        let (name, rest) = word.split_at(word.find(['>', '<', '=']).unwrap());
        let content = match rest.split_at(1) {
            ("=", "NULL") => Content::Null,
            ("=", text) => Content::Text(text.into()),
            (sign, node) => Content::Pointer { node: node.parse().unwrap(), back_link: sign == "<" },
        };
        Slot { name: name.into(), content }
    };
    source.split_whitespace().map(slot).collect()
}

fn cell(title: &str, fields: &str) -> Node {
    Node {
        kind: NodeKind::Cell,
        title: title.into(),
        caption: None,
        fields: slots(fields),
        highlighted: false,
    }
}

fn summary(kind: NodeKind, caption: &str, fields: &str) -> Node {
    Node { kind, caption: Some(caption.into()), ..cell("node", fields) }
}

fn heap(variables: &str, nodes: Vec<Node>) -> HeapPicture {
    HeapPicture { variables: slots(variables), nodes }
}

fn single(heap: HeapPicture) -> Picture {
    Picture { heaps: vec![heap], omitted: 0 }
}

fn ring() -> HeapPicture {
    let rest = summary(NodeKind::List, "list along next, 1 or more", "next>2 prev<0");
    heap("head>0 last>2", vec![cell("node", "next>1 prev<2"), rest, cell("node", "next>0 prev<1")])
}

fn tree() -> HeapPicture {
    let subtree = |fields| summary(NodeKind::Tree, "tree along left, right", fields);
    let inner = cell("node", "left>3 right>4 parent<0");
    let root = cell("node", "left>1 right>2 parent=NULL");
    heap("root>0 p>1", vec![root, inner, subtree("parent<0"), subtree("parent<1"), subtree("parent<1")])
}

fn nested() -> HeapPicture {
    let items = |fields| summary(NodeKind::List, "list along next", fields);
    let buckets = [cell("bucket", "items>3 next>2 owner<0"), cell("bucket", "items>4 next=NULL owner<0")];
    let nodes = [cell("table", "first>1 last>2 size=2")].into_iter().chain(buckets);
    heap("t>0 n=2", nodes.chain([items("next=NULL"), items("next=NULL")]).collect())
}

fn leak() -> HeapPicture {
    let lost = Node { highlighted: true, ..summary(NodeKind::List, "lost, 1 or more", "next=NULL") };
    heap("xs>0 ys=NULL", vec![Node { kind: NodeKind::Freed, ..cell("freed", "") }, lost])
}

fn long_cycle(length: usize) -> HeapPicture {
    heap("head>0", (0..length).map(|at| cell("node", &format!("next>{}", (at + 1) % length))).collect())
}

/// Any links at all, from a seed.
fn tangle(seed: u64) -> HeapPicture {
    let mut state = seed;
    let mut below = |bound: u64| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % bound
    };
    let count = 1 + below(12);
    let mut links = |most: u64| -> String {
        (0..below(most + 1))
            .map(|at| format!("f{at}{}{} ", [">", ">", "<"][below(3) as usize], below(count)))
            .collect()
    };
    heap(&links(4), (0..count).map(|_| cell("node", &links(4))).collect())
}

fn every_point(corners: &[Point]) -> Vec<Point> {
    let mut points = corners[..1].to_vec();
    for &corner in corners {
        while let Some(&(x, y)) = points.last().filter(|&&last| last != corner) {
            points.push((x + (corner.0 - x).signum(), y + (corner.1 - y).signum()));
        }
    }
    points
}

#[test]
fn boxes_stand_apart_and_arrows_go_round_them_to_their_targets() {
    for heap in (0..200).map(tangle).chain([ring(), tree(), nested(), leak(), long_cycle(13)]) {
        let layout = lay_out(&heap);
        for (at, a) in layout.boxes.iter().enumerate() {
            let a = a.rect.union(a.label);
            assert_eq!(layout.bounds.union(a), layout.bounds);
            for b in layout.boxes[..at].iter().map(|b| b.rect.union(b.label)) {
                let both = a.union(b);
                assert!(both.width > a.width + b.width || both.height > a.height + b.height, "{heap:?}");
            }
        }
        let targets: Vec<_> = heap.nodes.iter().flat_map(|node| &node.fields).filter_map(target).collect();
        assert_eq!(layout.arrows.len(), targets.len());
        for (arrow, (to, _)) in layout.arrows.iter().zip(targets) {
            let points = every_point(&arrow.points);
            assert_eq!(layout.boxes[to].rect.distance(points[points.len() - 1]), 0, "{heap:?}");
            for &point in &points[1..points.len() - 1] {
                assert!(layout.boxes.iter().all(|shape| shape.rect.distance(point) > 0), "{heap:?}");
                assert_eq!(layout.bounds.distance(point), 0);
            }
        }
    }
}

#[test]
fn arrows_of_everyday_shapes_share_no_line() {
    for heap in [ring(), tree(), nested(), long_cycle(1), long_cycle(13)] {
        let mut taken = HashSet::new();
        for arrow in lay_out(&heap).arrows {
            for step in every_point(&arrow.points).windows(2) {
                assert!(taken.insert((step[0].min(step[1]), step[0].max(step[1]))), "{heap:?}");
            }
        }
    }
}

#[test]
fn links_to_parents_stay_between_the_boxes() {
    let layout = lay_out(&tree());
    let boxes = layout.boxes.iter().map(|shape| shape.rect).reduce(Rect::union).unwrap();
    assert!(layout.arrows.iter().flat_map(|arrow| &arrow.points).all(|&point| boxes.distance(point) == 0));
}

#[test]
fn source_text_stays_text() {
    let hostile = "<b>&\"\\N\u{1b}\n";
    let slot = Slot { name: hostile.into(), content: Content::Text(hostile.into()) };
    let node = Node { fields: vec![slot.clone()], caption: Some(hostile.into()), ..cell(hostile, "") };
    let picture = single(HeapPicture { variables: vec![slot], nodes: vec![node] });
    let (svg, dot) = (svg(&picture, Theme::Auto), dot(&picture));
    assert_eq!(svg.matches("&lt;b&gt;&amp;&quot;\\N\u{fffd}\u{fffd}").count(), 6);
    assert_eq!(dot.matches("&lt;b&gt;&amp;&quot;\\\\N\u{fffd}\u{fffd}").count(), 6);
    assert!(!text(&picture).contains('\u{1b}'));
}

#[test]
fn a_huge_picture_stays_small_and_says_what_it_leaves_out() {
    let name = "\"".repeat(500);
    let fields: String = (0..40).map(|_| format!("{name}={name} ")).collect();
    let picture = Picture { heaps: vec![heap("p>0", vec![cell(&name, &fields); 100]); 9], omitted: 1 };
    let image = svg(&picture, Theme::Auto);
    assert!(image.len() < 60_000);
    for note in ["nodes not shown", "30 more", "and 9 more cases"] {
        assert!(image.contains(note), "{note}");
    }
}

#[test]
fn a_highlight_survives_trimming() {
    let mut heap = long_cycle(100);
    heap.nodes[70].highlighted = true;
    assert!(svg(&single(heap), Theme::Dark).contains(r#"class="cell hot""#));
}

#[test]
fn only_the_automatic_theme_asks_the_viewer() {
    let [auto, light, dark] =
        [Theme::Auto, Theme::Light, Theme::Dark].map(|theme| svg(&single(ring()), theme));
    assert!(auto.contains("prefers-color-scheme"));
    assert!(!light.contains("prefers-color-scheme") && !dark.contains("prefers-color-scheme"));
    assert_ne!(light, dark);
}

#[test]
fn dot_dashes_back_links() {
    let graph = dot(&single(ring()));
    assert!(graph.contains("v0_0 -> n0_0;") && graph.contains("n0_0:f0 -> n0_1;"), "{graph}");
    assert!(graph.contains("n0_1:f1 -> n0_0 [style=dashed"), "{graph}");
}

#[test]
fn text_draws_neighbours_and_numbers_the_rest() {
    let expected = "
  head                                  last
  ↓                                     ↓
┌ #1 node ───┐  ╔ #2 node ═════════╗  ┌ #3 node ───┐
│ next ──────┼─>║ next ────────────╫─>│ next ─> #1 │
│ prev ╌> #3 │  ║ prev ╌> #1       ║  │ prev ╌> #2 │
└────────────┘  ║ list along next, ║  └────────────┘
                ║ 1 or more        ║
                ╚══════════════════╝
or
  xs
  ↓
┌ freed ┐
╎       ╎
└╌╌╌╌╌╌╌┘
╔ ! node ═════════╗
║ next = NULL     ║
║ lost, 1 or more ║
╚═════════════════╝
ys = NULL
and 2 more cases
";
    assert_eq!(text(&Picture { heaps: vec![ring(), leak()], omitted: 2 }), expected.trim_matches('\n'));
}
