//! Who is called, and calls of code that cannot be seen.

use smallvec::{SmallVec, smallvec};

use super::Machine;
use crate::exec::{Event, Fault, Halt, Obstacle, Path, Paths, Premise, Source, checks, library};
use crate::heap::{Storage, Value};
use crate::ir::{self, Function, LocalId, Operand, Scalar, Symbol};
use crate::libc::{self, Outside};
use crate::prepass;

#[derive(Clone)]
pub(crate) enum Callee<'db> {
    Defined(&'db Function),
    Library(Symbol, Outside),
    /// A function that the project's caller supplied.
    Callback,
    Opaque(Obstacle),
}

impl<'db> Machine<'_, 'db> {
    /// The functions that a call may reach.
    pub fn callees(&mut self, path: &mut Path, callee: Operand) -> Result<SmallVec<[Callee<'db>; 1]>, Halt> {
        if let Operand::Function(symbol) = callee {
            return Ok(smallvec![self.callee(symbol)]);
        }
        let targets = prepass::targets(self.journal.db, self.at.function.symbol)
            .iter()
            .find(|(register, _)| callee == Operand::Local(LocalId(*register)));
        let foreseen = targets.map_or(&[][..], |(_, targets)| targets);
        Ok(match self.at.value(path, callee)? {
            Value::Function(symbol) => match self.callee(symbol) {
                // The call graph lacks this edge, so following it might never end.
                Callee::Defined(_) if !foreseen.contains(&symbol) && !path.is_exact() => {
                    smallvec![Callee::Opaque(Obstacle::Imprecise(
                        "a function pointer passes through memory that is not followed",
                    ))]
                }
                callee => smallvec![callee],
            },
            Value::Lazy(_) if foreseen.is_empty() => smallvec![Callee::Callback],
            Value::Lazy(_) => {
                self.journal.rely_on(Premise::Entry);
                foreseen.iter().map(|&symbol| self.callee(symbol)).collect()
            }
            value @ (Value::NULL | Value::Uninitialised) => {
                checks::junk(
                    &mut self.journal,
                    path,
                    value,
                    if value == Value::NULL { Fault::NullDeref } else { Fault::JunkDeref },
                );
                SmallVec::new()
            }
            _ => smallvec![Callee::Opaque(Obstacle::External(None))],
        })
    }

    fn callee(&self, symbol: Symbol) -> Callee<'db> {
        match ir::function(self.journal.db, symbol) {
            Some(Ok(function)) => Callee::Defined(function),
            Some(Err(_)) => Callee::Opaque(Obstacle::Unreadable(symbol)),
            None => match libc::outside(self.journal.db, symbol) {
                // A guess says too little of which bytes are touched, and assembly has no prototype.
                Outside { is_guessed: true, .. }
                    if self.journal.mode.is_marking() || *symbol.name == ir::ASSEMBLY =>
                {
                    Callee::Opaque(Obstacle::External(Some(symbol)))
                }
                outside => Callee::Library(symbol, outside),
            },
        }
    }

    /// Any callee but a defined one.
    pub fn call_outside(
        &mut self,
        mut path: Path,
        callee: &Callee,
        to: Option<LocalId>,
        args: &[Operand],
    ) -> Result<Paths, Halt> {
        let values = args.iter().map(|&arg| self.at.value(&mut path, arg)).collect::<Result<Vec<_>, _>>()?;
        let result = to.and_then(|to| self.at.function.scalar(Operand::Local(to)));
        let returns_pointer = matches!(result, Some(Scalar::Pointer { .. } | Scalar::FunctionPointer { .. }));
        let reaches = |value: &Value, test: &dyn Fn(Storage) -> bool| match value.node() {
            Some(node) => path.state.node(node).block().is_none_or(|block| test(block.header.storage)),
            None => matches!(value, Value::Weak { .. } | Value::Function(_)),
        };
        let mut source = Source::Call;
        match *callee {
            Callee::Library(symbol, ref outside) => {
                return library::call(self, path, symbol, outside, to, args);
            }
            // What a caller's function does with the caller's own data is the caller's affair.
            Callee::Callback
                if !values.iter().any(|value| {
                    reaches(value, &|storage| !matches!(storage, Storage::Assumed | Storage::Literal))
                }) =>
            {
                self.journal.rely_on(Premise::External(None));
                self.journal.hidden("a callback");
                path.log(Event::Unseen { is_statement: to.is_none() });
                source = Source::Caller;
            }
            Callee::Opaque(Obstacle::External(Some(_)))
                if !returns_pointer
                    && !values.iter().any(|value| {
                        reaches(value, &|storage| !matches!(storage, Storage::Literal | Storage::Library))
                    }) =>
            {
                self.journal.hidden("a function without a body");
            }
            Callee::Opaque(obstacle) => {
                self.escape(&mut path, &values, obstacle);
                if !matches!(obstacle, Obstacle::External(Some(_))) {
                    self.escape_globals(&mut path);
                }
            }
            Callee::Callback => self.escape(&mut path, &values, Obstacle::External(None)),
            Callee::Defined(_) => unreachable!("the driver runs defined functions"),
        }
        self.unknown_result(&mut path, to, source);
        Ok(smallvec![path])
    }

    pub fn unknown_result(&mut self, path: &mut Path, to: Option<LocalId>, source: Source) {
        if let Some((to, scalar)) = to.and_then(|to| Some((to, self.at.function.scalar(Operand::Local(to))?)))
        {
            let value = super::arbitrary(path, scalar, self.at.function.local(to).pointee, source);
            self.at.assign(path, to, value);
        }
    }

    fn escape_globals(&mut self, path: &mut Path) {
        path.log(Event::Guessed);
        let globals: Vec<Value> = path.state.globals.iter().map(|(_, address)| *address).collect();
        path.escape(&globals);
    }

    pub fn escape(&mut self, path: &mut Path, roots: &[Value], obstacle: Obstacle) {
        self.journal.gap(obstacle);
        path.escape(roots);
    }
}
