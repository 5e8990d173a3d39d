//! What a call of the C library does with its arguments, by its model.

mod guessed;
mod results;
mod strings;

use smallvec::{SmallVec, smallvec};

use super::machine::{Access, Bytes, Machine};
use super::{Cursor, Event, Halt, Journal, Obstacle, Path, Paths, Premise, Source, numbers};
use crate::heap::{Cell, ENDLESS, Formula, Header, Lin, Origin, Provider, Range, Storage, Touch, Value};
use crate::ir::{BinaryOp, Comparison, LocalId, Name, Operand, Place, Symbol};
use crate::libc::{Contents, Extent, Format, Hidden, Model, Null, Outside, Param, Returns, Text};

/// No string or object of the library is longer.
pub(super) const LONGEST: i128 = 1 << 48;

/// What speaks for a model.
#[derive(Clone, Copy, PartialEq)]
enum Authority {
    Table,
    Settings,
    Prototype,
}

struct Call<'m, 'a, 'db> {
    machine: &'m mut Machine<'a, 'db>,
    at: Cursor<'a>,
    symbol: Symbol,
    model: &'m Model,
    authority: Authority,
    args: &'m [Operand],
    returns_pointer: bool,
    /// If it has one whose text is known.
    format: Option<Format>,
}

pub(super) fn call(
    machine: &mut Machine,
    path: Path,
    symbol: Symbol,
    &Outside { ref model, is_guessed }: &Outside,
    to: Option<LocalId>,
    args: &[Operand],
) -> Result<Paths, Halt> {
    let authority = match machine.journal {
        _ if is_guessed => Authority::Prototype,
        // Marks need to know which bytes are touched.
        Journal { db, mode, .. }
            if !mode.is_marking() && db.project().functions(db).contains_key(&*symbol.name) =>
        {
            Authority::Settings
        }
        _ => Authority::Table,
    };
    let returns_pointer = to.is_some_and(|to| machine.at.function.is_pointer(Operand::Local(to)));
    Call { at: machine.at, machine, symbol, model, authority, args, returns_pointer, format: None }
        .run(path, to)
}

impl Call<'_, '_, '_> {
    fn arg(&self, index: usize) -> Operand {
        self.args.get(index).copied().unwrap_or(Operand::Int(0))
    }

    fn run(&mut self, mut path: Path, to: Option<LocalId>) -> Result<Paths, Halt> {
        let (model, args) = (self.model, self.args);
        match (model.result, model.state) {
            (Returns::Unsupported(what), _) => {
                return Err(Halt::GiveUp(Obstacle::Unsupported(Name::from_ref(what))));
            }
            // Whichever turn aborts first, the program ends the same way.
            (Returns::Never, _) if model.params.is_empty() => {}
            (Returns::Never, _) => self.machine.journal.hidden("the end of the program"),
            (_, Hidden::InputOutput) => self.machine.journal.hidden("input or output"),
            (_, Hidden::State(what)) => self.machine.journal.hidden(what),
            (_, Hidden::None) => {}
        }
        if self.authority != Authority::Table {
            self.machine.journal.rely_on(Premise::External(Some(self.symbol)));
            path.log(Event::Unseen { is_statement: to.is_none() });
        }
        self.format = match model.params.last() {
            Some(&last @ (Param::Format | Param::ScanFormat)) => {
                let text = args.get(model.params.len() - 1).map(|&format| self.text_of(&mut path, format));
                text.transpose()?.flatten().and_then(|text| Format::parse(&text, last == Param::ScanFormat))
            }
            _ => None,
        };
        let mut paths: Paths = smallvec![path];
        for (param, arg) in self.uses() {
            for path in std::mem::take(&mut paths) {
                paths.extend(self.pass(path, param, arg)?);
            }
        }
        let mut after = Paths::new();
        for path in paths {
            for (mut path, value) in self.result(path, to)? {
                self.note_copy(&mut path, value)?;
                match to {
                    Some(to) => self.at.assign(&mut path, to, value),
                    None => path.dropped |= value.is_address(),
                }
                after.push(path);
            }
        }
        Ok(after)
    }

    /// Logs that a string from outside now has a copy, which answers every question as it does.
    fn note_copy(&self, path: &mut Path, result: Value) -> Result<(), Halt> {
        let (source, copy) = match (self.model.params.first(), self.model.result) {
            _ if !path.is_exact() => return Ok(()),
            (Some(Param::Reads(..)), Returns::Allocation { contents: Contents::Data, .. }) => (0, result),
            (
                Some(
                    &(Param::CopiesFrom { source, .. }
                    | Param::Receives(Text::Copied { source, .. } | Text::Padded { source, .. })),
                ),
                _,
            ) => (source, self.at.value(path, self.arg(0))?),
            _ => return Ok(()),
        };
        let Some(source) = self.arg(source).local() else { return Ok(()) };
        let original = path.state.variables[self.at.slot(source)];
        let is_outside = |header: &Header| matches!(header.storage, Storage::Assumed | Storage::Library);
        if original.node().is_some_and(|node| path.state.node(node).any_header(is_outside)) {
            path.history.push(Event::Copied { original, copy });
        }
        Ok(())
    }

    /// What is done with each argument. Reads come first, as what is written depends on them.
    fn uses(&self) -> SmallVec<[(Param, Operand); 4]> {
        let Model { params, rest, .. } = *self.model;
        let formatted = self.format.as_ref().map_or(Vec::new(), |format| match params.last() {
            Some(Param::ScanFormat) => format.scanned(self.at.function.pointer_bytes.into()),
            _ => format.printed(params.len()),
        });
        let mut listed = params.iter().chain(&formatted).copied();
        let uses = self.args.iter().filter_map(|&arg| {
            Some((listed.next().or(self.at.function.is_pointer(arg).then_some(rest))?, arg))
        });
        let mut uses: SmallVec<[_; 4]> = uses.filter(|(param, _)| *param != Param::Value).collect();
        uses.sort_by_key(|(param, _)| !param.only_reads());
        uses
    }

    fn pass(&mut self, mut path: Path, param: Param, arg: Operand) -> Result<Paths, Halt> {
        let (extent, null, touch) = match param {
            Param::Value => return Ok(smallvec![path]),
            Param::Keeps | Param::Reads(Extent::Unknown, _) if self.authority != Authority::Table => {
                return self.show(path, param, arg);
            }
            Param::Printed => {
                self.machine.journal.rely_on(Premise::External(Some(self.symbol)));
                self.machine.journal.hidden("variable arguments");
                return Ok(smallvec![path]);
            }
            Param::Frees => return self.machine.free(path, arg),
            Param::Keeps | Param::Allocates => {
                let value = self.at.value(&mut path, arg)?;
                if value.is_address() || matches!(value, Value::Function(_)) {
                    self.machine.escape(&mut path, &[value], Obstacle::External(Some(self.symbol)));
                }
                return Ok(smallvec![path]);
            }
            Param::Fills { byte, extent } => {
                let byte = self.at.integer(&mut path, byte.map_or(Operand::Int(0), |byte| self.arg(byte)))?;
                let length = self.length(&mut path, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.machine.fill(
                        path,
                        Place::at(arg),
                        length,
                        if byte == Some(Lin::ZERO) { Value::NULL } else { Value::Data },
                    )
                });
            }
            Param::CopiesFrom { source, extent } => {
                let length = self.length(&mut path, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.machine.copy(path, Place::at(arg), Place::at(this.arg(source)), length)
                });
            }
            Param::Receives(text) => return self.receive(path, arg, text),
            Param::ReceivesPointerInto(source) => return self.receive_pointer(path, arg, self.arg(source)),
            Param::RenewsLine => return self.machine.renew_line(path, arg),
            Param::Permutes { count, stride } => {
                let (count, stride) =
                    (self.count(&mut path, self.arg(count))?, self.count(&mut path, self.arg(stride))?);
                return self.unless_empty(path, count, |this, path| {
                    this.machine.permute(path, arg, count, stride.add)
                });
            }
            Param::Closes => {
                let mut paths = self.pass(path, Param::Handle(Null::Forbidden), arg)?;
                paths.iter_mut().try_for_each(|path| self.machine.close(path, self.symbol, arg))?;
                return Ok(paths);
            }
            Param::Format | Param::ScanFormat => (Extent::StringOf(0), Null::Forbidden, Touch::Read),
            Param::Handle(null) => (Extent::Bytes(1), null, Touch::Read),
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
        for mut path in self.at.focused(path, arg)? {
            if null == Null::Allowed && self.at.value(&mut path, arg)? == Value::NULL {
                paths.push(path);
            } else {
                paths.extend(self.transfer(path, arg, touch, extent)?);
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
        empty.take_if(|empty| !numbers::assume(empty, Comparison::Le, length, Lin::ZERO));
        let mut paths = if numbers::assume(&mut path, Comparison::Lt, Lin::ZERO, length) {
            run(self, path)?
        } else {
            Paths::new()
        };
        paths.extend(empty);
        Ok(paths)
    }

    fn written(&self) -> Value {
        if self.model.state == Hidden::InputOutput { Value::Lazy(Provider::Library) } else { Value::Data }
    }

    fn transfer(
        &mut self,
        mut path: Path,
        arg: Operand,
        touch: Touch,
        extent: Extent,
    ) -> Result<Paths, Halt> {
        let (length, written) = match (extent, touch) {
            (Extent::Unknown, _) => return self.touch_object(path, arg, touch),
            (Extent::StringOf(_) | Extent::Rest, Touch::Read) => {
                return self.read_on(path, arg, extent != Extent::Rest);
            }
            (Extent::UpTo(most), Touch::Read) => {
                let most = self.count(&mut path, self.arg(most))?;
                return self.unless_empty(path, most, |this, path| this.read_on(path, arg, false));
            }
            // Input may fill all the room that it is given; a computed result is only bounded by it.
            (Extent::UpTo(most), _) if self.model.state != Hidden::InputOutput => {
                let (any, most) =
                    (self.length(&mut path, Extent::Rest)?, self.count(&mut path, self.arg(most))?);
                (numbers::at_most(&mut path, any, most, Origin::Written), Value::Data)
            }
            _ => (self.length(&mut path, extent)?, self.written()),
        };
        self.unless_empty(path, length, |this, path| match touch {
            Touch::Read => {
                let located =
                    this.machine.locate(path, Place::at(arg), Access { length, touch, pointer: false })?;
                Ok(located.into_iter().map(|(path, _)| path).collect())
            }
            _ => this.machine.fill(path, Place::at(arg), length, written),
        })
    }

    /// Touches the object that `arg` points at: a scalar, a record, or the rest of an array.
    fn touch_object(&mut self, path: Path, arg: Operand, touch: Touch) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        let pointee = arg.local().and_then(|arg| self.at.function.local(arg).pointee);
        let declared = pointee.map(|pointee| pointee.size as i64).filter(|&size| size > 1);
        let length = Lin::of(declared.unwrap_or(1));
        for (mut path, first) in
            self.machine.locate(path, Place::at(arg), Access { length, touch, pointer: false })?
        {
            let block = path.state.block(first.node);
            let size = block.size.constant().unwrap_or(ENDLESS);
            let layout =
                block.header.class.layout.filter(|layout| first.start != 0 || layout.fields.len() == 1);
            let scalar = layout.and_then(|layout| {
                let plain = layout.fields_at(first.start as u64).filter(|field| field.repeat.is_none());
                plain.map(|field| i64::from(field.scalar.bytes())).max()
            });
            let array = path.array_around(first.node, Lin::of(first.start)).map(|(_, end, _)| end.min(size));
            let object = scalar.max(declared).map(|bytes| first.start + bytes);
            let end = array.max(object).unwrap_or(size).min(size).max(first.end);
            let bytes = Bytes { end, whole: false, ..first };
            self.machine.marker.mark(&mut self.machine.journal, &mut path, bytes, touch, None);
            if touch == Touch::Write {
                if array.is_some() || object.is_none() {
                    self.machine.journal.rely_on(Premise::Bounds);
                }
                let written = self.written();
                let bytes =
                    Bytes { whole: written != Value::Data && array.is_none() && scalar.is_some(), ..bytes };
                self.machine.write(&mut path, bytes, &[Cell::new(bytes.start, end, written)], false)?;
            }
            paths.push(path);
        }
        Ok(paths)
    }

    fn receive_pointer(&mut self, path: Path, receiver: Operand, source: Operand) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for mut path in self.at.focused(path, receiver)? {
            if self.at.value(&mut path, receiver)? == Value::NULL {
                paths.push(path);
                continue;
            }
            let length = Lin::of(self.at.function.pointer_bytes.into());
            for (mut path, bytes) in self.machine.locate(
                path,
                Place::at(receiver),
                Access { length, touch: Touch::Write, pointer: true },
            )? {
                let inside = self.pointer_into(&mut path, source)?;
                self.machine.write(&mut path, bytes, &[Cell::new(bytes.start, bytes.end, inside)], true)?;
                paths.push(path);
            }
        }
        Ok(paths)
    }

    fn pointer_into(&mut self, path: &mut Path, operand: Operand) -> Result<Value, Halt> {
        let (base, by) = (
            self.at.value(path, operand)?,
            numbers::unknown(path, Range::new(0, LONGEST), Source::Untracked),
        );
        Ok(numbers::displaced(path, base, by))
    }

    /// A number of bytes that is passed as an argument.
    fn count(&mut self, path: &mut Path, arg: Operand) -> Result<Lin, Halt> {
        let known = self.at.integer(path, arg)?;
        Ok(known.unwrap_or_else(|| numbers::unknown(path, Range::new(1, LONGEST), Source::Untracked)))
    }

    fn length(&mut self, path: &mut Path, extent: Extent) -> Result<Lin, Halt> {
        Ok(match extent {
            Extent::Argument(index) | Extent::UpTo(index) => self.count(path, self.arg(index))?,
            Extent::Product(left, right) => {
                let (left, right) = (self.count(path, self.arg(left))?, self.count(path, self.arg(right))?);
                numbers::compute(path, Formula { op: BinaryOp::Mul, left, right, ty: None })
            }
            Extent::StringOf(index) => self.string_length(path, self.arg(index))?.shifted(1),
            Extent::Bytes(bytes) => Lin::of(bytes.into()),
            Extent::Rest | Extent::Unknown => {
                numbers::unknown(path, Range::new(1, LONGEST), Source::Untracked)
            }
        })
    }
}
