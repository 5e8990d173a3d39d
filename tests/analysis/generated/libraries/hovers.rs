//! Chooses the pointers of a library to hover over, and what of each answer is a proof.

use heapshape_analysis::{Answer, Certainty, Shape, ShapeKind};

use super::library::{GLOBALS, HEADERS, NODES};
use crate::generated::syntax::{Action, Expr, Program, Statement};

/// At most this many hovers a library, spread over its text.
const PROBES: usize = 16;

pub fn offsets(program: &Program) -> Vec<u32> {
    let mut offsets = Vec::new();
    program.values().for_each(|function| collect(&function.body, &mut offsets));
    offsets.sort_unstable();
    let stride = offsets.len().div_ceil(PROBES).max(1);
    offsets.into_iter().step_by(stride).collect()
}

/// `acyclic` and `shared` are proofs whatever the certainty.
pub fn proved_part(shape: Shape) -> Shape {
    match shape.certainty {
        Certainty::Proved => shape,
        Certainty::Likely => Shape { kind: ShapeKind::Unknown, null: Answer::Maybe, ..shape },
    }
}

/// The pointers that are assigned, passed to a function, or followed in an assignment.
fn collect(statements: &[Statement], offsets: &mut Vec<u32>) {
    for statement in statements {
        let variables: Vec<_> = match &statement.action {
            // The call may change the heap before the target is evaluated, so what that follows is left out.
            Action::Assign(target, Expr::Call(_, arguments)) => arguments.iter().chain([target]).collect(),
            Action::Assign(target, value) => {
                [Some(target), followed(target), followed(value)].into_iter().flatten().collect()
            }
            Action::Evaluate(Expr::Call(_, arguments)) | Action::Return(Expr::Call(_, arguments)) => {
                arguments.iter().collect()
            }
            Action::If(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|branch| collect(branch, offsets));
                continue;
            }
            Action::Loop(shape) => {
                let parts = [shape.start.as_slice(), shape.step.as_slice(), &shape.body];
                parts.into_iter().for_each(|part| collect(part, offsets));
                continue;
            }
            _ => continue,
        };
        offsets.extend(variables.into_iter().filter_map(|expression| match *expression {
            Expr::Variable { name, offset } if [&NODES[..], &HEADERS, &GLOBALS].concat().contains(&name) => {
                Some(offset)
            }
            _ => None,
        }));
    }
}

/// The `p` of `p->next->back`.
fn followed<'e, 'a>(expression: &'e Expr<'a>) -> Option<&'e Expr<'a>> {
    let Expr::Slot(pointer, _) = expression else { return None };
    followed(pointer).or(Some(pointer))
}
