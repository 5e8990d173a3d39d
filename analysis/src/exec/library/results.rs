//! What a call of the C library returns.

use std::cmp::Ordering;

use smallvec::smallvec;

use super::Call;
use crate::exec::{Event, Halt, Outcomes, Path, Premise, Source, machine, numbers};
use crate::heap::{Block, Cell, Class, Lin, Origin, Provider, Range, Storage, Value};
use crate::ir::{Comparison, IntType, LocalId, Operand, Scalar, Symbol};
use crate::libc::{Contents, Extent, Hidden, Limit, Null, Param, Returns};
use crate::prepass::NullTest;

impl Call<'_, '_, '_> {
    /// A pointer, then null. As with an allocation, failure is explored only where the result is tested.
    fn or_null(&mut self, mut path: Path, found: Value, to: Option<LocalId>) -> Result<Outcomes, Halt> {
        let tested = self.machine.null_test(to) != NullTest::Missing;
        if !tested {
            self.machine.journal.rely_on(Premise::NonNull);
        }
        if self.model.state == Hidden::InputOutput {
            return Ok([Some(found), tested.then_some(Value::NULL)]
                .into_iter()
                .flatten()
                .map(|value| (path.clone(), value))
                .collect());
        }
        // The same question has the same answer.
        let answer = self.computed_by(&mut path, Range::new(0, 1))?;
        let cases = [(found, 1), (Value::NULL, 0)].into_iter().take(1 + usize::from(tested));
        let possible = |(value, expected): (Value, i64)| {
            let mut path = path.clone();
            numbers::assume(&mut path, Comparison::Eq, answer, Lin::of(expected)).then_some((path, value))
        };
        Ok(cases.filter_map(possible).collect())
    }

    fn computed_by(&mut self, path: &mut Path, range: Range) -> Result<Lin, Halt> {
        let args = self.question(path)?;
        Ok(self.computed(path, Some(self.symbol), args, range))
    }

    /// The arguments of a call in an exact run, with literals spelled out.
    fn question(&mut self, path: &mut Path) -> Result<Vec<Value>, Halt> {
        let mut args = Vec::new();
        for &arg in if path.is_exact() { self.args } else { &[] } {
            match arg {
                Operand::Text(text) => {
                    args.extend(text.iter().map(|&letter| Value::Int(Lin::of(letter.into()))))
                }
                _ => args.push(self.at.value(path, arg)?),
            }
        }
        Ok(args)
    }

    fn borrowed(&mut self, path: &mut Path, null: Null) -> Result<Value, Halt> {
        // It ends with its handle, which is not followed.
        if self.model.params.iter().any(|param| matches!(param, Param::Handle(_))) {
            self.machine.journal.rely_on(Premise::External(Some(self.symbol)));
        }
        let is_input = self.model.state == Hidden::InputOutput;
        let mut block = Block::of_library();
        if path.is_exact() && is_input {
            block = Block::of_input();
        } else if path.is_exact() && null == Null::Allowed {
            // A second answer to the same question is not related to the first.
            let (callee, args) = (Some(self.symbol), self.question(path)?);
            let question = Event::Computed { callee, args, result: Lin::ZERO };
            let is_repeated = path.history.newest_first().any(|(_, event)| *event == question);
            path.log(if is_repeated { Event::Guessed } else { question });
            block = Block::of_input();
        }
        block.header.untested = null == Null::Allowed;
        Ok(path.state.add_block(block))
    }

    fn foreign(&self, path: &mut Path, to: Option<LocalId>, null: Null) -> Value {
        let Some((to, scalar)) = to.and_then(|to| Some((to, self.at.function.scalar(Operand::Local(to))?)))
        else {
            return Value::Data;
        };
        let value = machine::arbitrary(path, scalar, self.at.function.local(to).pointee, Source::Unseen);
        if !matches!(scalar, Scalar::Int(_) | Scalar::Float { .. }) {
            path.log(Event::Escaped);
        }
        value
            .node()
            .into_iter()
            .for_each(|node| path.state.block_mut(node).header.untested = null == Null::Allowed);
        value
    }

    /// Only input and output are free to give any count within the limit.
    fn limited(&mut self, path: &mut Path, range: Range, limit: Limit) -> Result<Lin, Halt> {
        let is_input = self.model.state == Hidden::InputOutput;
        let most = match (limit, &self.format) {
            (Limit::Argument(index), _) => self.count(path, self.arg(index))?,
            (Limit::LengthOf(index), _) => self.string_length(path, self.arg(index))?,
            (Limit::Assignments, Some(format)) => {
                let assigning = format.conversions.iter().filter(|conversion| conversion.stars == 0);
                let range = Range::new(range.least, assigning.count() as i128);
                return match is_input {
                    true => Ok(numbers::unknown(path, range, Source::Environment)),
                    false => self.computed_by(path, range),
                };
            }
            _ => return Ok(numbers::unknown(path, range, Source::Untracked)),
        };
        let range = Range::new(range.least, range.most.min(path.state.facts.range(most).most.max(0)));
        let count =
            numbers::unknown(path, range, if is_input { Source::Environment } else { Source::Untracked });
        if is_input {
            _ = numbers::assume(path, Comparison::Le, count, most);
        } else {
            _ = path.state.facts.assume(Comparison::Le, count, most);
        }
        Ok(count)
    }

    /// `None` unless both the string and the letter are known.
    fn place_of_letter(&mut self, path: &mut Path, last: bool) -> Result<Option<Option<usize>>, Halt> {
        let letter = self.at.integer(path, self.arg(1))?.and_then(Lin::constant);
        Ok(self.text_of(path, self.arg(0))?.zip(letter).map(|(mut text, letter)| {
            text.push(0);
            let (mut letters, is_it) = (text.iter(), |known: &u8| *known == letter as u8);
            if last { letters.rposition(is_it) } else { letters.position(is_it) }
        }))
    }

    /// The result of a function of untracked data. It is free to choose only if that data is.
    pub(super) fn computed(
        &self,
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
            _ if !path.is_exact() => Source::Untracked,
            Some(Provider::Caller) => Source::Caller,
            Some(Provider::Library) => Source::Environment,
            None if line.is_some() => Source::Environment,
            None => Source::Untracked,
        };
        // A line's length tells it from the others that have been in its buffer.
        args.extend(line.map(|line| Value::Int(line.length)));
        if source == Source::Untracked {
            return numbers::unknown(path, range, source);
        }
        let earlier = path.history.newest_first().find_map(|(_, event)| match event {
            Event::Computed { callee: same, args: known, result } if *same == callee && *known == args => {
                Some(*result)
            }
            _ => None,
        });
        earlier.unwrap_or_else(|| {
            let result = numbers::unknown(path, range, source);
            path.log(Event::Computed { callee, args, result });
            result
        })
    }

    pub(super) fn result(&mut self, mut path: Path, to: Option<LocalId>) -> Result<Outcomes, Halt> {
        let scalar = to.and_then(|to| self.at.function.scalar(Operand::Local(to)));
        let range = |least: i64, most: i64| match scalar {
            Some(Scalar::Int(ty)) if least == i64::MIN || !ty.signed && least < 0 => Some(Range::of(ty)),
            Some(Scalar::Int(ty)) => {
                Some(Range::new(i128::from(least).max(ty.limits().0), i128::from(most).min(ty.limits().1)))
            }
            _ => None,
        };
        let value = match self.model.result {
            Returns::Never | Returns::Unsupported(_) => return Ok(Outcomes::new()),
            Returns::Nothing => Value::Data,
            Returns::Foreign(null) => self.foreign(&mut path, to, null),
            Returns::Input(least, most) => {
                let range = range(least, most).unwrap_or(Range::new(least.into(), most.into()));
                Value::Int(numbers::unknown(&mut path, range, Source::Call))
            }
            Returns::Choice => Value::Int(numbers::unknown(
                &mut path,
                range(0, i64::MAX).unwrap_or(Range::ALL),
                Source::Environment,
            )),
            Returns::Computed(least, most) => match range(least, most) {
                Some(range) if self.model.state == Hidden::InputOutput => {
                    Value::Int(numbers::unknown(&mut path, range, Source::Environment))
                }
                Some(range) => Value::Int(self.computed_by(&mut path, range)?),
                None => Value::Data,
            },
            Returns::Count(least, limit) => match range(least, i64::MAX) {
                Some(range) => Value::Int(self.limited(&mut path, range, limit)?),
                None => Value::Data,
            },
            Returns::Letter { last } => match self.place_of_letter(&mut path, last)? {
                Some(Some(place)) => self.at.value(&mut path, self.arg(0))?.moved(Lin::of(place as i64)),
                Some(None) => Value::NULL,
                None => {
                    let inside = self.pointer_into(&mut path, self.arg(0))?;
                    return self.or_null(path, inside, to);
                }
            },
            Returns::Order => {
                let (left, right) =
                    (self.text_of(&mut path, self.arg(0))?, self.text_of(&mut path, self.arg(1))?);
                let Range { least, most } = Range::of(IntType::INT);
                Value::Int(match left.zip(right).map(|(left, right)| left.cmp(&right)) {
                    Some(Ordering::Equal) => Lin::ZERO,
                    Some(Ordering::Less) => {
                        numbers::unknown(&mut path, Range::new(least, -1), Source::Untracked)
                    }
                    Some(Ordering::Greater) => {
                        numbers::unknown(&mut path, Range::new(1, most), Source::Untracked)
                    }
                    None => self.computed_by(&mut path, Range::new(least, most))?,
                })
            }
            Returns::LengthOf(index) => Value::Int(self.string_length(&mut path, self.arg(index))?),
            Returns::Argument(index) => self.at.value(&mut path, self.arg(index))?,
            Returns::ArgumentOrNull(index) => {
                let given = self.at.value(&mut path, self.arg(index))?;
                let mut outcomes = self.or_null(path, given, to)?;
                // When it fails it writes nothing.
                for ((path, _), node) in outcomes.iter_mut().skip(1).zip(given.node()) {
                    path.state.block_mut(node).string = None;
                }
                return Ok(outcomes);
            }
            Returns::PointerInto(index, null) => {
                let inside = self.pointer_into(&mut path, self.arg(index))?;
                if null == Null::Allowed {
                    return self.or_null(path, inside, to);
                }
                inside
            }
            Returns::Borrowed(null) => self.borrowed(&mut path, null)?,
            Returns::Allocation { size, contents } => {
                let copied = if let Extent::StringOf(index) = size {
                    Some(self.text_of(&mut path, self.arg(index))?)
                } else {
                    None
                };
                let size = self.length(&mut path, size)?;
                let contents = match contents {
                    Contents::Uninitialised => Value::Uninitialised,
                    Contents::Zero => Value::NULL,
                    Contents::Data => Value::Data,
                    Contents::Opaque => Value::Lazy(Provider::Library),
                };
                let mut block = Block::new(Storage::Heap, Class::UNTYPED, size, contents);
                copied
                    .into_iter()
                    .for_each(|letters| self.duplicate(&mut block, letters.filter(|_| path.is_exact())));
                block.header.untested = !self.machine.journal.db.options().assume_alloc_succeeds;
                self.machine.allocate(&mut path, block)
            }
            Returns::Reallocation(size) => {
                let size = self.length(&mut path, size)?;
                return self.machine.reallocate(path, self.arg(0), size, self.machine.null_test(to));
            }
            Returns::StackBlock(size) => {
                let size = self.length(&mut path, size)?;
                self.machine.stack_block(&mut path, size)
            }
        };
        Ok(smallvec![(path, value)])
    }
}
