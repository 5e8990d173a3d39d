//! The tree of a generated program, read back from its text so that every node knows its offset.

use std::collections::HashMap;

use super::memory::Record;
use super::source::{ARRAY_LENGTH, LIBRARY_FIELDS, LINKS, NUMBERS};

/// No two records have a field of the same name, so one layout serves them all.
pub const NODE_SLOTS: usize = NUMBERS.len() + LINKS.len() + LIBRARY_FIELDS.len();

pub type Program<'a> = HashMap<&'a str, Function<'a>>;

pub struct Function<'a> {
    pub parameters: Vec<&'a str>,
    /// With their number of slots, which all start as zero.
    pub locals: Vec<(&'a str, usize)>,
    pub body: Vec<Statement<'a>>,
}

pub struct Statement<'a> {
    pub span: std::ops::Range<u32>,
    pub action: Action<'a>,
}

pub enum Action<'a> {
    Assign(Expr<'a>, Expr<'a>),
    Evaluate(Expr<'a>),
    If(Expr<'a>, Vec<Statement<'a>>, Vec<Statement<'a>>),
    Loop(Box<Loop<'a>>),
    Break,
    Continue,
    Return(Expr<'a>),
}

pub struct Loop<'a> {
    pub start: Option<Statement<'a>>,
    pub condition: Expr<'a>,
    pub step: Option<Statement<'a>>,
    pub body: Vec<Statement<'a>>,
}

#[derive(Clone)]
pub enum Expr<'a> {
    /// 0 is also the null pointer.
    Number(i64),
    SizeOf(Record),
    Variable {
        name: &'a str,
        offset: u32,
    },
    /// `pointer->field`, or `*pointer` with slot 0.
    Slot(Box<Self>, usize),
    Element(&'a str, Box<Self>),
    Address(Box<Self>),
    Binary(&'a str, Box<Self>, Box<Self>),
    Call(&'a str, Vec<Self>),
}

impl<'a> Expr<'a> {
    pub fn variable(&self) -> Option<&'a str> {
        if let Self::Variable { name, .. } = self { Some(name) } else { None }
    }

    pub fn mentions(&self, variable: &str) -> bool {
        match self {
            Self::Number(_) | Self::SizeOf(_) => false,
            Self::Variable { name, .. } => *name == variable,
            Self::Slot(inner, _) | Self::Element(_, inner) | Self::Address(inner) => inner.mentions(variable),
            Self::Binary(_, left, right) => left.mentions(variable) || right.mentions(variable),
            Self::Call(_, arguments) => arguments.iter().any(|argument| argument.mentions(variable)),
        }
    }
}

pub fn slot_of(field: &str) -> Option<usize> {
    NUMBERS.iter().chain(&LINKS).chain(&LIBRARY_FIELDS).position(|name| *name == field)
}

/// Reads only what `Source::print` and `Library::print` write.
pub fn parse(text: &str) -> Program<'_> {
    static TOKEN: std::sync::LazyLock<regex_lite::Regex> =
        std::sync::LazyLock::new(|| regex_lite::Regex::new(r"\w+|->|\+\+|&&|\|\||[=!<>+]=|\S").unwrap());
    let definitions = text.find("\n\n").unwrap();
    let tokens =
        TOKEN.find_iter(&text[definitions..]).map(|token| (token.as_str(), definitions + token.start()));
    let mut parser = Parser { tokens: tokens.chain([("", text.len())]).collect(), at: 0 };
    std::iter::from_fn(|| (!parser.peek().is_empty()).then(|| parser.function())).collect()
}

struct Parser<'a> {
    tokens: Vec<(&'a str, usize)>,
    at: usize,
}

const LEVELS: [&[&str]; 6] = [&["||"], &["&&"], &["==", "!="], &["<", "<=", ">"], &["+", "-"], &["%"]];

impl<'a> Parser<'a> {
    fn peek(&self) -> &'a str {
        self.tokens[self.at].0
    }

    fn offset(&self) -> u32 {
        self.tokens[self.at].1 as u32
    }

    fn next(&mut self) -> &'a str {
        self.at += 1;
        self.tokens[self.at - 1].0
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, token: &str) {
        assert_eq!(self.next(), token, "before offset {}", self.offset());
    }

    fn through(&mut self, end: &str) -> Vec<&'a str> {
        std::iter::from_fn(|| Some(self.next()).filter(|token| *token != end)).collect()
    }

    fn function(&mut self) -> (&'a str, Function<'a>) {
        let name = self.through("(").pop().unwrap();
        let list = self.through(")");
        let parameters = list.split(|token| *token == ",").map(|parameter| parameter[parameter.len() - 1]);
        let parameters = parameters.filter(|name| *name != "void").collect();
        self.expect("{");
        let mut locals = Vec::new();
        while matches!(self.peek(), "struct" | "int") {
            locals.push(match self.through("=")[..] {
                [.., name, "[", _, "]"] => (name, ARRAY_LENGTH),
                ["struct", _, name] => (name, NODE_SLOTS),
                ref scalar => (scalar[scalar.len() - 1], 1),
            });
            self.through(";");
        }
        (name, Function { parameters, locals, body: self.rest_of_block() })
    }

    fn rest_of_block(&mut self) -> Vec<Statement<'a>> {
        std::iter::from_fn(|| (!self.eat("}")).then(|| self.statement(";"))).collect()
    }

    fn block(&mut self) -> Vec<Statement<'a>> {
        self.expect("{");
        self.rest_of_block()
    }

    fn statement(&mut self, end: &str) -> Statement<'a> {
        let start = self.offset();
        let action = if self.eat("if") {
            Action::If(self.operand(), self.block(), if self.eat("else") { self.block() } else { Vec::new() })
        } else if self.eat("while") {
            Action::Loop(Box::new(Loop {
                start: None,
                condition: self.operand(),
                step: None,
                body: self.block(),
            }))
        } else if self.eat("for") {
            self.expect("(");
            let (start, condition) = (Some(self.statement(";")), self.expression(0));
            self.expect(";");
            Action::Loop(Box::new(Loop {
                start,
                condition,
                step: Some(self.statement(")")),
                body: self.block(),
            }))
        } else {
            let action = self.simple_action();
            self.expect(end);
            action
        };
        Statement { span: start..self.offset(), action }
    }

    fn simple_action(&mut self) -> Action<'a> {
        if self.eat("break") {
            return Action::Break;
        } else if self.eat("continue") {
            return Action::Continue;
        } else if self.eat("return") {
            return Action::Return(if self.peek() == ";" { Expr::Number(0) } else { self.expression(0) });
        }
        let first = self.expression(0);
        let add =
            |amount| Action::Assign(first.clone(), Expr::Binary("+", first.clone().into(), Box::new(amount)));
        if self.eat("++") {
            add(Expr::Number(1))
        } else if self.eat("+=") {
            add(self.expression(0))
        } else if self.eat("=") {
            Action::Assign(first, self.expression(0))
        } else {
            Action::Evaluate(first)
        }
    }

    fn expression(&mut self, level: usize) -> Expr<'a> {
        let Some(operators) = LEVELS.get(level) else { return self.operand() };
        let mut left = self.expression(level + 1);
        while operators.contains(&self.peek()) {
            left = Expr::Binary(self.next(), left.into(), self.expression(level + 1).into());
        }
        left
    }

    fn operand(&mut self) -> Expr<'a> {
        let offset = self.offset();
        let mut operand = match self.next() {
            "!" => Expr::Binary("==", self.operand().into(), Expr::Number(0).into()),
            "*" => Expr::Slot(self.operand().into(), 0),
            "&" => Expr::Address(self.operand().into()),
            "(" => (self.expression(0), self.expect(")")).0,
            "sizeof" => Expr::SizeOf(match self.through(")")[..] {
                [.., "list"] => Record::Header,
                [.., "item"] => Record::Item,
                _ => Record::Node,
            }),
            name if self.eat("(") => Expr::Call(name, self.arguments()),
            name if self.eat("[") => (Expr::Element(name, self.expression(0).into()), self.expect("]")).0,
            name => name.parse().map_or(Expr::Variable { name, offset }, Expr::Number),
        };
        while self.eat("->") {
            operand = Expr::Slot(operand.into(), slot_of(self.next()).unwrap());
        }
        operand
    }

    fn arguments(&mut self) -> Vec<Expr<'a>> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            arguments.push(self.expression(0));
            self.eat(",");
        }
        arguments
    }
}
