//! The state in which a program starts, or a function is taken to start without a caller.

use super::Machine;
use crate::exec::{History, Path, Source, literal, numbers};
use crate::heap::{Block, Cell, Class, ENDLESS, Lin, Provider, Range, Storage, Value};
use crate::ir::{self, Global, IntType, LocalId, Operand, Scalar, Symbol};
use crate::limits::LIMITS;
use crate::prepass;

impl Machine<'_, '_> {
    /// The globals, and a value for each parameter.
    pub fn start(&mut self, globals: &[Symbol], history: History) -> Path {
        let mut path = Path { history, ..Path::from(crate::heap::State::default()) };
        let globals: Vec<_> =
            globals.iter().map(|&symbol| (symbol, ir::global(self.journal.db, symbol))).collect();
        for (symbol, global) in &globals {
            let block = self.global_block(*symbol, *global);
            let address = path.state.add_block(block);
            path.state.globals.push((*symbol, address));
        }
        for global in
            globals.iter().filter_map(|(_, global)| *global).filter(|global| self.is_initial(global))
        {
            self.initialise(&mut path, global);
        }
        for param in (0..self.at.function.params).map(LocalId) {
            let value = match self.at.function.scalar(Operand::Local(param)) {
                Some(Scalar::Int(ty)) if !self.journal.mode.is_open() => Value::Int(numbers::unknown(
                    &mut path,
                    Range::new(1, Range::of(ty).most.min(1 << 20)),
                    Source::Environment,
                )),
                _ if !self.journal.mode.is_open() => path.state.add_block(Block::of_library()),
                Some(scalar) => {
                    super::arbitrary(&mut path, scalar, self.at.function.local(param).pointee, Source::Caller)
                }
                None => Value::Data,
            };
            path.state.variables.push(value);
        }
        if let (false, [Value::Int(argc), argv, ..], Some(exact)) =
            (self.journal.mode.is_open(), &path.state.variables[..], self.journal.exact())
        {
            exact.command_line = argv.node().map(|argv| (argv, *argc));
        }
        path
    }

    /// The arguments of a second call: the pointers that the caller still holds, and any numbers.
    pub fn arguments_again(&self, path: &mut Path) -> Vec<Value> {
        let argument = |param: u32| match self.at.function.scalar(Operand::Local(LocalId(param))) {
            Some(scalar @ Scalar::Int(_)) => super::arbitrary(path, scalar, None, Source::Caller),
            _ => path.state.held[param as usize],
        };
        (0..self.at.function.params).map(argument).collect()
    }

    /// Whether a global still has the value that it was defined with.
    fn is_initial(&self, global: &Global) -> bool {
        let private = global.symbol.scope.is_some() && !prepass::is_changed(self.journal.db, global.symbol);
        global.initial.is_some() && (!self.journal.mode.is_open() || global.constant || private)
    }

    fn global_block(&self, symbol: Symbol, global: Option<&Global>) -> Block {
        let Some(global) = global else { return Block::of_library() };
        let unsized_array = global.initial.is_none()
            && global
                .layout
                .fields
                .iter()
                .any(|field| field.repeat.is_some_and(|repeat| repeat.count.is_none()));
        let size = Lin::of(if unsized_array || global.layout.size == 0 {
            ENDLESS
        } else {
            global.layout.size as i64
        });
        let contents = match global.initial {
            _ if self.is_initial(global) => Value::NULL,
            None if crate::libc::is_variable(&symbol.name) => Value::Lazy(Provider::Library),
            _ => Value::Lazy(Provider::Caller),
        };
        let mut block = Block::new(Storage::Static, Class::of(global.layout), size, contents);
        block.header.pristine = matches!(contents, Value::Lazy(_));
        block
    }

    fn initialise(&self, path: &mut Path, global: &Global) {
        let Some(node) = path.state.global(global.symbol).and_then(Value::node) else { return };
        let cells = global.initial.as_deref().unwrap_or_default();
        let blur = !path.is_exact() && cells.len() > LIMITS.initial_cells;
        let numbers = global
            .layout
            .fields
            .iter()
            .all(|field| matches!(field.scalar, Scalar::Int(_) | Scalar::Float { .. }));
        if blur && numbers {
            return path.state.block_mut(node).write(Cell::new(0, global.layout.size as i64, Value::Data));
        }
        for cell in cells {
            let value = match cell.value {
                Some((Operand::Int(value), by)) => Value::Int(numbers::number(path, value + i128::from(by))),
                Some((Operand::Function(symbol), _)) => Value::Function(symbol),
                Some((Operand::Text(text), by)) => path.state.add_block(literal(text)).moved(Lin::of(by)),
                Some((Operand::Global(symbol), by)) => {
                    path.state.global(symbol).map_or(Value::Data, |address| address.moved(Lin::of(by)))
                }
                Some((Operand::Local(_), _)) | None => Value::Data,
            };
            let (start, signed) =
                (cell.offset as i64, matches!(cell.scalar, Scalar::Int(IntType { signed: true, .. })));
            path.state.block_mut(node).write(Cell {
                start,
                end: start + i64::from(cell.scalar.bytes()),
                signed,
                value,
            });
        }
    }

    /// The arguments of a call, one for each parameter of `callee`.
    pub fn arguments(
        &mut self,
        path: &mut Path,
        callee: &ir::Function,
        args: &[Operand],
    ) -> Result<Vec<Value>, crate::exec::Halt> {
        let extra = args.get(callee.params as usize..).unwrap_or_default();
        let mut extra = extra.iter().map(|&arg| self.at.value(path, arg)).collect::<Result<Vec<_>, _>>()?;
        let live = |value: &Value| {
            value
                .node()
                .map(|node| path.state.node(node))
                .is_some_and(|node| !node.any_header(|header| header.storage.is_dead()))
        };
        extra.retain(|value| {
            value.is_address()
                && !value.node().is_some_and(|node| {
                    path.state.node(node).any_header(|header| header.storage == Storage::Literal)
                })
        });
        let takes_pointers = || {
            callee.instrs().any(|(_, instr)| matches!(*instr, ir::Instr::Assign { to, value: ir::Rvalue::NextArgument } if callee.is_pointer(Operand::Local(to))))
        };
        if !extra.is_empty() && (!extra.iter().all(live) || takes_pointers()) {
            self.escape(
                path,
                &extra,
                crate::exec::Obstacle::Imprecise("pointers are passed as variable arguments"),
            );
        }
        let value =
            |index: usize| args.get(index).map_or(Ok(Value::Uninitialised), |&arg| self.at.value(path, arg));
        (0..callee.params as usize).map(value).collect()
    }
}
