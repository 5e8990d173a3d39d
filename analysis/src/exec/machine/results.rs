//! What a call of the C library returns.

use std::cmp::Ordering;

use smallvec::smallvec;

use super::library::Call;
use super::{Machine, Outcomes};
use crate::exec::{Event, Halt, Path, Premise, Source};
use crate::heap::{Block, Cell, Class, Lin, Origin, Provider, Range, Storage, Value};
use crate::ir::{Comparison, IntType, LocalId, Operand, Scalar, Symbol};
use crate::libc::{Contents, Extent, Hidden, Limit, Null, Param, Returns};
use crate::prepass::NullTest;

impl Machine<'_, '_> {
    /// A pointer, then null. As with an allocation, failure is explored only where the result is tested.
    fn or_null(
        &mut self,
        mut path: Path,
        call: &Call,
        found: Value,
        to: Option<LocalId>,
    ) -> Result<Outcomes, Halt> {
        let tested = self.null_test(to) != NullTest::Missing;
        if !tested {
            self.rely_on(Premise::NonNull);
        }
        if call.model.state == Hidden::InputOutput {
            return Ok([Some(found), tested.then_some(Value::NULL)]
                .into_iter()
                .flatten()
                .map(|value| (path.clone(), value))
                .collect());
        }
        // The same question has the same answer.
        let answer = self.computed_by(&mut path, call, Range::new(0, 1))?;
        let cases = [(found, 1), (Value::NULL, 0)].into_iter().take(1 + usize::from(tested));
        let possible = |(value, expected): (Value, i64)| {
            let mut path = path.clone();
            self.assume(&mut path, Comparison::Eq, answer, Lin::of(expected)).then_some((path, value))
        };
        Ok(cases.filter_map(possible).collect())
    }

    fn computed_by(&mut self, path: &mut Path, call: &Call, range: Range) -> Result<Lin, Halt> {
        let args = self.question(path, call)?;
        Ok(self.computed(path, Some(call.symbol), args, range))
    }

    /// The arguments of a call in an exact run, with literals spelled out.
    fn question(&mut self, path: &mut Path, call: &Call) -> Result<Vec<Value>, Halt> {
        let mut args = Vec::new();
        for &arg in call.args.iter().filter(|_| self.exact.is_some()) {
            match arg {
                Operand::Text(text) => {
                    args.extend(text.iter().map(|&letter| Value::Int(Lin::of(letter.into()))))
                }
                _ => args.push(self.value(path, arg)?),
            }
        }
        Ok(args)
    }

    fn borrowed(&mut self, path: &mut Path, call: &Call, null: Null) -> Result<Value, Halt> {
        // It ends with its handle, which is not followed.
        if call.model.params.iter().any(|param| matches!(param, Param::Handle(_))) {
            self.rely_on(Premise::External(Some(call.symbol)));
        }
        let is_input = call.model.state == Hidden::InputOutput;
        let mut block = Block::of_library();
        if self.exact.is_some() && is_input {
            block = Block::of_input();
        } else if self.exact.is_some() && null == Null::Allowed {
            // A second answer to the same question is not related to the first.
            let (callee, args) = (Some(call.symbol), self.question(path, call)?);
            let question = Event::Computed { callee, args, result: Lin::ZERO };
            let is_repeated = path.history.newest_first().any(|(_, event)| *event == question);
            self.log(path, if is_repeated { Event::Guessed } else { question });
            block = Block::of_input();
        }
        block.header.untested = null == Null::Allowed;
        Ok(path.state.add_block(block))
    }

    /// Only input and output are free to give any count within the limit.
    fn limited(&mut self, path: &mut Path, call: &Call, range: Range, limit: Limit) -> Result<Lin, Halt> {
        let is_input = call.model.state == Hidden::InputOutput;
        let most = match (limit, &call.format) {
            (Limit::Argument(index), _) => self.count(path, call.arg(index))?,
            (Limit::LengthOf(index), _) => self.string_length(path, call.arg(index))?,
            (Limit::Assignments, Some(format)) => {
                let assigning = format.conversions.iter().filter(|conversion| conversion.stars == 0);
                let range = Range::new(range.least, assigning.count() as i128);
                return match is_input {
                    true => Ok(self.unknown(path, range, Source::Environment)),
                    false => self.computed_by(path, call, range),
                };
            }
            _ => return Ok(self.unknown(path, range, Source::Untracked)),
        };
        let range = Range::new(range.least, range.most.min(path.state.facts.range(most).most.max(0)));
        let count = self.unknown(path, range, if is_input { Source::Environment } else { Source::Untracked });
        if is_input {
            _ = self.assume(path, Comparison::Le, count, most);
        } else {
            _ = path.state.facts.assume(Comparison::Le, count, most);
        }
        Ok(count)
    }

    /// `None` unless both the string and the letter are known.
    fn place_of_letter(
        &mut self,
        path: &mut Path,
        call: &Call,
        last: bool,
    ) -> Result<Option<Option<usize>>, Halt> {
        let letter = self.integer(path, call.arg(1))?.and_then(Lin::constant);
        Ok(self.text_of(path, call.arg(0))?.zip(letter).map(|(mut text, letter)| {
            text.push(0);
            let (mut letters, is_it) = (text.iter(), |known: &u8| *known == letter as u8);
            if last { letters.rposition(is_it) } else { letters.position(is_it) }
        }))
    }

    /// The result of a function of untracked data. It is free to choose only if that data is.
    pub(super) fn computed(
        &mut self,
        path: &mut Path,
        callee: Option<Symbol>,
        mut args: Vec<Value>,
        range: Range,
    ) -> Lin {
        let untouched = |value: &Value| {
            let block = path.state.node(value.node()?).block()?;
            let is_free = block.header.pristine || block.header.storage != Storage::Library;
            match block.cells[..] {
                [Cell { value: Value::Lazy(provider), .. }] if is_free => Some(provider),
                _ => None,
            }
        };
        let input =
            |value: &Value| path.measured(value.pointer()?).filter(|string| string.origin == Origin::Input);
        let line = args.iter().find_map(input);
        let source = match args.iter().find_map(untouched) {
            _ if self.exact.is_none() => Source::Untracked,
            Some(Provider::Caller) => Source::Caller,
            Some(Provider::Library) => Source::Environment,
            None if line.is_some() => Source::Environment,
            None => Source::Untracked,
        };
        // A line's length tells it from the others that have been in its buffer.
        args.extend(line.map(|line| Value::Int(line.length)));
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

    pub(super) fn result(
        &mut self,
        mut path: Path,
        call: &Call,
        to: Option<LocalId>,
    ) -> Result<Outcomes, Halt> {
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
            Returns::Foreign(_) => scalar.map_or(Value::Data, |scalar| {
                self.arbitrary(
                    &mut path,
                    scalar,
                    to.and_then(|to| self.function.local(to).pointee),
                    Source::Call,
                )
            }),
            Returns::Input(least, most) => {
                let range = range(least, most).unwrap_or(Range::new(least.into(), most.into()));
                Value::Int(self.unknown(&mut path, range, Source::Call))
            }
            Returns::Choice => Value::Int(self.unknown(
                &mut path,
                range(0, i64::MAX).unwrap_or(Range::ALL),
                Source::Environment,
            )),
            Returns::Computed(least, most) => match range(least, most) {
                Some(range) if call.model.state == Hidden::InputOutput => {
                    Value::Int(self.unknown(&mut path, range, Source::Environment))
                }
                Some(range) => Value::Int(self.computed_by(&mut path, call, range)?),
                None => Value::Data,
            },
            Returns::Count(least, limit) => match range(least, i64::MAX) {
                Some(range) => Value::Int(self.limited(&mut path, call, range, limit)?),
                None => Value::Data,
            },
            Returns::Letter { last } => match self.place_of_letter(&mut path, call, last)? {
                Some(Some(place)) => self.value(&mut path, call.arg(0))?.moved(Lin::of(place as i64)),
                Some(None) => Value::NULL,
                None => {
                    let inside = self.pointer_into(&mut path, call.arg(0))?;
                    return self.or_null(path, call, inside, to);
                }
            },
            Returns::Order => {
                let (left, right) =
                    (self.text_of(&mut path, call.arg(0))?, self.text_of(&mut path, call.arg(1))?);
                let Range { least, most } = Range::of(IntType::INT);
                Value::Int(match left.zip(right).map(|(left, right)| left.cmp(&right)) {
                    Some(Ordering::Equal) => Lin::ZERO,
                    Some(Ordering::Less) => self.unknown(&mut path, Range::new(least, -1), Source::Untracked),
                    Some(Ordering::Greater) => {
                        self.unknown(&mut path, Range::new(1, most), Source::Untracked)
                    }
                    None => self.computed_by(&mut path, call, Range::new(least, most))?,
                })
            }
            Returns::LengthOf(index) => Value::Int(self.string_length(&mut path, call.arg(index))?),
            Returns::Argument(index) => self.value(&mut path, call.arg(index))?,
            Returns::ArgumentOrNull(index) => {
                let given = self.value(&mut path, call.arg(index))?;
                let mut outcomes = self.or_null(path, call, given, to)?;
                // When it fails it writes nothing.
                for ((path, _), node) in outcomes.iter_mut().skip(1).zip(given.node()) {
                    path.state.block_mut(node).string = None;
                }
                return Ok(outcomes);
            }
            Returns::PointerInto(index, null) => {
                let inside = self.pointer_into(&mut path, call.arg(index))?;
                if null == Null::Allowed {
                    return self.or_null(path, call, inside, to);
                }
                inside
            }
            Returns::Borrowed(null) => self.borrowed(&mut path, call, null)?,
            Returns::Allocation { size, contents } => {
                let copied = if let Extent::StringOf(index) = size {
                    Some(self.text_of(&mut path, call.arg(index))?)
                } else {
                    None
                };
                let size = self.length(&mut path, call, size)?;
                let contents = match contents {
                    Contents::Uninitialised => Value::Uninitialised,
                    Contents::Zero => Value::NULL,
                    Contents::Data => Value::Data,
                    Contents::Opaque => Value::Lazy(Provider::Library),
                };
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, contents);
                copied.into_iter().for_each(|letters| self.duplicate(&mut block, letters));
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
