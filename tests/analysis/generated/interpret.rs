//! Runs a generated program on concrete memory, and tests claims about it along the way.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use fastrand::Rng;
use heapshape_analysis::{Code, Shape};

use super::conflicts::{self, Access, Part};
use super::memory::{ALL_SLOTS, Address, Memory, NULL, Storage, Value};
use super::shapes;
use super::source::GLOBALS;
use super::syntax::{Action, Expr, Loop, Program, Statement};

const MAX_CALL_DEPTH: usize = 200;
const FUEL_PER_EXPORTED_CALL: u32 = 400;

/// By the offset of a variable, a loop's keyword, or the first statement of a run.
#[derive(Default)]
pub struct Claims {
    pub shapes: HashMap<u32, Shape>,
    pub parallel_loops: HashSet<u32>,
    /// With the number of calls that may run at once.
    pub parallel_calls: HashMap<u32, usize>,
}

pub enum Choices<'a> {
    Random(Rng),
    /// The run ends when it asks for more inputs than these.
    Replay {
        inputs: &'a [i64],
        failed_allocations: &'a [u32],
    },
}

#[derive(Default)]
pub struct Outcome {
    /// With the statement that faults. Leaks are looked for when the run ends, and have none.
    pub faults: Vec<(Code, Option<Range<u32>>)>,
    /// The statements that stored a link on a cycle; only in a replay.
    pub cycles: Vec<Range<u32>>,
    pub refuted: Option<Refutation>,
    pub inputs: Vec<i64>,
    /// It stopped at an uninitialised number, which could have sent it anywhere.
    pub undefined: bool,
}

pub struct Refutation {
    pub claim: &'static str,
    pub offset: u32,
    pub why: String,
}

pub fn run(program: &Program, claims: &Claims, choices: Choices) -> Outcome {
    let mut machine = Machine::new(program, claims, choices, &GLOBALS);
    // However the run ends, what was lost before then is still lost.
    let returned = machine.call("main", Vec::new()).is_ok();
    if machine.memory.has_leak() {
        machine.outcome.faults.push((Code::Leak, None));
    } else if returned {
        machine.outcome.refuted = machine.outcome.refuted.or(machine.shared_from_outside);
    }
    machine.outcome
}

/// The run is over: by a fault, `abort`, a limit, or behaviour that C and `safe` leave open.
struct Halt;

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Next,
    Break,
    Continue,
    Return(Value),
}

pub struct Machine<'a> {
    program: &'a Program<'a>,
    claims: &'a Claims,
    choices: Choices<'a>,
    fuel: u32,
    pub memory: Memory,
    /// Stands for the state of `rand`.
    generator: Address,
    /// The globals, then the variables of each active call.
    frames: Vec<Vec<(&'a str, Address)>>,
    statement: Range<u32>,
    allocations: u32,
    allocation_is_tested: bool,
    /// From then on the run may show faults, but no longer refutes other claims.
    followed_garbage: bool,
    /// It refutes only if the run ends well: the analysis drops nodes that will never be used again.
    shared_from_outside: Option<Refutation>,
    log: Vec<Access>,
    /// Variables left without a value by the parallel loop at this offset.
    privatised: HashMap<Address, u32>,
    pub outcome: Outcome,
}

impl<'a> Machine<'a> {
    pub fn new(
        program: &'a Program<'a>,
        claims: &'a Claims,
        choices: Choices<'a>,
        globals: &[&'a str],
    ) -> Self {
        let mut memory = Memory::default();
        let globals =
            globals.iter().map(|name| (*name, memory.allocate(Storage::Static, vec![NULL]))).collect();
        Self {
            program,
            claims,
            fuel: if matches!(choices, Choices::Random(_)) { 2_000 } else { 100_000 },
            choices,
            generator: memory.allocate(Storage::Static, vec![NULL]),
            memory,
            frames: vec![globals],
            statement: 0..0,
            allocations: 0,
            allocation_is_tested: false,
            followed_garbage: false,
            shared_from_outside: None,
            log: Vec::new(),
            privatised: HashMap::new(),
            outcome: Outcome::default(),
        }
    }

    /// Calls into a library. Without a result the run is over.
    pub fn call_exported(&mut self, name: &str, arguments: Vec<Value>) -> Option<Value> {
        self.fuel = FUEL_PER_EXPORTED_CALL;
        self.log.clear();
        self.call(name, arguments).ok().filter(|_| !self.followed_garbage)
    }

    fn is_library(&self) -> bool {
        !self.program.contains_key("main")
    }

    fn fault<T>(&mut self, code: Code) -> Result<T, Halt> {
        self.outcome.faults.push((code, Some(self.statement.clone())));
        Err(Halt)
    }

    fn refute(&mut self, claim: &'static str, offset: u32, why: &str) {
        if !self.followed_garbage {
            self.outcome.refuted.get_or_insert_with(|| Refutation { claim, offset, why: why.to_owned() });
        }
    }

    fn call(&mut self, name: &str, arguments: Vec<Value>) -> Result<Value, Halt> {
        let function = &self.program[name];
        let parameters = function.parameters.iter().zip(arguments).map(|(name, value)| (*name, vec![value]));
        let variables =
            parameters.chain(function.locals.iter().map(|(name, slots)| (*name, vec![NULL; *slots])));
        let frame =
            variables.map(|(name, slots)| (name, self.memory.allocate(Storage::Stack, slots))).collect();
        self.frames.push(frame);
        if self.frames.len() > MAX_CALL_DEPTH {
            return Err(Halt);
        }
        let caller = self.statement.clone();
        let flow = self.block(&function.body)?;
        self.statement = caller;
        for (_, variable) in self.frames.pop().unwrap() {
            self.memory.blocks[variable.block].live = false;
        }
        Ok(if let Flow::Return(value) = flow { value } else { Value::Uninitialised })
    }

    fn block(&mut self, statements: &'a [Statement]) -> Result<Flow, Halt> {
        self.block_in_parts(statements, &mut |_, _| {})
    }

    /// `record` gets each statement with its stretch of the log.
    fn block_in_parts(
        &mut self,
        statements: &'a [Statement],
        record: &mut dyn FnMut(&Statement, Range<usize>),
    ) -> Result<Flow, Halt> {
        let mut run: Option<(u32, Vec<Part>)> = None;
        for (index, statement) in statements.iter().enumerate() {
            if self.claims.parallel_calls.contains_key(&statement.span.start) {
                run = Some((statement.span.start, Vec::new()));
            }
            let start = self.log.len();
            self.allocation_is_tested = tests_result(statement, statements.get(index + 1));
            let flow = self.execute(statement);
            record(statement, start..self.log.len());
            run = run.filter(|(site, calls)| calls.len() < self.claims.parallel_calls[site]);
            if let Some((site, calls)) = &mut run {
                calls.push(Part { turn: index, accesses: start..self.log.len(), steers: false });
                if let Err(why) = conflicts::find(&self.log, calls, 0..0) {
                    self.refute("parallel calls", *site, why);
                }
            }
            if !matches!(flow, Ok(Flow::Next)) {
                return flow;
            }
        }
        Ok(Flow::Next)
    }

    fn begin(&mut self, statement: &Statement) -> Result<(), Halt> {
        self.statement = statement.span.clone();
        self.fuel = self.fuel.checked_sub(1).ok_or(Halt)?;
        Ok(())
    }

    fn execute(&mut self, statement: &'a Statement) -> Result<Flow, Halt> {
        self.begin(statement)?;
        match &statement.action {
            Action::Assign(target, value) => self.assign(target, value).map(|()| Flow::Next),
            Action::Evaluate(call) => self.value(call).map(|_| Flow::Next),
            Action::If(condition, then, otherwise) => {
                let taken = if self.holds(condition)? { then } else { otherwise };
                self.block(taken)
            }
            Action::Loop(shape) => self.checked_loop(statement, shape),
            Action::Break => Ok(Flow::Break),
            Action::Continue => Ok(Flow::Continue),
            Action::Return(value) => self.value(value).map(Flow::Return),
        }
    }

    fn checked_loop(&mut self, statement: &'a Statement, shape: &'a Loop) -> Result<Flow, Halt> {
        if let Some(start) = &shape.start {
            self.execute(start)?;
        }
        let frame = &self.frames[self.frames.len() - 1];
        let locals = frame.first().map_or(0..0, |(_, first)| first.block..first.block + frame.len());
        let mut parts = Vec::new();
        let flow = self.turns(statement, shape, &mut parts);
        let site = statement.span.start;
        if self.claims.parallel_loops.contains(&site) {
            match conflicts::find(&self.log, &parts, locals) {
                Err(why) => self.refute("parallel loop", site, why),
                Ok(private) => self.privatised.extend(private.into_iter().map(|variable| (variable, site))),
            }
            if matches!(flow, Ok(Flow::Break | Flow::Return(_))) {
                self.refute("parallel loop", site, "a turn leaves the loop early");
            }
        }
        flow.map(|flow| if flow == Flow::Break { Flow::Next } else { flow })
    }

    fn turns(
        &mut self,
        statement: &'a Statement,
        shape: &'a Loop,
        parts: &mut Vec<Part>,
    ) -> Result<Flow, Halt> {
        for turn in 0.. {
            self.begin(statement)?;
            let start = self.log.len();
            let goes_on = self.holds(&shape.condition);
            parts.push(Part { turn, accesses: start..self.log.len(), steers: true });
            if !goes_on? {
                break;
            }
            let mut record = |statement: &Statement, accesses| {
                parts.push(Part { turn, accesses, steers: steers(shape, statement) });
            };
            if let flow @ (Flow::Break | Flow::Return(_)) = self.block_in_parts(&shape.body, &mut record)? {
                return Ok(flow);
            }
            self.block_in_parts(shape.step.as_slice(), &mut record)?;
        }
        Ok(Flow::Next)
    }

    fn assign(&mut self, target: &'a Expr, source: &'a Expr) -> Result<(), Halt> {
        let start = self.log.len();
        let value = self.value(source);
        let accumulates = matches!((target.variable(), source), (Some(name), Expr::Binary("+" | "-", left, right))
            if left.variable() == Some(name) && !right.mentions(name));
        // The total is read first, and is no less a total if the term faults.
        self.log.get_mut(start).into_iter().for_each(|read| read.accumulates |= accumulates);
        let value = value?;
        // Should the store fault, the value is still held and not yet lost.
        let held = self.memory.allocate(Storage::Stack, vec![value]);
        let address = self.place(target)?;
        self.memory.blocks[held.block].live = false;
        self.memory.blocks[address.block].slots[address.slot] = value;
        self.note_write(address);
        self.log.last_mut().expect("the write").accumulates = accumulates;
        if matches!(self.choices, Choices::Replay { .. })
            && self.memory.is_on_cycle(address.block, &ALL_SLOTS)
        {
            self.outcome.cycles.push(self.statement.clone());
        }
        self.probe(target, value);
        Ok(())
    }

    fn note_write(&mut self, address: Address) {
        self.privatised.remove(&address);
        self.log.push(Access { address, writes: true, accumulates: false });
    }

    fn probe(&mut self, expression: &Expr, value: Value) {
        let Expr::Variable { offset, .. } = *expression else { return };
        let Some(shape) = self.claims.shapes.get(&offset) else { return };
        let refuted = if self.is_library() {
            shapes::refute_in_library(shape, value, &self.memory)
        } else {
            shapes::refute(shape, value, &self.memory, self.frames.len() == 2)
        };
        match refuted {
            Some(claim @ shapes::SHARED_FROM_OUTSIDE) if !self.followed_garbage => {
                self.shared_from_outside = Some(Refutation { claim, offset, why: format!("{shape:?}") });
            }
            Some(claim) => self.refute(claim, offset, &format!("{shape:?}")),
            None => {}
        }
    }

    pub fn variable(&self, name: &str) -> Address {
        let mut visible = self.frames[self.frames.len() - 1].iter().chain(&self.frames[0]);
        visible.find(|(other, _)| *other == name).unwrap().1
    }

    /// An address that may be read or written.
    fn place(&mut self, expression: &'a Expr) -> Result<Address, Halt> {
        match expression {
            Expr::Variable { name, .. } => Ok(self.variable(name)),
            Expr::Slot(pointer, slot) => match self.value(pointer)? {
                NULL => self.fault(Code::NullDeref),
                Value::Pointer(base) => {
                    if !self.memory.blocks[base.block].live {
                        return self.fault(Code::UseAfterFree);
                    }
                    self.probe(pointer, Value::Pointer(base));
                    Ok(Address { slot: base.slot + slot, ..base })
                }
                _ => self.fault(Code::InvalidDeref),
            },
            Expr::Element(array, index) => {
                let (base, index) = (self.variable(array), self.number(index)?);
                match usize::try_from(index) {
                    Ok(slot) if slot < self.memory.blocks[base.block].slots.len() => {
                        Ok(Address { slot, ..base })
                    }
                    _ => self.fault(Code::InvalidDeref),
                }
            }
            _ => unreachable!("the generator assigns only to places"),
        }
    }

    /// `&p->next` touches no memory at `p`.
    fn address(&mut self, expression: &'a Expr) -> Result<Value, Halt> {
        let Expr::Slot(pointer, slot) = expression else { return self.place(expression).map(Value::Pointer) };
        match self.value(pointer)? {
            Value::Pointer(base) => Ok(Value::Pointer(Address { slot: base.slot + slot, ..base })),
            _ => Ok(Value::Uninitialised),
        }
    }

    fn number(&mut self, expression: &'a Expr) -> Result<i64, Halt> {
        let value = self.value(expression)?;
        self.outcome.undefined |= value == Value::Uninitialised;
        if let Value::Number(number) = value { Ok(number) } else { Err(Halt) }
    }

    /// Garbage is taken to differ from every real value, as it may.
    fn compared(&mut self, expression: &'a Expr) -> Result<Value, Halt> {
        let value = self.value(expression)?;
        self.followed_garbage |= value == Value::Uninitialised;
        self.outcome.undefined |= value == Value::Uninitialised;
        Ok(value)
    }

    fn holds(&mut self, condition: &'a Expr) -> Result<bool, Halt> {
        Ok(self.compared(condition)? != NULL)
    }

    fn value(&mut self, expression: &'a Expr) -> Result<Value, Halt> {
        match expression {
            Expr::Number(number) => Ok(Value::Number(*number)),
            Expr::SizeOf(_) => Ok(Value::Number(ALL_SLOTS.len() as i64)),
            Expr::Address(place) => self.address(place),
            Expr::Binary(operator, left, right) => self.binary(operator, left, right).map(Value::Number),
            Expr::Call(name, arguments) => {
                let values: Vec<_> =
                    arguments.iter().map(|argument| self.value(argument)).collect::<Result<_, _>>()?;
                arguments.iter().zip(&values).for_each(|(argument, value)| self.probe(argument, *value));
                match *name {
                    "abort" => Err(Halt),
                    "rand" => self.input(),
                    "malloc" => Ok(self.allocate(arguments, Value::Uninitialised)),
                    "calloc" => Ok(self.allocate(arguments, NULL)),
                    "free" => self.free(values[0]).map(|()| Value::Uninitialised),
                    _ => self.call(name, values),
                }
            }
            place => {
                let address = self.place(place)?;
                if let Some(&site) = self.privatised.get(&address) {
                    self.refute(
                        "parallel loop",
                        site,
                        "a variable that several turns write is read afterwards",
                    );
                }
                self.log.push(Access { address, writes: false, accumulates: false });
                Ok(self.memory.blocks[address.block].slots[address.slot])
            }
        }
    }

    fn binary(&mut self, operator: &str, left: &'a Expr, right: &'a Expr) -> Result<i64, Halt> {
        let result = match operator {
            "&&" => (self.holds(left)? && self.holds(right)?).into(),
            "||" => (self.holds(left)? || self.holds(right)?).into(),
            "==" => (self.compared(left)? == self.compared(right)?).into(),
            "!=" => (self.compared(left)? != self.compared(right)?).into(),
            "<" => (self.number(left)? < self.number(right)?).into(),
            "<=" => (self.number(left)? <= self.number(right)?).into(),
            ">" => (self.number(left)? > self.number(right)?).into(),
            "+" => self.number(left)? + self.number(right)?,
            "-" => self.number(left)? - self.number(right)?,
            _ => self.number(left)? % self.number(right)?,
        };
        i32::try_from(result).map(i64::from).map_err(|_| Halt)
    }

    fn input(&mut self) -> Result<Value, Halt> {
        let input = match &mut self.choices {
            Choices::Random(random) => random.i64(0..420),
            Choices::Replay { inputs, .. } => {
                *inputs.get(self.outcome.inputs.len()).filter(|n| **n >= 0).ok_or(Halt)?
            }
        };
        self.outcome.inputs.push(input);
        self.note_write(self.generator);
        Ok(Value::Number(input))
    }

    fn allocate(&mut self, arguments: &[Expr], contents: Value) -> Value {
        let Some(&Expr::SizeOf(record)) = arguments.last() else {
            unreachable!("only records are allocated")
        };
        // A library's run goes on after a failure, so it can afford more of them.
        let odds = if self.is_library() { 12 } else { 60 };
        let fails = match &mut self.choices {
            Choices::Random(random) => self.allocation_is_tested && random.u32(..odds) == 0,
            Choices::Replay { failed_allocations, .. } => failed_allocations.contains(&self.allocations),
        };
        self.allocations += 1;
        if fails { NULL } else { Value::Pointer(self.memory.allocate_record(record, contents)) }
    }

    fn free(&mut self, pointer: Value) -> Result<(), Halt> {
        match pointer {
            NULL => Ok(()),
            Value::Pointer(Address { block, slot: 0 })
                if self.memory.blocks[block].storage == Storage::Heap =>
            {
                if !std::mem::replace(&mut self.memory.blocks[block].live, false) {
                    return self.fault(Code::DoubleFree);
                }
                ALL_SLOTS.into_iter().for_each(|slot| self.note_write(Address { block, slot }));
                Ok(())
            }
            _ => self.fault(Code::InvalidFree),
        }
    }
}

/// An allocation may fail only where the program tests for that.
fn tests_result(statement: &Statement, next: Option<&Statement>) -> bool {
    match (&statement.action, next.map(|next| &next.action)) {
        (Action::Assign(target, _), Some(Action::If(Expr::Binary("==", tested, zero), ..))) => {
            target.variable().is_some()
                && target.variable() == tested.variable()
                && matches!(**zero, Expr::Number(0))
        }
        _ => false,
    }
}

/// Whether a statement of the loop is its step, or assigns a variable that the condition or step uses.
fn steers(shape: &Loop, statement: &Statement) -> bool {
    let Action::Assign(target, _) = &statement.action else { return false };
    let step = shape.step.as_ref().or(shape.body.last()).map(|step| &step.action);
    target.variable().is_some_and(|name| {
        shape.condition.mentions(name)
            || matches!(step, Some(Action::Assign(to, from))
                if to.variable().is_some_and(|to| to == name || from.mentions(name)))
    })
}
