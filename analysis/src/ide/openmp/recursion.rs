//! Splits a recursive function in two, so that the recursion opens one parallel region and knows its depth.
//!
//! The body moves to `NAME_tasks`, with the depth as one more parameter. `NAME` keeps its declaration,
//! opens the region and calls that.

use super::draft::Draft;
use super::flow::{self, Uses};
use super::written::{Written, assignable, closing, declaration, fresh_name, mentions, range, split};
use super::{Attempt, OPEN_TEAM, require};
use crate::ide::lexemes::{self, Kind, Lexeme};
use crate::ir::{Function, FunctionPlaces, LocalId};

const UNCLEAR: &str = "the recursive function is not declared in plain words, so it cannot be split in two";
const LINKAGE: [&str; 5] = ["static", "extern", "inline", "__inline", "__inline__"];
const TAGS: [&str; 3] = ["struct", "union", "enum"];
const QUALIFIERS: [&str; 4] = ["*", "const", "volatile", "restrict"];
const BASIC_TYPES: [&str; 10] =
    ["void", "char", "short", "int", "long", "float", "double", "signed", "unsigned", "_Bool"];

/// Returns the name of the parameter that holds the depth.
pub(super) fn count_depth(
    written: &Written,
    function: &Function,
    places: &FunctionPlaces,
    draft: &mut Draft,
) -> Attempt<String> {
    require(!written.has_openmp(written.whole.clone()), "the function already has OpenMP directives")?;
    let header = Header::read(written, function, places).ok_or(UNCLEAR)?;
    written.require_no_directives(written.whole.start..header.close.end())?;
    let body = written.tokens(header.close.end()..written.whole.end);
    require(!mentions(body, "__func__"), "the function uses `__func__`, which would change")?;

    let file: Vec<_> = lexemes::lines(written.text).into_iter().flat_map(|line| line.lexemes).collect();
    let worker = fresh_name(&format!("{}_tasks", header.name.text), &file);
    let depth = fresh_name("task_depth", written.tokens(written.whole.clone()));
    let separator = if header.parameters.is_empty() { "" } else { ", " };

    let calls = self_calls(body, header.name.text)
        .filter(|calls| calls.len() == flow::self_calls(function, 0..function.blocks.len()));
    for (name, close) in calls.ok_or("the function uses itself through a macro or a pointer")? {
        draft.replace(name.start..name.end(), worker.clone());
        draft.insert(close.start, format!("{separator}{depth} + 1"));
    }

    let result = header.result.iter().map(|token| token.text);
    draft.replace(written.whole.start..header.name.end(), format!("static {}", declaration(result, &worker)));
    let last = if header.parameters.is_empty() { header.open.end() } else { header.close.start };
    draft.replace(last..header.close.start, format!("{separator}int {depth}"));

    let call = format!("{worker}({}{separator}0);", header.parameters.join(", "));
    let wrapper = wrapper(written, &header, draft, call);
    draft.insert(written.past_trailing_comments(written.whole.end), wrapper);
    Ok(depth)
}

struct Header<'a> {
    result: Vec<Lexeme<'a>>,
    name: Lexeme<'a>,
    open: Lexeme<'a>,
    parameters: Vec<&'static str>,
    close: Lexeme<'a>,
    brace: Lexeme<'a>,
}

impl<'a> Header<'a> {
    fn read(written: &Written<'a>, function: &Function, places: &FunctionPlaces) -> Option<Self> {
        let at = range(&places.name).start;
        let mut result = written.tokens(written.whole.start..at).to_vec();
        result.retain(|token| !LINKAGE.contains(&token.text));
        let [name, rest @ ..] = written.tokens(at..written.whole.end) else { return None };
        let close = closing(rest)?;
        let (open, brace) = (rest[0], *rest.get(close + 1)?);

        // A parameter that lives in memory is a local of its own, entered in the header.
        let entry = flow::placed_instrs(function, places, 0..1);
        let in_header = entry.filter(|(_, place)| (place.span.start as usize) < brace.start);
        let in_memory = Uses::of(function, in_header.map(|(instr, _)| instr)).declared;
        let locals = (0..function.params).map(LocalId).chain(in_memory);
        let mut names: Vec<_> = locals.filter_map(|local| flow::name(function, local)).collect();
        let mut parameters = Vec::new();
        for spelled in split(&rest[1..close], ",") {
            if spelled.iter().any(|token| token.text != "void") {
                let mut candidates = (0..names.len()).filter(|index| declares(spelled, names[*index]));
                let only = candidates.next().filter(|_| candidates.next().is_none())?;
                parameters.push(names.remove(only));
            }
        }
        let plain = is_plain_type(&result)
            && (name.text, open.text, brace.text) == (function.symbol.name.as_str(), "(", "{")
            && names.is_empty();
        plain.then_some(Self { result, name: *name, open, parameters, close: rest[close], brace })
    }
}

/// The name stands in the parameter, and is not its type or tag.
fn declares(parameter: &[Lexeme], name: &str) -> bool {
    parameter.windows(2).any(|pair| pair[1].text == name && !TAGS.contains(&pair[0].text))
}

/// A word that is neither a keyword nor the only name of a type is a macro, which may hide anything.
fn is_plain_type(ty: &[Lexeme]) -> bool {
    let words: Vec<_> = ty.iter().map(|token| token.text).filter(|word| !QUALIFIERS.contains(word)).collect();
    match words[..] {
        [] => false,
        [_] => true,
        [tag, _] if TAGS.contains(&tag) => true,
        _ => words.iter().all(|word| BASIC_TYPES.contains(word)),
    }
}

/// The name and closing parenthesis of each call; `None` if the name is also used in another way.
fn self_calls<'a>(body: &[Lexeme<'a>], name: &str) -> Option<Vec<(Lexeme<'a>, Lexeme<'a>)>> {
    let names_function = |index: &usize| {
        let token = body[*index];
        token.kind == Kind::Word
            && token.text == name
            && !matches!(body[index - 1].text, "." | "->" | "struct")
    };
    let call = |index: usize| {
        let arguments = &body[index + 1..];
        (arguments.first()?.text == "(").then_some((body[index], arguments[closing(arguments)?]))
    };
    (1..body.len()).filter(names_function).map(call).collect()
}

fn wrapper(written: &Written, header: &Header, draft: &Draft, call: String) -> String {
    let mut statements = OPEN_TEAM.map(String::from).to_vec();
    if mentions(&header.result, "void") && !mentions(&header.result, "*") {
        statements.push(call);
    } else {
        let result = fresh_name("result", written.tokens(written.whole.start..header.brace.start));
        statements.insert(0, assignable(&header.result, &result) + ";");
        statements.extend([format!("{result} = {call}"), format!("return {result};")]);
    }
    let opening = written.text[written.whole.start..header.brace.end()].to_owned();
    let mut lines = vec![String::new(), String::new(), opening];
    lines.extend(statements.iter().map(|statement| draft.deeper(statement)));
    lines.push("}".to_owned());
    draft.lines(draft.indentation(written.whole.start), &lines)
}
