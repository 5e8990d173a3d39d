use super::*;
use crate::source::Span;

const CODE: &str = "struct n { struct n *next; int key; };
#define NEXT(x) ((x)->next)
#define EACH(x) for (; x; x = x->next)
void use(struct n *);
void f(struct n *head) {
    struct n *p = head->next;
    p->next = NEXT(head);
    for (; p != 0; p = p->next) { use(p); use(head); }
    if (p) EACH(p) p->key = 0;
}
";

fn spelled(span: &Span) -> &'static str {
    &CODE[span.start as usize..span.end as usize]
}

fn placed() -> (Arc<Function>, Arc<FunctionPlaces>) {
    let db = project(CODE);
    (lowered(&db, "f"), function_places(&db, named(&db, "f")).unwrap())
}

#[test]
fn probes_hold_the_pointers_that_can_be_hovered() {
    let (function, places) = placed();
    let probe = |probe: &Probe| {
        format!(
            "{} of {} = {}",
            spelled(&probe.token),
            spelled(&probe.expression),
            function.operand_text(probe.value)
        )
    };
    let found: Vec<String> = places.probes.iter().take(7).map(probe).collect();
    let expected = [
        "head of head = head",
        "head of head = head",
        "next of head->next = p",
        "p of p = p",
        "head of head = head",
        "p of p = p",
        "next of p->next = %2",
    ];
    assert_eq!(found, expected);
}

#[test]
fn instructions_know_their_subject_and_target() {
    let (_, places) = placed();
    let parts = |place: &InstrPlace| {
        (spelled(&place.span), place.subject.as_ref().map(spelled), place.target.as_ref().map(spelled))
    };
    assert_eq!(parts(&places.instrs[0][1]), ("head->next", Some("head"), Some("p")));
    assert_eq!(parts(&places.instrs[0][3]), ("p->next = NEXT(head)", Some("p"), Some("p->next")));
}

#[test]
fn loops_and_calls_know_their_text() {
    let (_, places) = placed();
    let [plain, hidden] = &places.loops[..] else { panic!("{:?}", places.loops) };
    assert_eq!((spelled(&plain.keyword), spelled(&plain.body)), ("for", "{ use(p); use(head); }"));
    assert_eq!(
        [&plain.condition, &plain.step].map(|part| part.as_ref().map(spelled)),
        [Some("p != 0"), Some("p = p->next")]
    );
    assert!(plain.statement.in_braces && !plain.statement.from_macro);
    assert!(!hidden.statement.in_braces && hidden.statement.from_macro);
    assert_eq!(spelled(&hidden.statement.span), "EACH(p) p->key = 0;");
    assert_eq!(
        places.call_runs[0].iter().map(|call| spelled(&call.span)).collect::<Vec<_>>(),
        ["use(p);", "use(head);"]
    );
}
