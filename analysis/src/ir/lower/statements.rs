//! Statements other than loops.

use lang_c::ast::{self, BinaryOperator, BlockItem, Expression, Initializer, Statement};
use lang_c::span::Node;
use rustc_hash::FxHashMap;

use super::builder::Label;
use super::scope::Binding;
use super::sites::StatementSite;
use super::types::{Kind, Type};
use super::values::Value;
use super::{Expr, Lowered, Lowerer};
use crate::ir::{CallRun, Comparison, Instr, Operand, Terminator};
use crate::source::name;
use crate::syntax::{Failure, Tokens};

/// Where jump statements lead.
#[derive(Default)]
pub(super) struct Targets {
    pub exit: Option<Label>,
    /// The innermost loop's next turn, and whether a `continue` has asked for it.
    pub next_turn: Option<(Label, bool)>,
    cases: Option<Vec<Case>>,
    /// By stand-in, which tells apart the local labels of one name.
    named: FxHashMap<String, Label>,
}

struct Case {
    /// `None` for `default`.
    range: Option<(i128, i128)>,
    label: Label,
    at: Tokens,
}

impl Lowerer<'_> {
    pub fn items(&mut self, mut items: &[Node<BlockItem>]) -> Lowered<()> {
        while let Some(first) = items.first() {
            let calls = items.iter().take_while(|item| self.passes_a_structure(item)).count();
            if calls < 2 {
                self.item(first)?;
            } else {
                let (mut starts, mut sites) = (Vec::new(), Vec::new());
                for item in &items[..calls] {
                    starts.push(self.code.start_new(self.at(item)));
                    sites.push(StatementSite { span: self.at(item), in_braces: true });
                    self.item(item)?;
                }
                let end = self.code.start_new(self.at(&items[calls - 1]).end());
                self.code.call_runs.push((CallRun { starts, end }, sites));
            }
            items = &items[calls.max(1)..];
        }
        Ok(())
    }

    fn item(&mut self, item: &Node<BlockItem>) -> Lowered<()> {
        self.db.unwind_if_revision_cancelled();
        match &item.node {
            BlockItem::Declaration(declaration) => self.declaration(declaration),
            BlockItem::Statement(statement) => self.statement(statement, true),
            BlockItem::StaticAssert(_) => Ok(()),
        }
    }

    /// Whether the item can be part of a `CallRun`.
    fn passes_a_structure(&mut self, item: &Node<BlockItem>) -> bool {
        let mut value = match &item.node {
            BlockItem::Statement(Node { node: Statement::Expression(Some(value)), .. }) => {
                match &value.node {
                    Expression::BinaryOperator(both) if both.node.operator.node == BinaryOperator::Assign => {
                        &both.node.rhs
                    }
                    _ => value,
                }
            }
            BlockItem::Declaration(declaration) => match &declaration.node.declarators[..] {
                [
                    Node {
                        node:
                            ast::InitDeclarator {
                                initializer: Some(Node { node: Initializer::Expression(value), .. }),
                                ..
                            },
                        ..
                    },
                ] => value,
                _ => return false,
            },
            _ => return false,
        };
        while let Expression::Cast(cast) = &value.node {
            value = &cast.node.expression;
        }
        let Expression::Call(call) = &value.node else { return false };
        let Expression::Identifier(callee) = &call.node.callee.node else { return false };
        let callee = self.word(callee);
        let Ok(Some(Binding::External { ty: Type { kind: Kind::Function(signature), .. }, .. })) =
            self.lookup(callee, self.at(item))
        else {
            return false;
        };
        let mut pointees = signature.params.iter().flatten().filter_map(Type::pointee);
        pointees.any(|pointee| pointee.is_record() || pointee.is_data_pointer())
            && !self.is_from_system_header(callee)
    }

    pub fn statement(&mut self, statement: &Node<Statement>, in_braces: bool) -> Lowered<()> {
        let at = self.at(statement);
        let site = StatementSite { span: at, in_braces };
        let outside = |what| Failure::syntax(at, format!("this jump is not inside {what}"));
        match &statement.node {
            Statement::Compound(items) => self.in_block(at, |this| this.items(items))?,
            Statement::Expression(Some(expression)) => self.discard(expression)?,
            Statement::Expression(None) | Statement::Asm(_) => {}
            Statement::Labeled(labelled) => {
                self.label(&labelled.node.label)?;
                self.statement(&labelled.node.statement, false)?;
            }
            Statement::If(choice) => self.if_statement(&choice.node, at)?,
            Statement::Switch(switch) => self.switch(&switch.node, at)?,
            Statement::While(a_loop) => {
                self.top_tested_loop(Some(&a_loop.node.expression), None, &a_loop.node.statement, site)?
            }
            Statement::DoWhile(a_loop) => self.do_loop(&a_loop.node, site)?,
            Statement::For(a_loop) => self.for_loop(&a_loop.node, site)?,
            Statement::Goto(label) => {
                let label = self.named_label(&label.node.name);
                self.jump_across(label, at);
            }
            Statement::Break => {
                self.jump_across(self.targets.exit.ok_or_else(|| outside("a loop or `switch`"))?, at)
            }
            Statement::Continue => {
                let (label, _) = self.targets.next_turn.ok_or_else(|| outside("a loop"))?;
                self.targets.next_turn = Some((label, true));
                self.jump_across(label, at);
            }
            Statement::Return(value) => self.return_statement(value.as_deref(), at)?,
        }
        Ok(())
    }

    fn if_statement(&mut self, choice: &ast::IfStatement, at: Tokens) -> Lowered<()> {
        let (then, otherwise) = (self.code.label(), self.code.label());
        self.branch(&choice.condition, then, otherwise)?;
        self.code.start(then, at);
        self.statement(&choice.then_statement, false)?;
        let mut end = otherwise;
        if let Some(statement) = &choice.else_statement {
            end = self.code.label();
            self.code.jump(end, self.at(&choice.then_statement).end());
            self.code.start(otherwise, at);
            self.statement(statement, false)?;
        }
        self.code.start(end, at.end());
        Ok(())
    }

    fn named_label(&mut self, stand_in: &str) -> Label {
        *self.targets.named.entry(stand_in.to_owned()).or_insert_with(|| self.code.label())
    }

    fn label(&mut self, label: &Node<ast::Label>) -> Lowered<()> {
        let at = self.at(label);
        let range = match &label.node {
            ast::Label::Identifier(word) => {
                let label = self.named_label(&word.node.name);
                return self
                    .place_label(label, at)
                    .then_some(())
                    .ok_or_else(|| Failure::syntax(at, "the label is defined twice"));
            }
            ast::Label::Case(value) => self.integer_constant(value).map(|value| Some((value, value)))?,
            ast::Label::CaseRange(range) => {
                Some((self.integer_constant(&range.node.low)?, self.integer_constant(&range.node.high)?))
            }
            ast::Label::Default => None,
        };
        let label = self.code.label();
        self.place_label(label, at);
        let cases = self
            .targets
            .cases
            .as_mut()
            .ok_or_else(|| Failure::syntax(at, "this label is not inside a `switch`"))?;
        cases.push(Case { range, label, at });
        Ok(())
    }

    fn switch(&mut self, switch: &ast::SwitchStatement, at: Tokens) -> Lowered<()> {
        let subject = self.at(&switch.expression);
        let value = self.with_temporaries(subject, |this| this.value(&switch.expression))?;
        let ty = value
            .ty
            .integer()
            .ok_or_else(|| Failure::syntax(subject, "a `switch` needs an integer"))?
            .promoted()
            .ir(self.target);
        let value = self.operand(&value, subject)?;
        // The tests are written after the body, which tells the cases, and then moved before it.
        let (tests, exit) = (self.code.open_block(), self.code.label());
        self.code.current = None;
        let first = self.code.started();
        let outer = (self.targets.exit.replace(exit), self.targets.cases.replace(Vec::new()));
        self.statement(&switch.statement, false)?;
        self.code.jump(exit, at.end());
        let cases = self.targets.cases.take().unwrap_or_default();
        (self.targets.exit, self.targets.cases) = outer;
        let middle = self.code.started();
        self.code.current = Some(tests);
        for case in &cases {
            if let Some((low, high)) = case.range {
                self.jump_if_between(value, (ty.wrap(low), ty.wrap(high)), case.label, case.at);
            }
        }
        self.jump_across(
            cases.iter().find(|case| case.range.is_none()).map_or(exit, |case| case.label),
            subject,
        );
        self.code.move_before(first, middle);
        self.place_label(exit, at.end());
        Ok(())
    }

    fn jump_if_between(&mut self, value: Operand, (low, high): (i128, i128), to: Label, at: Tokens) {
        let then = if self.is_level_with(to) { to } else { self.code.label() };
        let otherwise = self.code.label();
        if low == high {
            self.code.end(
                Terminator::Branch {
                    test: Comparison::Eq,
                    left: value,
                    right: Operand::Int(low),
                    then,
                    otherwise,
                },
                at,
            );
        } else {
            let (test, above) = (Comparison::Le, self.code.label());
            self.code.end(
                Terminator::Branch { test, left: Operand::Int(low), right: value, then: above, otherwise },
                at,
            );
            self.code.start(above, at);
            self.code.end(
                Terminator::Branch { test, left: value, right: Operand::Int(high), then, otherwise },
                at,
            );
        }
        if then != to {
            self.code.start(then, at);
            self.jump_across(to, at);
        }
        self.code.start(otherwise, at);
    }

    /// The address of a label is its number among those whose address is taken, from 1.
    pub fn label_address(&self, label: &Expr) -> Value {
        let is_it =
            |known: &String| matches!(&label.node, Expression::Identifier(word) if word.node.name == *known);
        let index = self.parsed.addressed_labels.iter().position(is_it).unwrap_or_default();
        Value::new(Operand::Int(index as i128 + 1), Type::void().pointer())
    }

    pub fn computed_goto(&mut self, address: &Expr, at: Tokens) -> Lowered<()> {
        let address = self.value(address)?;
        let address = self.operand(&address, at)?;
        for (number, stand_in) in (1..).zip(&self.parsed.addressed_labels) {
            let label = self.named_label(stand_in);
            self.jump_if_between(address, (number, number), label, at);
        }
        self.code.emit(Instr::Unsupported(name("a computed `goto` whose target is not known")), at);
        self.code.end(Terminator::Unreachable, at);
        Ok(())
    }

    pub fn statement_expression(&mut self, block: &Node<Statement>) -> Lowered<Value> {
        let at = self.at(block);
        let Statement::Compound(items) = &block.node else { return Ok(Value::void()) };
        let Some((Node { node: BlockItem::Statement(last), .. }, before)) = items.split_last() else {
            return self.statement(block, false).map(|()| Value::void());
        };
        self.in_block(at, |this| {
            this.items(before)?;
            let mut last = last;
            while let Statement::Labeled(labelled) = &last.node {
                this.label(&labelled.node.label)?;
                last = &labelled.node.statement;
            }
            let Statement::Expression(Some(result)) = &last.node else {
                return this.statement(last, true).map(|()| Value::void());
            };
            let value = this.value(result)?;
            this.outliving_block(|this| this.preserved(value, at))
        })
    }
}
