//! The oracle must refute each kind of wrong claim and no right one, or the soundness test would mean nothing.

use std::collections::BTreeSet;
use std::path::Path;

use heapshape_analysis::{Answer, Certainty, Shape, ShapeKind, Verdict};

use super::check::field_claims;
use super::claims::{FieldClaim, Promise, intended};
use super::contracts::Contracts;
use super::driver::{Run, random_runs};
use super::library::Library;
use super::{generate, hovers, templates};
use crate::generated::interpret::Claims;
use crate::generated::source::with_callees;
use crate::generated::syntax::parse;
use crate::project::{Project, on_all_cores};

const ROLE_KINDS: [&str; 7] =
    ["back link", "borrowed payload", "last node", "owned payload", "owning link", "owning root", "ring"];

/// The constructors and these functions, for a structure with a header.
fn library(features: &str, functions: &str) -> Library {
    let all = templates::routines(&features.split(' ').chain(["header"]).collect::<Vec<_>>());
    let named = |name| all.iter().find(|routine| routine.name() == name).expect(name).clone();
    Library(with_callees(functions.split(' ').chain(["list_new", "node_new"]).map(named).collect(), &all))
}

/// `slip` is `function: line => lines`, with `|` between the new lines.
fn with_slip(mut library: Library, slip: &str) -> Library {
    let (function, change) = slip.split_once(": ").unwrap();
    let (old, new) = change.split_once(" =>").unwrap();
    let lines = &mut library.0.iter_mut().find(|routine| routine.name() == function).expect(slip).lines;
    let at = lines.iter().position(|line| line == old).expect(slip);
    lines.splice(at..=at, new.split('|').map(str::trim).filter(|line| !line.is_empty()).map(String::from));
    library
}

fn runs(library: &Library, fields: &[FieldClaim], hovers: &Claims) -> Vec<Run> {
    random_runs(library, &parse(&library.print()), fields, hovers, &Contracts::default()).collect()
}

fn reasons(library: &Library, fields: &[FieldClaim]) -> BTreeSet<String> {
    runs(library, fields, &Claims::default()).into_iter().filter_map(|run| Some(run.refuted?.why)).collect()
}

/// The intended claims about these fields.
fn claims(library: &Library, features: &str, fields: &str) -> Vec<FieldClaim> {
    let mut claims = intended(library, &features.split(' ').collect::<Vec<_>>());
    claims.retain(|claim| fields.split(' ').any(|field| field == claim.field));
    claims
}

#[test]
fn correct_libraries_keep_their_roles_and_never_fault() {
    let (mut tested, mut called, mut written) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for generated in (0..1200).map(generate::library).filter(|generated| !generated.is_mutated) {
        let claims = intended(&generated.library, &generated.features);
        written.extend(generated.library.exported().map(|routine| routine.name().to_owned()));
        for run in runs(&generated.library, &claims, &Claims::default()) {
            let trouble = (run.fault, run.refuted.map(|refuted| refuted.why));
            assert_eq!(trouble, (None, None), "{}{:?}", generated.library.print(), run.calls);
            tested.extend(
                claims.iter().filter(|claim| run.tested.contains(&claim.field)).map(FieldClaim::kind),
            );
            called.extend(
                run.calls
                    .iter()
                    .filter_map(|call| call.split('(').next()?.rsplit(' ').next())
                    .map(String::from),
            );
        }
    }
    assert_eq!(tested, ROLE_KINDS.into());
    assert_eq!(called, written);
}

#[test]
fn slips_refute_guessed_roles_of_each_kind() {
    let refuted = on_all_cores(0..600, |seed| {
        let generated = generate::library(seed);
        if !generated.is_mutated {
            return Vec::new();
        }
        let project = Project::of_text(Path::new("generated.c"), &generated.library.print());
        let guesses: Vec<_> = field_claims(&project).into_iter().map(|(claim, _)| claim).collect();
        runs(&generated.library, &guesses, &Claims::default())
            .into_iter()
            .filter_map(|run| Some(run.refuted?.claim))
            .collect()
    });
    let refuted = BTreeSet::from_iter(refuted.concat());
    for kind in ["owning link", "owning root", "ring", "back link", "last node"] {
        assert!(refuted.contains(kind), "no {kind} among {refuted:?}");
    }
}

#[test]
fn each_kind_of_broken_role_is_refuted() {
    const SHARED: &str = "a block has two owners";
    const NOT_LAST: &str = "it is not the last node";
    const OPEN: &str = "a node does not get back to itself";
    let cases = [
        ("list", "add_front pop", "detach: reset(at); =>", "head next", SHARED),
        ("list", "add_front splice", "splice: t->head = 0; =>", "head", SHARED),
        ("list", "add_front rotate", "rotate: p->next = 0; =>", "next", "it is on a cycle"),
        ("list global", "add_front_global pop_global", "detach_global: reset(at); =>", "first next", SHARED),
        ("tree", "add_key mirror", "mirrored: p->right = q; =>", "left right", SHARED),
        ("list data", "add_front swap_data", "swap_data: s->head->data = d; =>", "data", SHARED),
        ("ring", "add_end insert_after", "insert_after: x->next = at->next; =>", "next", OPEN),
        ("ring", "add_second", "reset: p->next = p; => p->next = 0;", "head next", OPEN),
        (
            "list back",
            "add_front",
            "attach_front: s->head->back = x; =>",
            "back",
            "a node does not point back at its holder",
        ),
        (
            "tree back",
            "add_key pop_least",
            "pop_least: reset(p); => p->right = 0;",
            "back",
            "it points at a block that does not hold the node",
        ),
        ("list tail", "add_front insert_after", "insert_after: s->tail = x; =>", "tail", NOT_LAST),
        ("list tail", "add_front pop", "detach: s->tail = p; =>", "tail", NOT_LAST),
        ("list tail", "add_front remove_key", "remove_key: s->tail = p; =>", "tail", NOT_LAST),
        (
            "list tail global",
            "add_front_global reverse_global",
            "reverse_global: last = first; =>",
            "last",
            NOT_LAST,
        ),
        (
            "list label",
            "add_front label_first clear",
            "release: free(p); => free(p->label); | free(p);",
            "label",
            "the library freed what the caller passed",
        ),
    ];
    for (features, functions, slip, fields, why) in cases {
        let correct = library(features, functions);
        let claims = claims(&correct, features, fields);
        assert_eq!(reasons(&correct, &claims), BTreeSet::new(), "{functions}");
        let reasons = reasons(&with_slip(correct, slip), &claims);
        assert!(reasons.iter().any(|reason| reason.ends_with(why)), "{slip} gives {reasons:?}");
    }
}

#[test]
fn wrong_roles_of_a_correct_library_are_refuted() {
    let cases = [
        ("ring", "add_end", "next", Promise::Owns),
        ("list", "add_end", "next", Promise::OwnsRing),
        ("tree back", "add_key", "back", Promise::Owns),
        ("tree back", "add_key", "back", Promise::BackLinkOf(vec!["left".to_owned()])),
        ("list tail", "add_end", "head", Promise::LastOf(vec!["tail".to_owned()])),
    ];
    for (features, functions, field, promise) in cases {
        let claim = [FieldClaim::new(field, promise)];
        assert!(!reasons(&library(features, functions), &claim).is_empty(), "{claim:?}");
    }
}

#[test]
fn leaks_dangling_pointers_and_faults_refute_nothing() {
    let cases = [
        ("list", "add_front drop_first", "drop_first: release(p); =>", false),
        ("list tail", "add_front clear", "clear: s->tail = 0; =>", false),
        ("list", "add_front clear", "clear: s->head = 0; =>", true),
    ];
    for (features, functions, slip, faults) in cases {
        let library = with_slip(library(features, functions), slip);
        let runs = runs(&library, &claims(&library, features, "head next tail"), &Claims::default());
        assert!(runs.iter().all(|run| run.refuted.is_none()), "{slip}");
        assert_eq!(runs.iter().any(|run| run.fault.is_some()), faults, "{slip}");
    }
}

#[test]
fn the_driver_passes_one_header_twice_and_meets_failed_allocations() {
    let slips = [
        (
            "add_front splice",
            "splice: if (s == t || !t->head) { => if (s == t) { | free(s); | free(t); | } | if (!t->head) {",
        ),
        ("add_front", "add_front: return; =>"),
    ];
    for (functions, slip) in slips {
        let runs = runs(&with_slip(library("list", functions), slip), &[], &Claims::default());
        assert!(runs.iter().any(|run| run.fault.is_some()), "{slip}");
    }
}

#[test]
fn false_shapes_in_a_library_are_refuted() {
    use Answer::{Maybe, No, Yes};
    use Certainty::{Likely, Proved};
    use ShapeKind::{Cell, List, Ring, Tree};
    let found = "p = s->head;\n    while";
    let list = library("list data", "add_front find clear");
    let (ring, tree) = (library("ring", "add_end find"), library("tree", "add_key find mirror"));
    let dag = with_slip(tree.clone(), "mirrored: p->right = q; =>");
    let dangling = with_slip(list.clone(), "clear: s->head = 0; =>");
    let cases = [
        (&list, found, (List, Maybe, Yes, No), Proved, None),
        (&list, found, (List, No, Yes, No), Proved, Some("null")),
        (&list, found, (Cell, Maybe, Yes, No), Proved, Some("kind")),
        (&list, found, (Cell, No, Yes, No), Likely, None),
        (&list, "p->key = n", (Cell, No, Yes, No), Proved, None),
        (&list, "p->key = n", (Ring, No, Maybe, No), Proved, Some("kind")),
        (&list, "s->head = x", (Cell, No, Yes, No), Proved, None),
        (&list, "s->head = x", (Cell, Yes, Yes, No), Proved, Some("null")),
        (&dangling, found, (List, Maybe, Yes, No), Proved, None),
        (&ring, found, (Ring, Maybe, No, No), Proved, None),
        (&ring, found, (List, Maybe, Yes, No), Likely, Some("acyclic")),
        (&tree, found, (Tree, Maybe, Yes, No), Proved, None),
        (&dag, found, (Tree, Maybe, Yes, No), Likely, Some("shared")),
    ];
    for (library, anchor, (kind, null, acyclic, shared), certainty, expected) in cases {
        let shape = Shape {
            expression: "p".to_owned(),
            kind,
            null,
            acyclic,
            shared,
            backbone: ["next", "left", "right"].map(String::from).to_vec(),
            back_links: Vec::new(),
            owns: Vec::new(),
            borrows: Vec::new(),
            shortcuts: Vec::new(),
            certainty,
            assumed: true,
            predicate: String::new(),
            definitions: Vec::new(),
        };
        let mut claims = Claims::default();
        claims.shapes.insert(library.print().find(anchor).expect(anchor) as u32, hovers::proved_part(shape));
        let refuted = runs(library, &[], &claims).into_iter().find_map(|run| Some(run.refuted?.claim));
        assert_eq!(refuted, expected, "{kind:?} at {anchor}");
    }
}

#[test]
fn shrinking_a_library_keeps_only_what_fails() {
    let noisy =
        with_slip(library("list data", "add_pushed find reverse clear splice"), "splice: t->head = 0; =>");
    let claim = [FieldClaim::new("head", Promise::Owns)];
    let smallest = noisy.shrunk(|library| !reasons(library, &claim).is_empty());
    let names: Vec<_> = smallest.exported().map(|routine| routine.name()).collect();
    assert_eq!(names, ["add_pushed", "splice", "list_new"]);
    assert!(smallest.mentioned(&["free", "key"]).is_empty(), "{}", smallest.print());
}

#[test]
fn a_faulty_function_that_is_called_safe_is_refuted() {
    let slips = [
        ("drop_first: release(p); =>", "`drop_first` has a leak"),
        ("drop_first: release(p); => release(p); | free(p);", "`drop_first` has a double-free"),
        ("drop_first: if (!p) { => if (0) {", "`drop_first` has a null-deref"),
    ];
    on_all_cores(slips, |(slip, why)| {
        let library = with_slip(library("list", "add_front drop_first"), slip);
        let text = library.print();
        let mut functions = Project::of_text(Path::new("generated.c"), &text).report().functions;
        for function in &mut functions {
            (function.verdict, function.assumptions) = (Verdict::Safe, Vec::new());
        }
        let (program, contracts) =
            (parse(&text), Contracts { functions, schema: Vec::new(), fields: Vec::new() });
        let hovers = Claims::default();
        let reasons: BTreeSet<_> = random_runs(&library, &program, &[], &hovers, &contracts)
            .filter_map(|run| Some(run.refuted?.why))
            .collect();
        assert_eq!(reasons, BTreeSet::from([why.to_owned()]), "{slip}");
    });
}
