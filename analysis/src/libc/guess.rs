//! The model that a function's prototype and attributes suggest.

use internment::Intern;

use super::{Contents, Extent, Hidden, Model, Null, Param, Returns, table};
use crate::db::Db;
use crate::ir::{self, Name, Passed, Pointee, Prototype, Symbol};
use crate::syntax::Attribute;

const UNDECLARED: Model = Model {
    params: &[],
    rest: Param::Keeps,
    result: Returns::Foreign(Null::Allowed),
    state: Hidden::State("a function without a body"),
};

pub(super) fn guess(db: &dyn Db, function: Symbol) -> Model {
    let Some(prototype) = ir::prototype(db, function) else { return UNDECLARED };
    let mut guess = Guess::from_types(prototype);
    // Each attribute refines what those before it in this list have left.
    let rules: [(&str, Rule); 11] = [
        ("pure", Guess::only_reads),
        ("const", Guess::only_computes),
        ("access", Guess::access),
        ("format", Guess::format),
        ("nonnull", Guess::nonnull),
        ("returns_nonnull", |guess, _| guess.model.result = Returns::Foreign(Null::Forbidden)),
        ("malloc", Guess::malloc),
        ("alloc_size", Guess::size),
        ("ownership_returns", Guess::ownership_returns),
        ("ownership_holds", |guess, list| guess.set_each(list, Param::Keeps)),
        ("ownership_takes", |guess, list| guess.set_each(list, Param::Frees)),
    ];
    for (word, rule) in rules {
        let written = prototype.attributes.iter().filter(|attribute| *attribute.name == word);
        written.for_each(|Attribute { arguments, .. }| rule(&mut guess, arguments));
    }
    for &(_, argument) in ir::deallocators(db).iter().filter(|(name, _)| *name == function.name) {
        // One that returns a pointer is like `realloc`, which frees nothing when it fails.
        let moves = matches!(prototype.result, Passed::Pointer { .. });
        guess.set(argument, if moves { Param::Keeps } else { Param::Frees });
    }
    if prototype.noreturn {
        guess.model.result = Returns::Never;
    }
    Model { params: Intern::new(guess.params).as_ref(), ..guess.model }
}

/// Applies an attribute, given its arguments.
type Rule = fn(&mut Guess, &[Name]);

struct Guess {
    prototype: Prototype,
    /// They take the place of the model's.
    params: Vec<Param>,
    model: Model,
}

impl Guess {
    fn from_types(prototype: &Prototype) -> Self {
        let (returned, result) = match prototype.result {
            Passed::Record(Some(size)) => {
                (Some(Param::Writes(Extent::Bytes(size), Null::Forbidden)), Returns::Nothing)
            }
            Passed::Record(None) => (Some(Param::Keeps), Returns::Nothing),
            Passed::Nothing => (None, Returns::Nothing),
            Passed::Number | Passed::Pointer { .. } | Passed::Function => (None, UNDECLARED.result),
        };
        let declared = prototype.params.iter().map(|param| match *param {
            Passed::Nothing | Passed::Number => Param::Value,
            Passed::Pointer { constant: true, .. } => Param::Reads(Extent::Unknown, Null::Allowed),
            Passed::Record(Some(size)) => Param::Reads(Extent::Bytes(size), Null::Forbidden),
            Passed::Pointer { .. } | Passed::Function | Passed::Record(None) => Param::Keeps,
        });
        let rest = if prototype.variadic { Param::Keeps } else { Param::Value };
        let params = returned.into_iter().chain(declared).collect();
        Self { prototype: prototype.clone(), params, model: Model { rest, result, ..UNDECLARED } }
    }

    /// Attributes count arguments from 1.
    fn declared(&self, argument: usize) -> Option<(usize, Passed)> {
        Some((self.prototype.place_of(argument)?, *self.prototype.params.get(argument - 1)?))
    }

    fn pointer(&self, argument: usize) -> Option<(usize, Pointee)> {
        if let (at, Passed::Pointer { to, .. }) = self.declared(argument)? { Some((at, to)) } else { None }
    }

    fn number(&self, argument: usize) -> Option<usize> {
        if let (at, Passed::Number) = self.declared(argument)? { Some(at) } else { None }
    }

    fn set(&mut self, argument: usize, param: Param) {
        if let Some((at, _)) = self.pointer(argument) {
            self.params[at] = param;
        }
    }

    fn set_each(&mut self, list: &[Name], param: Param) {
        numbers(list).for_each(|argument| self.set(argument, param));
    }

    fn only_reads(&mut self, _: &[Name]) {
        let reads = Param::Reads(Extent::Unknown, Null::Allowed);
        (1..=self.prototype.params.len()).for_each(|argument| self.set(argument, reads));
        if self.prototype.variadic {
            self.model.rest = reads;
        }
    }

    /// Unlike a `pure` function, it depends on no memory that a caller might change.
    fn only_computes(&mut self, list: &[Name]) {
        self.only_reads(list);
        let takes_numbers = self.params.iter().chain([&self.model.rest]).all(|param| *param == Param::Value);
        if takes_numbers && self.prototype.result == Passed::Number {
            self.model.state = Hidden::None;
        }
    }

    fn access(&mut self, list: &[Name]) {
        let mut arguments = numbers(list);
        let Some((mode, (at, to))) = list.first().zip(arguments.next().and_then(|first| self.pointer(first)))
        else {
            return;
        };
        let counts_bytes = matches!(to, Pointee::Void | Pointee::Letters);
        let size = arguments.next().and_then(|size| self.number(size)).filter(|_| counts_bytes);
        let extent = size.map_or(Extent::Unknown, Extent::UpTo);
        self.params[at] = match (mode.trim_matches('_'), to) {
            ("read_only", _) => Param::Reads(extent, Null::Allowed),
            ("write_only", Pointee::Void)
            | ("write_only" | "read_write", Pointee::Letters | Pointee::Numbers) => {
                Param::Writes(extent, Null::Allowed)
            }
            // Pointers may be written. Or, under `none`, the argument is passed only to be stored.
            _ => Param::Keeps,
        };
    }

    fn format(&mut self, list: &[Name]) {
        let (Some(style), &[format, first]) = (list.first(), &numbers(list).collect::<Vec<_>>()[..]) else {
            return;
        };
        let Some((at, _)) = self.pointer(format) else { return };
        let count = self.prototype.params.len();
        let precedes_the_rest = self.prototype.variadic && format == count && first == count + 1;
        self.params[at] = Param::Reads(Extent::StringOf(at), Null::Allowed);
        match style.trim_matches('_').trim_start_matches("gnu_") {
            "printf" if precedes_the_rest => {
                (self.params[at], self.model.rest) = (Param::Format, Param::Value)
            }
            "scanf" if precedes_the_rest => self.params[at] = Param::ScanFormat,
            "printf" if first == 0 && format + 1 == count => self.set(count, Param::Printed),
            _ => {}
        }
    }

    fn nonnull(&mut self, list: &[Name]) {
        let all = 1..=if list.is_empty() { self.prototype.params.len() } else { 0 };
        for argument in numbers(list).chain(all) {
            if let Some((at, _)) = self.pointer(argument)
                && let Param::Reads(_, null) | Param::Writes(_, null) = &mut self.params[at]
            {
                *null = Null::Forbidden;
            }
        }
    }

    fn allocates(&mut self) {
        if matches!(self.prototype.result, Passed::Pointer { .. }) {
            self.model.result = Returns::Allocation { size: Extent::Unknown, contents: Contents::Opaque };
        }
    }

    /// What is ended with `fclose` or the like is a handle, and no block for `free`.
    fn malloc(&mut self, _: &[Name]) {
        let closes =
            |name: &Name| table::model(name).is_some_and(|model| model.params.contains(&Param::Closes));
        let mut written = self.prototype.attributes.iter().filter(|attribute| *attribute.name == "malloc");
        if !written.any(|attribute| attribute.arguments.first().is_some_and(closes)) {
            self.allocates();
        }
    }

    fn ownership_returns(&mut self, list: &[Name]) {
        self.allocates();
        self.size(list);
    }

    fn size(&mut self, list: &[Name]) {
        let factors: Option<Vec<usize>> = numbers(list).map(|argument| self.number(argument)).collect();
        if let Returns::Allocation { size, .. } = &mut self.model.result {
            match factors.as_deref() {
                Some(&[bytes]) => *size = Extent::Argument(bytes),
                Some(&[count, each]) => *size = Extent::Product(count, each),
                _ => {}
            }
        }
    }
}

fn numbers(list: &[Name]) -> impl Iterator<Item = usize> {
    list.iter().filter_map(|word| word.parse().ok())
}
