//! `for`, `while` and `do`.

use lang_c::ast::{
    BlockItem, DoWhileStatement, Expression, ForInitializer, ForStatement, Statement, UnaryOperator,
};
use lang_c::span::Node;

use super::builder::Label;
use super::operators::{Operation, operation};
use super::sites::{LoopSite, StatementSite};
use super::{Expr, Lowered, Lowerer};
use crate::ir::Loop;
use crate::syntax::Tokens;

impl Lowerer<'_> {
    pub fn for_loop(&mut self, a_loop: &ForStatement, site: StatementSite) -> Lowered<()> {
        self.in_block(site.span, |this| {
            match &a_loop.initializer.node {
                ForInitializer::Expression(expression) => this.discard(expression)?,
                ForInitializer::Declaration(declaration) => this.declaration(declaration)?,
                ForInitializer::Empty | ForInitializer::StaticAssert(_) => {}
            }
            this.top_tested_loop(a_loop.condition.as_deref(), a_loop.step.as_deref(), &a_loop.statement, site)
        })
    }

    pub fn top_tested_loop(
        &mut self,
        condition: Option<&Expr>,
        clause: Option<&Expr>,
        statement: &Node<Statement>,
        site: StatementSite,
    ) -> Lowered<()> {
        let keyword = site.span.start();
        let (head, body, exit) = (self.code.start_new(keyword), self.code.label(), self.code.label());
        if let Some(condition) = condition {
            self.branch(condition, body, exit)?;
        }
        self.code.start(body, keyword);
        let (step, last) = self.loop_body(statement, exit, clause.is_none())?;
        if let Some(clause) = clause {
            self.discard(clause)?;
        }
        self.code.jump(head, keyword);
        self.place_label(exit, keyword);
        let (condition, clause) = (condition.map(|found| self.at(found)), clause.map(|found| self.at(found)));
        let site = LoopSite { statement: site, condition, step: clause.or(last), body: self.at(statement) };
        self.code.loops.push((Loop { head, body, step, exit }, site));
        Ok(())
    }

    pub fn do_loop(&mut self, a_loop: &DoWhileStatement, site: StatementSite) -> Lowered<()> {
        let keyword = site.span.start();
        let is_constant = matches!(a_loop.expression.node, Expression::Constant(_));
        let (head, exit) = (self.code.start_new(keyword), self.code.label());
        let (step, last) = self.loop_body(&a_loop.statement, exit, !is_constant)?;
        let known = self.test(&a_loop.expression, head, exit)?;
        if known == Some(true) {
            self.code.jump(head, keyword);
        }
        self.place_label(exit, keyword);
        if known != Some(false) {
            let condition = Some(self.at(&a_loop.expression));
            let site = LoopSite { statement: site, condition, step: last, body: self.at(&a_loop.statement) };
            self.code.loops.push((Loop { head, body: head, step, exit }, site));
        }
        Ok(())
    }

    /// Returns the block that starts the step, and the body's last statement if that is the step.
    fn loop_body(
        &mut self,
        body: &Node<Statement>,
        exit: Label,
        may_hold_step: bool,
    ) -> Lowered<(Label, Option<Tokens>)> {
        let (at, next_turn) = (self.at(body), self.code.label());
        let outer = (self.targets.exit.replace(exit), self.targets.next_turn.replace((next_turn, false)));
        let (before, last) = match &body.node {
            Statement::Compound(items) => match items.split_last() {
                Some((Node { node: BlockItem::Statement(last), .. }, before))
                    if may_hold_step && advances(last) =>
                {
                    (before, Some(last))
                }
                _ => (&items[..], None),
            },
            _ => (&[][..], Some(body)),
        };
        let in_braces = matches!(body.node, Statement::Compound(_));
        let step = self.in_block(at, |this| {
            this.items(before)?;
            let Some(last) = last else { return Ok(None) };
            let is_step =
                may_hold_step && advances(last) && this.targets.next_turn == Some((next_turn, false));
            let step = is_step.then(|| (this.code.start_new(this.at(last)), Some(this.at(last))));
            this.statement(last, in_braces)?;
            Ok(step)
        })?;
        (self.targets.exit, self.targets.next_turn) = outer;
        self.place_label(next_turn, at.end());
        Ok(step.unwrap_or((next_turn, None)))
    }
}

/// Whether the statement assigns or increments a variable.
fn advances(statement: &Node<Statement>) -> bool {
    use UnaryOperator::{PostDecrement, PostIncrement, PreDecrement, PreIncrement};
    let Statement::Expression(Some(expression)) = &statement.node else { return false };
    let changed = match &expression.node {
        Expression::BinaryOperator(both)
            if matches!(operation(&both.node.operator.node), Operation::Assign(_)) =>
        {
            &both.node.lhs
        }
        Expression::UnaryOperator(one)
            if matches!(
                one.node.operator.node,
                PostIncrement | PostDecrement | PreIncrement | PreDecrement
            ) =>
        {
            &one.node.operand
        }
        _ => return false,
    };
    matches!(changed.node, Expression::Identifier(_))
}
