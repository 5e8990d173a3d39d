//! A fault that a function's own contract shows, in words.

use super::api::{Finding, Note};
use super::findings::{branch, code_of, message};
use super::words::{place_of, quote};
use crate::contract::{Cause, Turn, Witness};
use crate::db::Db;
use crate::fault::{Fault, Suspicion};
use crate::heap::Spot;
use crate::ir::{self, Instr, Operand, Point, Symbol, Terminator};
use crate::limits::LIMITS;

struct Teller<'a> {
    db: &'a dyn Db,
    function: &'a ir::Function,
    witness: &'a Witness,
}

pub(super) fn finding(db: &dyn Db, function: Symbol, witness: &Witness) -> Option<Finding> {
    let teller = Teller { db, function: ir::function(db, function)?.ok()?, witness };
    let (span, fault) = (place_of(db, teller.spot(witness.at))?.span, teller.fault());
    let mut trace = teller.steps();
    trace.push(Note { span: span.clone(), message: fault.clone() });
    Some(Finding {
        code: code_of(witness.doubt.fault),
        definite: true,
        function: function.name.to_string(),
        message: if witness.needs_failed_allocation {
            format!("if an allocation fails, {fault}")
        } else {
            fault
        },
        origin: span.clone(),
        span,
        trace,
        inputs: Vec::new(),
        failed_allocations: Vec::new(),
    })
}

impl Teller<'_> {
    fn spot(&self, point: Point) -> Spot {
        Spot { function: self.function.symbol, point }
    }

    fn fault(&self) -> String {
        let Witness { doubt, at, .. } = *self.witness;
        match doubt.cause {
            Cause::Allocated => format!("{} is lost {}", self.new_block(doubt.point), self.when(at)),
            Cause::Forgotten(member) => format!("what `{}` owns is lost with its record here", member.name),
            Cause::Overwritten(member) => {
                format!("what `{}` owned is lost when it is overwritten here", member.name)
            }
            Cause::Call(Some(callee)) => match doubt.fault {
                Fault::NullDeref => format!("`{}` follows {}, which is NULL", callee.name, self.subject()),
                Fault::DoubleFree => format!("`{}` frees {} a second time", callee.name, self.subject()),
                _ => format!("`{}` uses {} after it was freed", callee.name, self.subject()),
            },
            _ => message(self.db, Suspicion { spot: self.spot(at), fault: doubt.fault }, None)
                .replace("an argument", &self.subject()),
        }
    }

    /// The pointer, as it was written where it was freed or tested.
    fn subject(&self) -> String {
        let since = self
            .witness
            .since
            .and_then(|since| Some((self.function.instr(since), place_of(self.db, self.spot(since))?)));
        let named = since.and_then(|(instr, place)| match instr {
            Some(Instr::Call { args, .. }) if args.len() == 1 => {
                Some(format!("`{}`", quote(self.db, &place.subject?)?))
            }
            Some(_) => Some(format!("the block that `{}` released", quote(self.db, &place.span)?)),
            None => Some(format!("the pointer that `{}` tested", quote(self.db, &place.span)?)),
        });
        named.unwrap_or_else(|| "a block".to_owned())
    }

    fn new_block(&self, made: Point) -> String {
        let place = place_of(self.db, self.spot(made));
        let call = place.and_then(|place| quote(self.db, &place.span));
        match (call, self.function.instr(made)) {
            (Some(call), _) => format!("the block from `{call}`"),
            (None, Some(Instr::Call { callee: Operand::Function(callee), .. })) => {
                format!("the block from `{}`", callee.name)
            }
            _ => "a new block".to_owned(),
        }
    }

    fn when(&self, at: Point) -> String {
        match (self.function.instr(at), &self.function.block(at.block).end) {
            (None, Terminator::Return(_)) => format!("when `{}` returns here", self.function.symbol.name),
            (Some(Instr::Call { .. }), _) if !self.starts_loop(at) => {
                "when a `longjmp` leaves this call".to_owned()
            }
            _ => "before the next turn of this loop".to_owned(),
        }
    }

    fn starts_loop(&self, at: Point) -> bool {
        at.index == 0
            && crate::prepass::flow(self.db, self.function.symbol)
                .is_some_and(|flow| flow.block(at.block).loops_from.is_some())
    }

    /// What happens to the block, and the last branches that are taken.
    fn steps(&self) -> Vec<Note> {
        let Witness { doubt, since, path, .. } = self.witness;
        let step = |&(point, turn): &(Point, Turn)| {
            let (is_key, message) = match turn {
                Turn::Branch(answer) => (*since == Some(point), branch(self.db, self.spot(point), answer)),
                Turn::Instruction if *since == Some(point) => (true, "freed here".to_owned()),
                Turn::Instruction if doubt.cause == Cause::Allocated && doubt.point == point => {
                    (true, "allocated here".to_owned())
                }
                Turn::Instruction => return None,
            };
            Some((is_key, Note { span: place_of(self.db, self.spot(point))?.span, message }))
        };
        let mut steps: Vec<(bool, Note)> = path.iter().filter_map(step).collect();
        let mut surplus = (steps.len() + 1).saturating_sub(LIMITS.story_steps);
        steps.retain(|(is_key, _)| {
            let is_cut = !is_key && surplus > 0;
            surplus -= usize::from(is_cut);
            !is_cut
        });
        steps.into_iter().map(|(_, note)| note).collect()
    }
}
