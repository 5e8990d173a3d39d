//! The interpreter must see faults and false claims, or the soundness test would pass whatever happens.

use fastrand::Rng;
use heapshape_analysis::{Answer, Certainty, Code, Shape, ShapeKind};

use super::check::random_runs;
use super::generate::{self, LIBRARY};
use super::interpret::Claims;
use super::shrink::shrink;
use super::source::{Routine, Source};
use super::syntax::parse;

/// A `main` whose lines are separated by `|`.
fn source(body: &str) -> Source {
    let lines = body.split(" | ").chain(["return 0;"]).map(String::from).collect();
    Source::link(Routine { signature: "int main(void)".to_owned(), lines }, &LIBRARY)
}

fn first_fault(source: &Source) -> Option<Code> {
    let text = source.print();
    random_runs(&parse(&text), &Claims::default()).find_map(|outcome| Some(outcome.faults.first()?.0))
}

/// Which claim fails, when it is made where `anchor` last stands.
fn refuted(body: &str, anchor: &str, claim: impl Fn(&mut Claims, u32)) -> Option<&'static str> {
    let text = source(body).print();
    let mut claims = Claims::default();
    claim(&mut claims, text.rfind(anchor).unwrap() as u32);
    random_runs(&parse(&text), &claims).find_map(|outcome| Some(outcome.refuted?.claim))
}

#[test]
fn the_templates_make_correct_programs() {
    for seed in 0..300 {
        let source = generate::correct(&mut Rng::with_seed(seed));
        assert_eq!(first_fault(&source), None, "{}", source.print());
    }
}

#[test]
fn faults_are_seen() {
    let cases = [
        ("p = make();", Some(Code::Leak)),
        ("p = make(); | p = 0; | abort();", Some(Code::Leak)),
        ("p = make(); | abort();", None),
        ("g = make();", None),
        ("p = make(); | free(p); | free(p);", Some(Code::DoubleFree)),
        ("p = make(); | free(p); | touch(p);", Some(Code::UseAfterFree)),
        ("p = &h; | free(p);", Some(Code::InvalidFree)),
        ("g = build_by_pushing(); | touch(g);", Some(Code::NullDeref)),
        ("g = malloc(sizeof(struct node)); | touch(g->next);", Some(Code::InvalidDeref)),
        ("v[3] = 0;", Some(Code::InvalidDeref)),
    ];
    for (body, fault) in cases {
        assert_eq!(first_fault(&source(body)), fault, "{body}");
    }
}

#[test]
fn false_shapes_are_refuted() {
    let cases = [
        ("build_five()", ShapeKind::List, &["next"][..], None),
        ("build_five()", ShapeKind::Cell, &[], Some("kind")),
        ("build_by_pushing()", ShapeKind::List, &["next"], Some("null")),
        ("build_ring()", ShapeKind::List, &["next"], Some("acyclic")),
        ("build_ladder(3)", ShapeKind::Tree, &["next", "side"], Some("shared")),
    ];
    for (call, kind, backbone, expected) in cases {
        let shape = Shape {
            expression: "u".to_owned(),
            kind,
            null: Answer::No,
            acyclic: Answer::Yes,
            shared: Answer::No,
            backbone: backbone.iter().map(|field| (*field).to_owned()).collect(),
            back_links: Vec::new(),
            owns: Vec::new(),
            borrows: Vec::new(),
            shortcuts: Vec::new(),
            certainty: Certainty::Proved,
            assumed: false,
            predicate: String::new(),
            definitions: Vec::new(),
        };
        let claim = |claims: &mut Claims, offset| drop(claims.shapes.insert(offset, shape.clone()));
        assert_eq!(refuted(&format!("u = {call};"), "u = ", claim), expected, "{call}");
    }
}

#[test]
fn dependences_are_seen() {
    let loops = [
        ("touch(p);", false),
        ("n += p->key;", false),
        ("n += p->next->key;", false),
        ("i = p->key; | p->sum = i;", false),
        ("p->sum = u->key;", false),
        ("p->key = u->key;", true),
        ("tally(p);", true),
        ("p->key = rand();", true),
        ("n += p->key; | p->sum = n;", true),
        ("f = p->key;", true),
        ("p->next = p->next;", true),
        ("break;", true),
    ];
    for (body, conflicts) in loops {
        let body =
            format!("u = build_five(); | for (p = u; p; p = p->next) {{ | {body} | }} | total = f + n;");
        let claim = |claims: &mut Claims, offset| claims.parallel_loops.extend([offset]);
        assert_eq!(refuted(&body, "for", claim).is_some(), conflicts, "{body}");
    }
    for (second, conflicts) in [("touch(u->next);", false), ("use_head(u);", true)] {
        let claim = |claims: &mut Claims, offset| claims.parallel_calls.extend([(offset, 2)]);
        let body = format!("u = build_five(); | touch(u); | {second}");
        assert_eq!(refuted(&body, "touch(u)", claim).is_some(), conflicts, "{body}");
    }
}

#[test]
fn shrinking_keeps_only_what_fails() {
    let noisy =
        source("u = build_five(); | if (u) { | use_scale(u); | } else { | n++; | } | touch(w); | n++;");
    let smallest = shrink(noisy, |source| first_fault(source) == Some(Code::NullDeref));
    assert_eq!(smallest.print(), source("touch(w);").print());
}
