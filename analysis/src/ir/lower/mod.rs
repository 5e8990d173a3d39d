//! From the syntax of one item to IR. Typing, constant folding and code generation are one pass:
//! a constant expression is one that leaves no instruction behind.

mod assembly;
mod atomics;
mod builder;
mod builtins;
mod calls;
mod conditions;
mod declarations;
mod declarators;
mod expressions;
mod function;
mod initialisers;
mod lifetimes;
mod literals;
mod loops;
mod operators;
mod prototypes;
mod records;
mod scope;
mod sites;
mod sorting;
mod specifiers;
mod statements;
mod types;
mod values;

use std::sync::Arc;

use lang_c::ast::{Expression, ExternalDeclaration};
use lang_c::span::Node;
use rustc_hash::FxHashSet;

use self::builder::Builder;
use self::lifetimes::Lifetimes;
pub(super) use self::prototypes::lower_prototype;
use self::scope::{Binding, Scopes, parse_in};
use self::sites::Sites;
use self::statements::Targets;
use self::types::{RecordRef, Type};
use super::{Function, Global, Layout, Name, Symbol};
use crate::db::{Db, UnitInput};
use crate::source::{Target, name, unit_flags};
use crate::syntax::{Code, Failure, Namespace, Parsed, Tokens};

const MAX_STEPS: usize = 2_000_000;

type Lowered<T> = Result<T, Failure>;
type Expr = Node<Expression>;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct LoweredFunction {
    pub function: Arc<Function>,
    pub sites: Sites,
    pub statics: Vec<Arc<Global>>,
}

struct Lowerer<'a> {
    db: &'a dyn Db,
    unit: UnitInput,
    target: Target,
    item: &'a Code,
    parsed: &'a Parsed,
    /// The function or variable being defined.
    owner: Name,
    /// What the function returns; `None` outside a function.
    result: Option<Type>,
    scopes: Scopes,
    code: Builder,
    lifetimes: Lifetimes,
    targets: Targets,
    statics: Vec<Arc<Global>>,
    static_count: usize,
    /// The declaring tokens of the variables whose address is taken.
    addressed: FxHashSet<u32>,
    /// Inside `sizeof`, a constant or the like, whose instructions are thrown away.
    unevaluated: bool,
    steps: usize,
    /// The first use of a name that a missing header must have declared.
    undeclared: Option<Failure>,
}

pub(super) fn lower_function(
    db: &dyn Db,
    unit: UnitInput,
    item: &Code,
    symbol: Symbol,
    exported: bool,
) -> Lowered<LoweredFunction> {
    let parsed = parse_in(db, unit, item)?;
    let Some(ExternalDeclaration::FunctionDefinition(definition)) = &parsed.tree else {
        return Err(Failure::syntax(Tokens::default(), "this is not a function definition"));
    };
    // Only typing tells which variables need an address, so a function with such is lowered twice.
    let mut addressed = FxHashSet::default();
    loop {
        let known = addressed.len();
        let mut lowerer = Lowerer { addressed, ..Lowerer::new(db, unit, item, &parsed, symbol.name) };
        let lowered = lowerer
            .function(definition, symbol, exported)
            .map_err(|failure| lowerer.undeclared.unwrap_or(failure))?;
        addressed = lowerer.addressed;
        if addressed.len() == known {
            return Ok(lowered);
        }
    }
}

/// The variable, from its `definition` if it has one, and the compound literals that it points at.
pub(super) fn lower_variable(
    db: &dyn Db,
    unit: UnitInput,
    definition: Option<&Code>,
    symbol: Symbol,
) -> Vec<Arc<Global>> {
    let parsed = definition.and_then(|item| parse_in(db, unit, item).ok()).unwrap_or_default();
    let nothing = Code::default();
    let mut lowerer = Lowerer::new(db, unit, definition.unwrap_or(&nothing), &parsed, symbol.name);
    let Ok(Some(Binding::External { ty, .. })) = lowerer.lookup(symbol.name, Tokens::default()) else {
        return Vec::new();
    };
    let initial = match &parsed.tree {
        Some(ExternalDeclaration::Declaration(declaration)) => {
            let mut declarators = declaration.node.declarators.iter().map(|declarator| &declarator.node);
            let initialiser = declarators.find_map(|declarator| {
                let (declared, _) = lowerer.declared_name(&declarator.declarator)?;
                declarator.initializer.as_ref().filter(|_| declared == symbol.name)
            });
            initialiser
                .map_or(Some(Vec::new()), |initialiser| lowerer.initial_cells(&ty, initialiser.into()).ok())
        }
        _ => None,
    };
    if !ty.is_function() {
        lowerer.add_static(symbol, &ty, initial);
    }
    lowerer.statics
}

/// The record with this tag, or the one that this typedef names or points at.
pub(super) fn record_named(db: &dyn Db, unit: UnitInput, namespace: Namespace, word: Name) -> Option<Layout> {
    let (nothing, parsed, at) = (Code::default(), Parsed::default(), Tokens::default());
    let mut lowerer = Lowerer::new(db, unit, &nothing, &parsed, word);
    let record = match namespace {
        Namespace::Tag => lowerer.record(&RecordRef::File { tag: word, name: word }, at),
        Namespace::Ordinary => {
            let Binding::Typedef(ty) = lowerer.lookup(word, at).ok()?? else { return None };
            lowerer.record_of(ty.pointee().unwrap_or(&ty), at)
        }
    };
    Some(record.ok()?.layout)
}

impl<'a> Lowerer<'a> {
    fn new(db: &'a dyn Db, unit: UnitInput, item: &'a Code, parsed: &'a Parsed, owner: Name) -> Self {
        Self {
            db,
            unit,
            target: unit_flags(db, unit).target,
            item,
            parsed,
            owner,
            result: None,
            scopes: Scopes::default(),
            code: Builder::default(),
            lifetimes: Lifetimes::default(),
            targets: Targets::default(),
            statics: Vec::new(),
            static_count: 0,
            addressed: FxHashSet::default(),
            unevaluated: false,
            steps: 0,
            undeclared: None,
        }
    }

    /// Some constructs are visited twice, so their nesting could take exponential time.
    fn spend(&mut self, steps: usize, at: Tokens) -> Lowered<()> {
        self.steps += steps;
        if self.steps > MAX_STEPS {
            return Err(Failure::unsupported(
                at,
                format!("reading it takes more than the limit of {MAX_STEPS} steps"),
            ));
        }
        Ok(())
    }

    fn at<T>(&self, node: &Node<T>) -> Tokens {
        self.parsed.tokens(node.span)
    }

    /// The real text of the token that a node starts with.
    fn word<T>(&self, node: &Node<T>) -> Name {
        self.item.tokens.get(self.at(node).first as usize).map_or_else(|| name(""), |token| token.text)
    }

    fn text<T>(&self, node: &Node<T>) -> &'static str {
        self.word(node).as_ref()
    }

    /// Runs `action` for its types and constants alone; also tells whether it needed no instruction.
    fn unevaluated<T>(&mut self, action: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<(T, bool)> {
        let (mark, lifetimes, depth) = (self.code.set_aside(), self.lifetimes.mark(), self.scopes.depth());
        let targets = std::mem::take(&mut self.targets);
        let outer = std::mem::replace(&mut self.unevaluated, true);
        let result = action(self);
        (self.unevaluated, self.targets) = (outer, targets);
        self.scopes.close_to(depth);
        let is_constant = self.code.resume(mark);
        self.lifetimes.restore(lifetimes, self.code.labels());
        Ok((result?, is_constant))
    }
}
