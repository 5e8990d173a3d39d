//! What a call of the C library does with its arguments, by its model.

use smallvec::{SmallVec, smallvec};

use super::access::{Access, Bytes};
use super::{Machine, Paths};
use crate::exec::{Halt, Obstacle, Path, Premise, Source};
use crate::heap::{Cell, ENDLESS, Formula, Lin, Origin, Provider, Range, Touch, Value};
use crate::ir::{BinaryOp, Comparison, LocalId, Name, Operand, Place, Symbol};
use crate::libc::{Extent, Format, Hidden, Model, Null, Param, Returns};

pub(super) const LONGEST: i128 = 1 << 48;

pub(super) struct Call<'a> {
    pub symbol: Symbol,
    pub model: &'a Model,
    pub args: &'a [Operand],
    /// If it has one whose text is known.
    pub format: Option<Format>,
}

impl Call<'_> {
    pub fn arg(&self, index: usize) -> Operand {
        self.args.get(index).copied().unwrap_or(Operand::Int(0))
    }
}

pub(super) fn at(base: Operand) -> Place {
    Place::at(base)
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
        let format = match model.params.last() {
            Some(&last @ (Param::Format | Param::ScanFormat)) => {
                let text = args.get(model.params.len() - 1).map(|&format| self.text_of(&mut path, format));
                text.transpose()?.flatten().and_then(|text| Format::parse(&text, last == Param::ScanFormat))
            }
            _ => None,
        };
        let call = Call { symbol, model, args, format };
        let mut paths: Paths = smallvec![path];
        for (param, arg) in self.uses(&call) {
            for path in std::mem::take(&mut paths) {
                paths.extend(self.pass(path, &call, param, arg)?);
            }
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

    /// What is done with each argument. Reads come first, as what is written depends on them.
    fn uses(&self, call: &Call) -> SmallVec<[(Param, Operand); 4]> {
        let Model { params, rest, .. } = *call.model;
        let formatted = call.format.as_ref().map_or(Vec::new(), |format| match params.last() {
            Some(Param::ScanFormat) => format.scanned(self.function.pointer_bytes.into()),
            _ => format.printed(params.len()),
        });
        let mut listed = params.iter().chain(&formatted).copied();
        let uses = call
            .args
            .iter()
            .filter_map(|&arg| Some((listed.next().or(self.function.is_pointer(arg).then_some(rest))?, arg)));
        let mut uses: SmallVec<[_; 4]> = uses.filter(|(param, _)| *param != Param::Value).collect();
        uses.sort_by_key(|(param, _)| !param.only_reads());
        uses
    }

    fn pass(&mut self, mut path: Path, call: &Call, param: Param, arg: Operand) -> Result<Paths, Halt> {
        let (extent, null, touch) = match param {
            Param::Value => return Ok(smallvec![path]),
            Param::Printed => {
                self.rely_on(Premise::External(Some(call.symbol)));
                self.hidden("variable arguments");
                return Ok(smallvec![path]);
            }
            Param::Frees => return self.free(path, arg),
            Param::Keeps | Param::Allocates => {
                let value = self.value(&mut path, arg)?;
                if value.is_address() || matches!(value, Value::Function(_)) {
                    self.escape(&mut path, &[value], Obstacle::External(Some(call.symbol)));
                }
                return Ok(smallvec![path]);
            }
            Param::Fills { byte, extent } => {
                let byte = self.integer(&mut path, byte.map_or(Operand::Int(0), |byte| call.arg(byte)))?;
                let length = self.length(&mut path, call, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.fill(
                        path,
                        at(arg),
                        length,
                        if byte == Some(Lin::ZERO) { Value::NULL } else { Value::Data },
                    )
                });
            }
            Param::CopiesFrom { source, extent } => {
                let length = self.length(&mut path, call, extent)?;
                return self.unless_empty(path, length, |this, path| {
                    this.copy(path, at(arg), at(call.arg(source)), length)
                });
            }
            Param::Receives(text) => return self.receive(path, call, arg, text),
            Param::ReceivesPointerInto(source) => return self.receive_pointer(path, arg, call.arg(source)),
            Param::RenewsLine => return self.renew_line(path, arg),
            Param::Permutes { count, stride } => {
                let (count, stride) =
                    (self.count(&mut path, call.arg(count))?, self.count(&mut path, call.arg(stride))?);
                return self
                    .unless_empty(path, count, |this, path| this.permute(path, arg, count, stride.add));
            }
            Param::Closes => {
                let mut paths = self.pass(path, call, Param::Handle(Null::Forbidden), arg)?;
                paths.iter_mut().try_for_each(|path| self.close(path, call.symbol, arg))?;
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
        for mut path in self.focused(path, arg)? {
            if null == Null::Allowed && self.value(&mut path, arg)? == Value::NULL {
                paths.push(path);
            } else {
                paths.extend(self.transfer(path, call, arg, touch, extent)?);
            }
        }
        Ok(paths)
    }

    /// A length of zero touches nothing, whatever the pointer.
    pub(super) fn unless_empty(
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
        touch: Touch,
        extent: Extent,
    ) -> Result<Paths, Halt> {
        let (length, written) = match (extent, touch) {
            (Extent::Unknown, _) => return self.touch_object(path, call, arg, touch),
            (Extent::StringOf(_) | Extent::Rest, Touch::Read) => {
                return self.read_on(path, arg, extent != Extent::Rest);
            }
            (Extent::UpTo(most), Touch::Read) => {
                let most = self.count(&mut path, call.arg(most))?;
                return self.unless_empty(path, most, |this, path| this.read_on(path, arg, false));
            }
            // Input may fill all the room that it is given; a computed result is only bounded by it.
            (Extent::UpTo(most), _) if call.model.state != Hidden::InputOutput => {
                let (any, most) =
                    (self.length(&mut path, call, Extent::Rest)?, self.count(&mut path, call.arg(most))?);
                (self.at_most(&mut path, any, most, Origin::Written), Value::Data)
            }
            _ => (self.length(&mut path, call, extent)?, self.written(call)),
        };
        self.unless_empty(path, length, |this, path| match touch {
            Touch::Read => {
                let located = this.locate(path, at(arg), Access { length, touch, pointer: false })?;
                Ok(located.into_iter().map(|(path, _)| path).collect())
            }
            _ => this.fill(path, at(arg), length, written),
        })
    }

    /// Touches the object that `arg` points at: a scalar, a record, or the rest of an array.
    fn touch_object(&mut self, path: Path, call: &Call, arg: Operand, touch: Touch) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        let pointee = arg.local().and_then(|arg| self.function.local(arg).pointee);
        let declared = pointee.map(|pointee| pointee.size as i64).filter(|&size| size > 1);
        let length = Lin::of(declared.unwrap_or(1));
        for (mut path, first) in self.locate(path, at(arg), Access { length, touch, pointer: false })? {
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
            self.track(&mut path, bytes, touch, None);
            if touch == Touch::Write {
                if array.is_some() || object.is_none() {
                    self.rely_on(Premise::Bounds);
                }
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
            let length = Lin::of(self.function.pointer_bytes.into());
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

    pub(super) fn pointer_into(&mut self, path: &mut Path, operand: Operand) -> Result<Value, Halt> {
        let (base, by) =
            (self.value(path, operand)?, self.unknown(path, Range::new(0, LONGEST), Source::Untracked));
        Ok(self.displaced(path, base, by))
    }

    /// A number of bytes that is passed as an argument.
    pub(super) fn count(&mut self, path: &mut Path, arg: Operand) -> Result<Lin, Halt> {
        let known = self.integer(path, arg)?;
        Ok(known.unwrap_or_else(|| self.unknown(path, Range::new(1, LONGEST), Source::Untracked)))
    }

    pub(super) fn length(&mut self, path: &mut Path, call: &Call, extent: Extent) -> Result<Lin, Halt> {
        Ok(match extent {
            Extent::Argument(index) | Extent::UpTo(index) => self.count(path, call.arg(index))?,
            Extent::Product(left, right) => {
                let (left, right) = (self.count(path, call.arg(left))?, self.count(path, call.arg(right))?);
                self.compute(path, Formula { op: BinaryOp::Mul, left, right, ty: None })
            }
            Extent::StringOf(index) => self.string_length(path, call.arg(index))?.shifted(1),
            Extent::Bytes(bytes) => Lin::of(bytes.into()),
            Extent::Rest | Extent::Unknown => self.unknown(path, Range::new(1, LONGEST), Source::Untracked),
        })
    }
}
