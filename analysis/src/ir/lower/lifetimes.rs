//! Which locals are alive where, and the `Enter`, `Leave` and clean-up calls that jumps need.
//!
//! The lives form a tree: each points at the one begun before it that is still going on. A jump leaves
//! the lives up to the common ancestor of its two ends, and enters those down from it.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::builder::Label;
use super::types::Type;
use super::values::Object;
use super::{Lowered, Lowerer};
use crate::ir::{BlockId, Instr, LocalId, Operand, Point};
use crate::syntax::{Failure, Tokens};

/// The innermost life at a point; `None` before the first. A parent's index is less than its child's.
type Alive = Option<usize>;

struct Life {
    parent: Alive,
    /// One variable, or the unnamed objects that last as long as a block.
    locals: SmallVec<[LocalId; 1]>,
    cleanup: Option<Operand>,
    /// The innermost life with a clean-up, from this one outwards.
    next_cleanup: Alive,
}

struct Jump {
    from: Label,
    alive: Alive,
    to: Label,
    at: Tokens,
}

#[derive(Default)]
pub(super) struct Lifetimes {
    lives: Vec<Life>,
    alive: Alive,
    /// For each open block: the life of its unnamed objects, and where it starts.
    blocks: Vec<(usize, Point)>,
    late_entries: Vec<(Point, LocalId, Tokens)>,
    labels: BTreeMap<Label, Alive>,
    jumps: Vec<Jump>,
}

pub(super) struct Mark {
    lives: usize,
    alive: Alive,
    blocks: usize,
    jumps: usize,
}

impl Lifetimes {
    pub fn begin(&mut self, local: LocalId, cleanup: Option<Operand>) {
        self.push([local].into(), cleanup);
    }

    fn push(&mut self, locals: SmallVec<[LocalId; 1]>, cleanup: Option<Operand>) -> usize {
        let next_cleanup = cleanup.map(|_| self.lives.len()).or_else(|| self.next_cleanup(self.alive));
        self.lives.push(Life { parent: self.alive, locals, cleanup, next_cleanup });
        *self.alive.insert(self.lives.len() - 1)
    }

    pub fn mark(&self) -> Mark {
        Mark {
            lives: self.lives.len(),
            alive: self.alive,
            blocks: self.blocks.len(),
            jumps: self.jumps.len(),
        }
    }

    /// Only the first `labels` labels still exist.
    pub fn restore(&mut self, mark: Mark, labels: usize) {
        self.labels.split_off(&BlockId(labels as u32));
        self.lives.truncate(mark.lives);
        self.alive = mark.alive;
        self.blocks.truncate(mark.blocks);
        self.jumps.truncate(mark.jumps);
    }

    fn next_cleanup(&self, from: Alive) -> Alive {
        self.lives[from?].next_cleanup
    }

    pub fn needs_cleanup(&self) -> bool {
        self.next_cleanup(self.alive).is_some()
    }

    /// What happens on the way from one point to another.
    fn crossing(&self, mut from: Alive, mut to: Alive) -> Vec<Instr> {
        let (mut instrs, mut left, mut entered) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(index) = from.max(to).filter(|_| from != to) {
            let life = &self.lives[index];
            if from > to {
                instrs.extend(life.cleanup_call());
                left.extend(&life.locals);
                from = life.parent;
            } else {
                entered.extend(life.locals.iter().copied());
                to = life.parent;
            }
        }
        instrs.extend((!left.is_empty()).then_some(Instr::Leave(left)));
        instrs.extend(entered.into_iter().rev().map(Instr::Enter));
        instrs
    }
}

impl Life {
    fn cleanup_call(&self) -> Option<Instr> {
        Some(Instr::Call { to: None, callee: self.cleanup?, args: vec![Operand::Local(self.locals[0])] })
    }
}

impl Lowerer<'_> {
    /// Runs `action` in a block of its own, which ends at the last token of `at`.
    pub fn in_block<T>(&mut self, at: Tokens, action: impl FnOnce(&mut Self) -> Lowered<T>) -> Lowered<T> {
        self.with_temporaries(at.end(), |this| {
            let depth = this.scopes.depth();
            this.open_block();
            let result = action(this);
            this.lifetimes.blocks.pop();
            this.scopes.close_to(depth);
            result
        })
    }

    pub fn open_block(&mut self) {
        self.scopes.open();
        let life = self.lifetimes.push(SmallVec::new(), None);
        self.lifetimes.blocks.push((life, self.code.point()));
    }

    /// Ends the lives that `action` begins.
    pub fn with_temporaries<T>(
        &mut self,
        at: Tokens,
        action: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let outer = self.lifetimes.alive;
        let result = action(self)?;
        if self.code.current.is_some() {
            self.lifetimes
                .crossing(self.lifetimes.alive, outer)
                .into_iter()
                .for_each(|instr| self.code.emit(instr, at));
        }
        self.lifetimes.alive = outer;
        Ok(result)
    }

    /// An object that lives until `with_temporaries` ends.
    pub fn temporary_object(&mut self, ty: Type, at: Tokens) -> Lowered<Object> {
        let local = self.new_local(None, &ty, true, at)?;
        self.code.emit(Instr::Enter(local), at);
        self.lifetimes.begin(local, None);
        Ok(Object::at_address(Operand::Local(local), ty, at))
    }

    /// An object that lives as long as the innermost block, even if only one path makes it.
    pub fn block_temporary(&mut self, ty: Type, at: Tokens) -> Lowered<Object> {
        let local = self.new_local(None, &ty, true, at)?;
        if let Some(&(life, start)) = self.lifetimes.blocks.last().filter(|_| !self.unevaluated) {
            self.lifetimes.lives[life].locals.push(local);
            self.lifetimes.late_entries.push((start, local, at));
        }
        Ok(Object::at_address(Operand::Local(local), ty, at))
    }

    /// Gives the block temporaries of `action` to the block around the innermost one.
    pub fn outliving_block<T>(&mut self, action: impl FnOnce(&mut Self) -> T) -> T {
        let innermost = self.lifetimes.blocks.pop();
        let result = action(self);
        self.lifetimes.blocks.extend(innermost);
        result
    }

    pub fn clean_up_all(&mut self, at: Tokens) -> Lowered<()> {
        let mut from = self.lifetimes.alive;
        while let Some(index) = self.lifetimes.next_cleanup(from) {
            self.spend(1, at)?;
            let life = &self.lifetimes.lives[index];
            life.cleanup_call().into_iter().for_each(|call| self.code.emit(call, at));
            from = life.parent;
        }
        Ok(())
    }

    /// Starts a block that `jump_across` may lead to; false if it was started before.
    pub fn place_label(&mut self, label: Label, at: Tokens) -> bool {
        let is_new = self.lifetimes.labels.insert(label, self.lifetimes.alive).is_none();
        if is_new {
            self.code.start(label, at);
        }
        is_new
    }

    /// Whether a jump from here to a label that is placed enters and leaves nothing.
    pub fn is_level_with(&self, label: Label) -> bool {
        let Lifetimes { lives, alive, labels, .. } = &self.lifetimes;
        let Some(&there) = labels.get(&label) else { return false };
        // A `switch` has opened its block since.
        there == *alive
            || there.is_some_and(|there| lives[there].locals.is_empty() && lives[there].parent == *alive)
    }

    pub fn jump_across(&mut self, to: Label, at: Tokens) {
        if let Some(from) = self.code.current.take() {
            self.lifetimes.jumps.push(Jump { from, alive: self.lifetimes.alive, to, at });
        }
    }

    /// Completes the jumps, now that every label and unnamed object is known.
    pub fn finish_lifetimes(&mut self) -> Lowered<()> {
        for Jump { from, alive, to, at } in std::mem::take(&mut self.lifetimes.jumps) {
            let there = *self
                .lifetimes
                .labels
                .get(&to)
                .ok_or_else(|| Failure::syntax(at, "the label is not defined"))?;
            self.code.current = Some(from);
            for instr in self.lifetimes.crossing(alive, there) {
                self.spend(if let Instr::Leave(left) = &instr { left.len() } else { 1 }, at)?;
                self.code.emit(instr, at);
            }
            self.code.jump(to, at);
        }
        self.lifetimes.late_entries.sort_by_key(|(point, local, _)| (*point, *local));
        while let Some((point, local, at)) = self.lifetimes.late_entries.pop() {
            self.code.insert(point, Instr::Enter(local), at);
        }
        Ok(())
    }
}
