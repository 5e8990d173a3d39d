//! Strings: their lengths, and the library's reads and writes of them.
//!
//! Letters are mostly not tracked. A block remembers the length of the last string that was measured
//! in it or written to it, so that `malloc(strlen(s) + 1)` is known to fit `s`.

use super::{Call, LONGEST};
use crate::exec::machine::{Access, Bytes};
use crate::exec::{Fault, Halt, Path, Paths, Premise, Source, numbers};
use crate::heap::{Block, Cell, ENDLESS, Lin, Measured, Origin, Pointer, Range, Storage, Touch, Value};
use crate::ir::{Operand, Place};
use crate::libc::{Conversion, Hidden, Text};
use crate::limits::LIMITS;

/// A string that is about to be written.
struct Written {
    length: Lin,
    letters: Option<Vec<u8>>,
    origin: Origin,
}

impl Call<'_, '_, '_> {
    /// Reads from `arg` on, as far as its object goes. If `to_zero`, it stops only at a zero.
    pub(super) fn read_on(&mut self, path: Path, arg: Operand, to_zero: bool) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for (mut path, _) in self.machine.locate(
            path,
            Place::at(arg),
            Access { length: Lin::of(1), touch: Touch::Read, pointer: false },
        )? {
            let Some(string) = self.at.value(&mut path, arg)?.pointer() else { continue };
            let mut rest = path.rest_of(string);
            if let Some(text) = path.text(string) {
                rest.end = rest.start + text.len() as i64 + 1;
            } else if to_zero && path.runs_off(string) {
                self.machine.journal.fault(&path, Fault::OutOfBounds, &[string.node]);
                continue;
            } else if to_zero && !path.is_terminated(string) {
                self.machine.journal.rely_on(Premise::String);
                if !path.is_exact() && path.state.block(string.node).header.storage != Storage::Assumed {
                    self.machine.journal.fault(&path, Fault::UnplacedIndex, &[]);
                }
            }
            self.machine.marker.mark(&mut self.machine.journal, &mut path, rest, Touch::Read, None);
            paths.push(path);
        }
        Ok(paths)
    }

    pub(super) fn string_length(&self, path: &mut Path, arg: Operand) -> Result<Lin, Halt> {
        let value = self.at.value(path, arg)?;
        let most = if self.at.function.pointer_bytes < 8 { 1 << 30 } else { LONGEST };
        let Some(string) = value.pointer().filter(|string| path.state.node(string.node).block().is_some())
        else {
            return Ok(numbers::unknown(path, Range::new(0, most), Source::Untracked));
        };
        let (letters, ended) = path.letters(string);
        if ended {
            return Ok(Lin::of(letters.len() as i64));
        } else if let Some(known) = path.measured(string) {
            return Ok(known.length);
        }
        let length = self.computed(path, None, vec![value], Range::new(letters.len() as i128, most));
        path.remember(string, path.rest_of(string).end, length, Origin::Guessed);
        Ok(length)
    }

    /// Gives `arg` a string.
    pub(super) fn receive(&mut self, path: Path, arg: Operand, text: Text) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        let appends = matches!(text, Text::Appended { .. });
        for mut path in if appends { self.read_on(path, arg, true)? } else { self.at.focused(path, arg)? } {
            let room = text.room().map(|index| self.count(&mut path, self.arg(index))).transpose()?;
            paths.extend(self.unless_empty(path, room.unwrap_or(Lin::of(1)), |this, mut path| {
                let mut written = this.written_text(&mut path, arg, text)?;
                let Some(room) = room else { return this.write_string(path, arg, written) };
                if let Text::Padded { .. } = text {
                    return this.write_padded(path, arg, written, room);
                }
                let length = numbers::at_most(&mut path, written.length, room.shifted(-1), written.origin);
                written.letters = written
                    .letters
                    .zip(length.constant())
                    .map(|(letters, kept)| letters[..kept as usize].to_vec());
                this.write_string(path, arg, Written { length, ..written })
            })?);
        }
        Ok(paths)
    }

    fn written_text(&mut self, path: &mut Path, arg: Operand, text: Text) -> Result<Written, Halt> {
        let (mut letters, mut origin) = (None, Origin::Written);
        let length = match text {
            Text::Copied { source, .. } | Text::Padded { source, .. } => {
                letters = self.text_of(path, self.arg(source))?;
                self.string_length(path, self.arg(source))?
            }
            Text::Appended { source, most } => {
                let (old, mut new) =
                    (self.string_length(path, arg)?, self.string_length(path, self.arg(source))?);
                if let Some(most) = most {
                    let most = self.count(path, self.arg(most))?;
                    new = numbers::at_most(path, new, most, origin);
                } else {
                    letters = self
                        .text_of(path, arg)?
                        .zip(self.text_of(path, self.arg(source))?)
                        .map(|(old, new)| [old, new].concat());
                }
                numbers::sum(path, old, new)
            }
            Text::Formatted { .. } => self.formatted_length(path)?,
            Text::Line { .. } | Text::Word { .. } => {
                let most = if let Text::Word { width: Some(width) } = text { width.into() } else { LONGEST };
                let is_input = self.model.state == Hidden::InputOutput;
                origin = if is_input { Origin::Input } else { origin };
                // Only a zero byte in the input makes it empty, and no finding should rest on that.
                let least = i128::from(is_input && path.is_exact());
                if least == 1 {
                    self.machine.journal.prune();
                }
                numbers::unknown(
                    path,
                    Range::new(least, most),
                    if is_input { Source::Environment } else { Source::Untracked },
                )
            }
        };
        Ok(Written { length, letters, origin })
    }

    fn formatted_length(&self, path: &mut Path) -> Result<Lin, Halt> {
        let Some((format, mut next)) = self.format.as_ref().map(|format| (format, self.model.params.len()))
        else {
            return Ok(numbers::unknown(path, Range::new(0, LONGEST), Source::Untracked));
        };
        let (mut rest, mut strings) = (Range::new(format.literal.into(), format.literal.into()), Lin::ZERO);
        for conversion in &format.conversions {
            next += conversion.stars + usize::from(conversion.letter != b'm');
            if conversion.letter == b's' && conversion.is_plain() && conversion.width.is_none() {
                let length = self.string_length(path, self.arg(next - 1))?;
                strings = numbers::sum(path, strings, length);
            } else {
                let is_number =
                    b"diuxXo".contains(&conversion.letter) && conversion.stars == 0 && !conversion.adorned;
                let value = if is_number { self.at.integer(path, self.arg(next - 1))? } else { None };
                let own = printed_length(*conversion, value.map(|value| path.state.facts.range(value)));
                rest = Range::new(rest.least + own.least, (rest.most + own.most).min(LONGEST));
            }
        }
        let rest = numbers::unknown(path, rest, Source::Untracked);
        Ok(numbers::sum(path, strings, rest))
    }

    fn write_string(&mut self, path: Path, arg: Operand, written: Written) -> Result<Paths, Halt> {
        let count = written.length.shifted(1);
        self.write_padded(path, arg, written, count)
    }

    /// Writes `count` bytes: as much of the string as fits, then zeros.
    fn write_padded(
        &mut self,
        path: Path,
        arg: Operand,
        written: Written,
        count: Lin,
    ) -> Result<Paths, Halt> {
        let mut paths = Paths::new();
        for (mut path, bytes) in self.machine.locate(
            path,
            Place::at(arg),
            Access { length: count, touch: Touch::Write, pointer: false },
        )? {
            let cells = match written.letters.as_ref().filter(|_| bytes.whole && path.is_exact()) {
                Some(letters) => self.spelled(letters, bytes.start, bytes.end),
                None => vec![Cell::new(bytes.start, bytes.end, Value::Data)],
            };
            self.machine.write(&mut path, bytes, &cells, false)?;
            if let Some(string) = self.at.value(&mut path, arg)?.pointer()
                && path.state.facts.excess(written.length, count) < 0
            {
                path.remember(string, bytes.end, written.length, written.origin);
            }
            paths.push(path);
        }
        Ok(paths)
    }

    /// The cells of a string, padded with zeros or cut.
    fn spelled(&self, letters: &[u8], start: i64, end: i64) -> Vec<Cell> {
        if letters.len() > LIMITS.spelled_letters {
            return vec![Cell::new(start, end, Value::Data)];
        }
        let cell = |(at, &letter): (i64, &u8)| Cell::new(at, at + 1, Value::Int(Lin::of(letter.into())));
        let zeros = Some(start + letters.len() as i64).filter(|&first| first < end);
        (start..end)
            .zip(letters)
            .map(cell)
            .chain(zeros.map(|first| Cell::new(first, end, Value::NULL)))
            .collect()
    }

    /// Makes a new block, whose size is one more than a string's length, a copy of that string.
    pub(super) fn duplicate(&self, block: &mut Block, letters: Option<Vec<u8>>) {
        for cell in letters.iter().flat_map(|letters| self.spelled(letters, 0, letters.len() as i64 + 1)) {
            block.write(cell);
        }
        block.string = Some(Measured {
            start: 0,
            end: ENDLESS,
            length: block.size.shifted(-1),
            origin: Origin::Written,
        });
    }

    pub(super) fn text_of(&self, path: &mut Path, arg: Operand) -> Result<Option<Vec<u8>>, Halt> {
        if let Operand::Text(text) = arg {
            return Ok(text.split(|&letter| letter == 0).next().map(<[u8]>::to_vec));
        }
        Ok(self.at.value(path, arg)?.pointer().and_then(|string| path.text(string)))
    }
}

/// How many letters a conversion prints. Limits that come from a type rather than from the program say nothing.
fn printed_length(conversion: Conversion, value: Option<Range>) -> Range {
    let base = match conversion.letter {
        b'x' | b'X' => 16,
        b'o' => 8,
        _ => 10,
    };
    let letters =
        |value: i128| i128::from(value.unsigned_abs().max(1).ilog(base) + 1) + i128::from(value < 0);
    let signed = b"di".contains(&conversion.letter);
    let own = match value.filter(|value| value.least >= 0 || signed) {
        _ if conversion.letter == b'c' && conversion.stars == 0 => Range::new(1, 1),
        Some(value) if conversion.is_plain() && value.most - value.least < LIMITS.placed_offset => {
            Range::new(
                letters(0.clamp(value.least, value.most)),
                letters(value.least).max(letters(value.most)),
            )
        }
        Some(_) => Range::new(1, LONGEST),
        None => Range::new(0, LONGEST),
    };
    let width = conversion.width.unwrap_or(0).into();
    Range::new(own.least.max(width), own.most.max(width))
}

impl Path {
    /// The known letters at a pointer, and whether a zero follows them.
    fn letters(&self, string: Pointer) -> (Vec<u8>, bool) {
        let mut letters = Vec::new();
        let Some((block, start)) = self.state.node(string.node).block().zip(string.offset.constant()) else {
            return (letters, false);
        };
        loop {
            match block.letter(start + letters.len() as i64) {
                Some(letter @ 1..) => letters.push(letter),
                last => return (letters, last.is_some()),
            }
        }
    }

    /// The string at a pointer, without its final zero, if all of it is known.
    pub(super) fn text(&self, string: Pointer) -> Option<Vec<u8>> {
        let (letters, ended) = self.letters(string);
        ended.then_some(letters)
    }

    pub(super) fn measured(&self, string: Pointer) -> Option<Measured> {
        self.state.node(string.node).block()?.string.filter(|known| string.offset == Lin::of(known.start))
    }

    fn remember(&mut self, string: Pointer, end: i64, length: Lin, origin: Origin) {
        let block = self.state.block(string.node);
        let own = block.header.storage != Storage::Assumed
            && !block.header.storage.is_inert()
            && block.tables.is_empty();
        if let Some(start) = string.offset.constant().filter(|_| own) {
            self.state.block_mut(string.node).string = Some(Measured { start, end, length, origin });
        }
    }

    /// The bytes from a pointer to the end of its array, or of its block.
    pub(super) fn rest_of(&self, from: Pointer) -> Bytes {
        let block = self.state.block(from.node);
        let size = block.size.constant().unwrap_or(ENDLESS);
        let floor = if block.size == Lin::of(ENDLESS) { -ENDLESS } else { 0 };
        let start = self.state.facts.range(from.offset).least.clamp(floor.into(), size.into()) as i64;
        let end = self.array_around(from.node, from.offset).map_or(size, |(_, end, _)| end.min(size));
        Bytes { node: from.node, start, end: end.max(start + 1), whole: false }
    }

    /// Whether nothing from a pointer to the end of its block was ever made zero.
    fn runs_off(&self, string: Pointer) -> bool {
        let block = self.state.block(string.node);
        let Some((start, size)) = string.offset.constant().zip(block.size.constant()) else { return false };
        let is_letter = |cell: Cell| {
            cell.end == cell.start + 1 && block.letter(cell.start).is_some_and(|letter| letter != 0)
        };
        block.tables.is_empty() && !block.header.storage.is_inert() && block.slice(start, size).all(is_letter)
    }

    /// Whether a zero surely follows a pointer within its block.
    fn is_terminated(&self, string: Pointer) -> bool {
        let (block, facts) = (self.state.block(string.node), &self.state.facts);
        let inside = |known: Measured| {
            known.origin != Origin::Guessed
                && facts.proves_le(Lin::of(known.start), string.offset)
                && facts.proves_le(string.offset, known.length.shifted(known.start))
        };
        let last = facts.range(string.offset).most.clamp(0, ENDLESS.into()) as i64;
        let size = facts.range(block.size).least.clamp(0, ENDLESS.into()) as i64;
        block.header.storage.is_inert()
            || block.string.is_some_and(inside)
            || last < size && block.slice(last, size).any(|cell| cell.value == Value::NULL)
    }
}
