//! Calls of the C library, by their models.

use smallvec::smallvec;

use super::access::{Access, Bytes};
use super::{Machine, Outcomes, Paths};
use crate::exec::libc::{Contents, Extent, Hidden, Model, Null, Param, Returns, format_params};
use crate::exec::{Event, Halt, Obstacle, Path, Source};
use crate::heap::{Block, Cell, Class, ENDLESS, Formula, Lin, Node, Provider, Range, Storage, Touch, Value};
use crate::ir::{BinaryOp, Comparison, LocalId, Name, Operand, Place, Scalar, Symbol};
use crate::prepass::NullTest;

const LONGEST: i128 = 1 << 48;

struct Call<'a> {
    symbol: Symbol,
    model: &'a Model,
    args: &'a [Operand],
}

impl Call<'_> {
    fn arg(&self, index: usize) -> Operand {
        self.args.get(index).copied().unwrap_or(Operand::Int(0))
    }
}

fn at(base: Operand) -> Place {
    Place { base, offset: 0, record: None }
}

impl Machine<'_, '_> {
    pub(super) fn call_library(
        &mut self,
        mut path: Path,
        symbol: Symbol,
        model: &Model,
        to: Option<LocalId>,
        args: &[Operand],
    ) -> Result<Paths, Halt> {
        match (model.result, model.state) {
            (Returns::Unsupported(what), _) => {
                return Err(Halt::GiveUp(Obstacle::Unsupported(Name::from_ref(what))));
            }
            // Whichever turn aborts first, the program ends the same way.
            (Returns::Never, _) if model.params.is_empty() => {}
            (Returns::Never, _) => self.hidden("the end of the program"),
            (_, Hidden::InputOutput) => self.hidden("input or output"),
            (_, Hidden::State(what)) => self.hidden(what),
            (_, Hidden::None) => {}
        }
        let call = Call { symbol, model, args };
        let mut params = model.params.to_vec();
        if let Some(format) = params.iter().position(|param| *param == Param::Format) {
            let text =
                self.value(&mut path, call.arg(format))?.pointer().and_then(|format| path.text(format));
            params.extend(text.map_or(Vec::new(), |text| format_params(&text)));
        }
        let mut paths: Paths = smallvec![path];
        for (index, &arg) in args.iter().enumerate() {
            let param = params.get(index).copied().unwrap_or(model.rest);
            let param =
                if index < params.len() || self.function.is_pointer(arg) { param } else { Param::Value };
            paths = paths
                .into_iter()
                .map(|path| self.pass(path, &call, param, arg))
                .collect::<Result<Vec<_>, _>>()?
                .into_iter()
                .flatten()
                .collect();
        }
        let mut after = Paths::new();
        for path in paths {
            for (mut path, value) in self.result(path, &call, to)? {
                match to {
                    Some(to) => self.assign(&mut path, to, value),
                    None => path.dropped |= value.is_address(),
                }
                after.push(path);
            }
        }
        Ok(after)
    }

    fn pass(&mut self, mut path: Path, call: &Call, param: Param, arg: Operand) -> Result<Paths, Halt> {
        let (extent, null, touch) = match param {
            Param::Value => return Ok(smallvec![path]),
            Param::Frees => return self.free(path, arg),
            Param::Keeps => {
                let value = self.value(&mut path, arg)?;
                if value.is_address() || matches!(value, Value::Function(_)) {
                    self.escape(&mut path, &[value], Obstacle::External(Some(call.symbol)));
                }
                return Ok(smallvec![path]);
            }
            Param::Fills { byte, extent } => {
                let zero = self.integer(&mut path, call.arg(byte))? == Some(Lin::ZERO);
                let length = self.length(&mut path, call, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.fill(path, at(arg), length, if zero { Value::NULL } else { Value::Data })
                });
            }
            Param::CopiesFrom { source, extent } => {
                let length = self.length(&mut path, call, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.copy(path, at(arg), at(call.arg(source)), length)
                });
            }
            Param::ReceivesPointerInto(source) => return self.receive_pointer(path, arg, call.arg(source)),
            Param::Format => (Extent::Unknown, Null::Forbidden, Touch::Read),
            Param::Handle(null) => (Extent::Unknown, null, Touch::Read),
            Param::Reads(extent, null) => (extent, null, Touch::Read),
            Param::Writes(extent, null) => (extent, null, Touch::Write),
        };
        if matches!(arg, Operand::Text(_))
            && touch == Touch::Read
            && !matches!(extent, Extent::Argument(_) | Extent::Product(..))
        {
            return Ok(smallvec![path]);
        }
        let mut paths = Paths::new();
        for mut path in self.focused(path, arg)? {
            if null == Null::Allowed && self.value(&mut path, arg)? == Value::NULL {
                paths.push(path);
            } else if matches!(extent, Extent::Argument(_) | Extent::Product(..))
                || touch == Touch::Write && matches!(extent, Extent::StringOf(_))
            {
                let length = self.length(&mut path, call, extent)?;
                paths.extend(self.unless_empty(path, length, |this, path| {
                    this.transfer(path, call, arg, length, touch, extent)
                })?);
            } else {
                let bound = if matches!(extent, Extent::UpTo(_)) {
                    self.length(&mut path, call, extent)?
                } else {
                    Lin::of(1)
                };
                paths.extend(
                    self.unless_empty(path, bound, |this, path| this.touch_rest(path, call, arg, touch))?,
                );
            }
        }
        Ok(paths)
    }

    /// A length of zero touches nothing, whatever the pointer.
    fn unless_empty(
        &mut self,
        mut path: Path,
        length: Lin,
        run: impl FnOnce(&mut Self, Path) -> Result<Paths, Halt>,
    ) -> Result<Paths, Halt> {
        if path.state.facts.proves_le(length, Lin::ZERO) {
            return Ok(smallvec![path]);
        }
        let mut empty = (!path.state.facts.proves_le(Lin::of(1), length)).then(|| path.clone());
        empty.take_if(|empty| !self.assume(empty, Comparison::Le, length, Lin::ZERO));
        let mut paths = if self.assume(&mut path, Comparison::Lt, Lin::ZERO, length) {
            run(self, path)?
        } else {
            Paths::new()
        };
        paths.extend(empty);
        Ok(paths)
    }

    fn written(&self, call: &Call) -> Value {
        if call.model.state == Hidden::InputOutput { Value::Lazy(Provider::Library) } else { Value::Data }
    }

    fn transfer(
        &mut self,
        mut path: Path,
        call: &Call,
        arg: Operand,
        length: Lin,
        touch: Touch,
        extent: Extent,
    ) -> Result<Paths, Halt> {
        if touch == Touch::Read {
            let located = self.locate(path, at(arg), Access { length, touch, pointer: false })?;
            return Ok(located.into_iter().map(|(path, _)| path).collect());
        }
        match extent {
            Extent::StringOf(source)
                if self.exact.is_some()
                    && self
                        .value(&mut path, call.arg(source))?
                        .pointer()
                        .is_some_and(|text| path.text(text).is_some()) =>
            {
                self.copy(path, at(arg), at(call.arg(source)), length)
            }
            _ => self.fill(path, at(arg), length, self.written(call)),
        }
    }

    /// Touches an unknown number of bytes, within the object that `arg` points at.
    fn touch_rest(&mut self, path: Path, call: &Call, arg: Operand, touch: Touch) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for (mut path, first) in
            self.locate(path, at(arg), Access { length: Lin::of(1), touch, pointer: false })?
        {
            let block = path.state.block(first.node);
            let size = block.size.constant().unwrap_or(ENDLESS);
            let scalar = block
                .header
                .class
                .layout
                .filter(|layout| first.start != 0 || layout.fields.len() == 1)
                .and_then(|layout| {
                    layout
                        .fields_at(first.start as u64)
                        .filter(|field| field.repeat.is_none())
                        .map(|field| i64::from(field.scalar.bytes()))
                        .max()
                });
            let array = path.array_around(first.node, Lin::of(first.start)).map(|(_, end, _)| end.min(size));
            let declared = arg
                .local()
                .and_then(|arg| self.function.local(arg).pointee)
                .filter(|pointee| pointee.size > 1)
                .map(|pointee| pointee.size as i64);
            let end =
                array.or(scalar.or(declared).map(|bytes| first.start + bytes)).unwrap_or(size).max(first.end);
            let bytes = Bytes { end, whole: false, ..first };
            self.track(&mut path, bytes, touch, None);
            if touch == Touch::Write {
                self.notes.assumed |= array.is_some() || scalar.or(declared).is_none();
                let written = self.written(call);
                let bytes =
                    Bytes { whole: written != Value::Data && array.is_none() && scalar.is_some(), ..bytes };
                self.write(&mut path, bytes, &[Cell::new(bytes.start, end, written)], false)?;
            }
            paths.push(path);
        }
        Ok(paths)
    }

    fn receive_pointer(&mut self, path: Path, receiver: Operand, source: Operand) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for mut path in self.focused(path, receiver)? {
            if self.value(&mut path, receiver)? == Value::NULL {
                paths.push(path);
                continue;
            }
            let length = Lin::of(
                self.function
                    .scalar(receiver)
                    .or(self.function.scalar(source))
                    .map_or(8, Scalar::bytes)
                    .into(),
            );
            for (mut path, bytes) in
                self.locate(path, at(receiver), Access { length, touch: Touch::Write, pointer: true })?
            {
                let inside = self.pointer_into(&mut path, source)?;
                self.write(&mut path, bytes, &[Cell::new(bytes.start, bytes.end, inside)], true)?;
                paths.push(path);
            }
        }
        Ok(paths)
    }

    fn pointer_into(&mut self, path: &mut Path, operand: Operand) -> Result<Value, Halt> {
        let (base, by) =
            (self.value(path, operand)?, self.unknown(path, Range::new(0, LONGEST), Source::Untracked));
        Ok(self.displaced(path, base, by))
    }

    fn length(&mut self, path: &mut Path, call: &Call, extent: Extent) -> Result<Lin, Halt> {
        let mut number = |index: usize| self.integer(path, call.arg(index));
        let known = match extent {
            Extent::Argument(index) | Extent::UpTo(index) => number(index)?,
            Extent::Product(left, right) => {
                let factors = number(left)?.zip(number(right)?);
                factors.map(|(left, right)| {
                    self.compute(path, Formula { op: BinaryOp::Mul, left, right, ty: None })
                })
            }
            Extent::StringOf(index) => Some(self.string_length(path, call, index)?.shifted(1)),
            Extent::Unknown => None,
        };
        Ok(known.unwrap_or_else(|| self.unknown(path, Range::new(1, LONGEST), Source::Untracked)))
    }

    fn string_length(&mut self, path: &mut Path, call: &Call, index: usize) -> Result<Lin, Halt> {
        let string = self.value(path, call.arg(index))?;
        if let Some(text) = string.pointer().and_then(|string| path.text(string)) {
            return Ok(Lin::of(text.len() as i64));
        }
        // Only an exact run knows that the string is as it was when it was last measured.
        let most = if self.function.scalar(call.arg(index)).map_or(8, Scalar::bytes) < 8 {
            1 << 30
        } else {
            LONGEST
        };
        Ok(self.computed(path, None, vec![string], Range::new(0, most)))
    }

    /// The result of a function of untracked data. It is free to choose only if that data is.
    fn computed(&mut self, path: &mut Path, callee: Option<Symbol>, args: Vec<Value>, range: Range) -> Lin {
        let untouched = |value: &Value| match value.node().map(|node| path.state.node(node)) {
            Some(Node::Block(block)) => matches!(block.cells[..], [Cell { value: Value::Lazy(_), .. }])
                .then_some(block.header.storage),
            _ => None,
        };
        let source = match args.iter().find_map(untouched) {
            _ if self.exact.is_none() => Source::Untracked,
            Some(Storage::Assumed) => Source::Caller,
            Some(_) => Source::Environment,
            None => Source::Untracked,
        };
        if source == Source::Untracked {
            return self.unknown(path, range, source);
        }
        let earlier = path.history.newest_first().find_map(|(_, event)| match event {
            Event::Computed { callee: same, args: known, result } if *same == callee && *known == args => {
                Some(*result)
            }
            _ => None,
        });
        earlier.unwrap_or_else(|| {
            let result = self.unknown(path, range, source);
            self.log(path, Event::Computed { callee, args, result });
            result
        })
    }

    fn result(&mut self, mut path: Path, call: &Call, to: Option<LocalId>) -> Result<Outcomes, Halt> {
        let scalar = to.and_then(|to| self.function.scalar(Operand::Local(to)));
        let range = |least: i64, most: i64| match scalar {
            Some(Scalar::Int(ty)) if least == i64::MIN || !ty.signed && least < 0 => Some(Range::of(ty)),
            Some(Scalar::Int(ty)) => {
                Some(Range::new(i128::from(least).max(ty.limits().0), i128::from(most).min(ty.limits().1)))
            }
            _ => None,
        };
        let value = match call.model.result {
            Returns::Never | Returns::Unsupported(_) => return Ok(Outcomes::new()),
            Returns::Nothing => Value::Data,
            Returns::Input(least, most) => {
                let range = range(least, most).unwrap_or(Range::new(least.into(), most.into()));
                Value::Int(self.unknown(&mut path, range, Source::Call))
            }
            Returns::Computed(least, most) => match range(least, most) {
                Some(range) if call.model.state == Hidden::InputOutput => {
                    Value::Int(self.unknown(&mut path, range, Source::Environment))
                }
                Some(range) => {
                    let args = call.args.iter().filter(|arg| !matches!(arg, Operand::Text(_)));
                    let mut args =
                        args.map(|&arg| self.value(&mut path, arg)).collect::<Result<Vec<_>, _>>()?;
                    args.extend(
                        call.args
                            .iter()
                            .filter_map(
                                |arg| if let Operand::Text(text) = arg { Some(text.iter()) } else { None },
                            )
                            .flatten()
                            .map(|&letter| Value::Int(Lin::of(letter.into()))),
                    );
                    Value::Int(self.computed(&mut path, Some(call.symbol), args, range))
                }
                None => Value::Data,
            },
            Returns::LengthOf(index) => Value::Int(self.string_length(&mut path, call, index)?),
            Returns::Argument(index) => self.value(&mut path, call.arg(index))?,
            Returns::PointerInto(index, null) => {
                let inside = self.pointer_into(&mut path, call.arg(index))?;
                if null == Null::Allowed {
                    if call.model.state != Hidden::InputOutput {
                        self.log(&mut path, Event::Guessed);
                    }
                    // As with an allocation, failure is explored only where the result is tested.
                    let tested = self.null_test(to) != NullTest::Missing;
                    return Ok([Some(inside), tested.then_some(Value::NULL)]
                        .into_iter()
                        .flatten()
                        .map(|value| (path.clone(), value))
                        .collect());
                }
                inside
            }
            Returns::Borrowed(null) => {
                let mut block = Block::of_library();
                block.header.untested = null == Null::Allowed;
                path.state.add_block(block)
            }
            Returns::Allocation { size, contents } => {
                let text = match size {
                    Extent::StringOf(index) if self.exact.is_some() => {
                        self.value(&mut path, call.arg(index))?.pointer().and_then(|text| path.text(text))
                    }
                    _ => None,
                };
                let size = self.length(&mut path, call, size)?;
                let contents = match contents {
                    Contents::Uninitialised => Value::Uninitialised,
                    Contents::Zero => Value::NULL,
                    Contents::Data => Value::Data,
                    Contents::Opaque => Value::Lazy(Provider::Library),
                };
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, contents);
                for (at, letter) in (0..)
                    .zip(text.iter().filter(|text| text.len() < 64).flat_map(|text| text.iter().chain(&[0])))
                {
                    block.write(Cell::new(at, at + 1, Value::Int(Lin::of((*letter).into()))));
                }
                block.header.untested = !self.db.options().assume_alloc_succeeds;
                self.allocate(&mut path, block)
            }
            Returns::Reallocation(size) => {
                let size = self.length(&mut path, call, size)?;
                return self.reallocate(path, call.arg(0), size, self.null_test(to));
            }
            Returns::StackBlock(size) => {
                let size = self.length(&mut path, call, size)?;
                self.stack_block(&mut path, size)
            }
        };
        Ok(smallvec![(path, value)])
    }
}

impl Path {
    /// The string at a pointer, without its final zero, if all of it is known.
    fn text(&self, string: crate::heap::Pointer) -> Option<Vec<u8>> {
        let (block, start) = (self.state.node(string.node).block()?, string.offset.constant()?);
        let letter = |at: i64| match block.text {
            Some(text) => text.get(usize::try_from(at).ok()?).copied(),
            None => block
                .read(at, at + 1)
                .value
                .term()
                .filter(|_| block.tables.is_empty())?
                .constant()
                .map(|letter| letter as u8),
        };
        let mut text = Vec::new();
        loop {
            match letter(start + text.len() as i64)? {
                0 => return Some(text),
                letter => text.push(letter),
            }
        }
    }
}
