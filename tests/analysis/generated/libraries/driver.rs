//! A well-behaved caller: it makes random calls of exported functions, and never writes a field.

use std::collections::BTreeSet;

use fastrand::Rng;
use heapshape_analysis::Code;

use super::claims::{FieldClaim, Promise};
use super::contracts::Contracts;
use super::heap::Heap;
use super::library::{GLOBALS, Library};
use super::roles;
use crate::generated::interpret::{Choices, Claims, Machine};
use crate::generated::memory::{Address, NULL, Record, Value};
use crate::generated::source::Routine;
use crate::generated::syntax::{Program, slot_of};

const RUNS: u64 = 40;
const TRIES_PER_RUN: usize = 40;
/// Few, so that structures grow and the same header is often passed twice.
const MOST_HEADERS: usize = 2;

#[derive(Default)]
pub struct Run {
    pub calls: Vec<String>,
    pub fault: Option<Code>,
    pub refuted: Option<Refuted>,
    /// The claimed fields that held a live block at some time.
    pub tested: BTreeSet<String>,
    /// How many calls of safe functions met their preconditions.
    pub promised_calls: usize,
}

pub struct Refuted {
    pub claim: &'static str,
    pub why: String,
    /// Of a hover.
    pub offset: Option<u32>,
}

pub fn random_runs<'a>(
    library: &'a Library,
    program: &'a Program<'a>,
    fields: &'a [FieldClaim],
    hovers: &'a Claims,
    contracts: &'a Contracts,
) -> impl Iterator<Item = Run> {
    let exported: Vec<_> = library.exported().collect();
    (0..RUNS).map(move |seed| {
        let mut random = Rng::with_seed(seed);
        let machine = Machine::new(program, hovers, Choices::Random(random.fork()), &GLOBALS);
        let mut driver = Driver {
            program,
            machine,
            random,
            handles: Vec::new(),
            lent: Vec::new(),
            result: None,
            run: Run::default(),
        };
        for _ in 0..TRIES_PER_RUN {
            let routine = driver.choose(&exported);
            let Some(arguments) = driver.arguments(routine) else { continue };
            if driver.checked_call(routine, arguments, contracts).is_none() || !driver.upholds(fields) {
                break;
            }
        }
        driver.finish()
    })
}

struct Driver<'a> {
    program: &'a Program<'a>,
    machine: Machine<'a>,
    random: Rng,
    /// The live headers and nodes that it got and has not given away.
    handles: Vec<usize>,
    /// Each payload that it passed, with the fields that were seen to hold it.
    lent: Vec<(usize, BTreeSet<String>)>,
    /// The block that the last call returned.
    result: Option<usize>,
    run: Run,
}

fn pointer(block: usize) -> Value {
    Value::Pointer(Address { block, slot: 0 })
}

impl Driver<'_> {
    /// Favours what makes structures grow.
    fn choose<'r>(&mut self, exported: &[&'r Routine]) -> &'r Routine {
        let weighted = exported.iter().flat_map(|routine| {
            let grows = routine.name().starts_with("add_") || routine.name().contains("_new");
            vec![*routine; if grows { 3 } else { 1 }]
        });
        self.random.choice(weighted.collect::<Vec<_>>()).expect("a library exports something")
    }

    fn held(&self, record: Record) -> Vec<usize> {
        let is_record = |block: &usize| self.machine.memory.blocks[*block].record == Some(record);
        self.handles.iter().copied().filter(is_record).collect()
    }

    /// Nothing, if it has nothing fit to pass.
    fn arguments(&mut self, routine: &Routine) -> Option<Vec<Value>> {
        if routine.signature.starts_with("struct list *") && self.held(Record::Header).len() >= MOST_HEADERS {
            return None;
        }
        let mut arguments = Vec::new();
        for parameter in &self.program[routine.name()].parameters {
            arguments.push(self.argument(parameter, &arguments)?);
        }
        Some(arguments)
    }

    fn argument(&mut self, parameter: &str, earlier: &[Value]) -> Option<Value> {
        let heap = Heap::new(&self.machine, &self.handles);
        let mut structures = self.held(Record::Node);
        structures.retain(|root| !earlier.contains(&pointer(*root)) && heap.stands_apart(*root));
        match parameter {
            "n" => Some(Value::Number(self.random.i64(0..4))),
            "s" | "t" => self.random.choice(self.held(Record::Header)).map(pointer),
            // A node to link in.
            "x" => {
                structures.retain(|root| heap.members(Some(*root)).len() == 1);
                self.random.choice(structures).map(pointer)
            }
            // A bare structure. It keeps a `view`, and gives the others away.
            "root" | "other" | "view" => {
                let is_empty = self.random.u32(..6) == 0;
                Some(self.random.choice(structures).filter(|_| !is_empty).map_or(NULL, pointer))
            }
            // A position in the structure of the first argument, or of the global root.
            "at" => {
                let header = earlier.first().and_then(|header| heap.memory.live_target(*header));
                self.random.choice(heap.members(header)).map(pointer)
            }
            // A new payload each time, so that a library may as well be taken to own it.
            "b" => {
                let item = self.machine.memory.allocate_record(Record::Item, NULL);
                self.lent.push((item.block, BTreeSet::new()));
                Some(Value::Pointer(item))
            }
            _ => unreachable!("no exported function has a parameter `{parameter}`"),
        }
    }

    /// A call that is held against the function's verdict.
    fn checked_call(
        &mut self,
        routine: &Routine,
        arguments: Vec<Value>,
        contracts: &Contracts,
    ) -> Option<()> {
        let parameters = self.program[routine.name()].parameters.iter().copied();
        let named: Vec<_> = parameters.zip(arguments.iter().copied()).collect();
        // The caller answers for what it passes, until the function is seen to keep it.
        let mut held: Vec<_> =
            arguments.iter().filter_map(|value| self.machine.memory.live_target(*value)).collect();
        held.extend(self.handles.iter().chain(self.lent.iter().map(|(item, _)| item)));
        let before = Heap::new(&self.machine, &held);
        let (promised, lost) = (contracts.promise(routine.name(), &named, &before), before.lost());
        let has_returned = self.call(routine, arguments);
        let Some(promised) = promised else { return has_returned };
        self.run.promised_calls += 1;
        held.extend(self.handles.iter().chain(&self.result));
        held.retain(|block| self.machine.memory.blocks[*block].live);
        let leaks = has_returned.is_some() && Heap::new(&self.machine, &held).lost().len() > lost.len();
        let fault =
            self.machine.outcome.faults.first().map(|(code, _)| *code).or(leaks.then_some(Code::Leak));
        if let Some(fault) = fault.filter(|fault| !promised.excuses(*fault)) {
            let why = format!("`{}` has a {}", routine.name(), fault.name());
            self.run.refuted = Some(Refuted { claim: "safe", why, offset: None });
            return None;
        }
        has_returned
    }

    /// Nothing, if the run is over.
    fn call(&mut self, routine: &Routine, arguments: Vec<Value>) -> Option<()> {
        for (parameter, argument) in self.program[routine.name()].parameters.iter().zip(&arguments) {
            if ["x", "root", "other"].contains(parameter) {
                self.handles.retain(|handle| pointer(*handle) != *argument);
            }
        }
        let shown: Vec<_> = arguments.iter().copied().map(show).collect();
        let call = format!("{}({})", routine.name(), shown.join(", "));
        let result = self.machine.call_exported(routine.name(), arguments);
        self.run.calls.push(match result {
            Some(block @ Value::Pointer(_)) => format!("{} = {call}", show(block)),
            _ => call,
        });
        let memory = &self.machine.memory;
        self.result = memory.live_target(result?);
        // What a search returns is still the structure's.
        let got = self.result.filter(|_| !routine.name().starts_with("find"));
        self.handles.retain(|handle| memory.blocks[*handle].live && Some(*handle) != got);
        self.handles.extend(got);
        self.machine.outcome.refuted.is_none().then_some(())
    }

    fn upholds(&mut self, fields: &[FieldClaim]) -> bool {
        let heap = Heap::new(&self.machine, &self.handles);
        for claim in fields {
            if !self.run.tested.contains(&claim.field) && !heap.links(&claim.field).is_empty() {
                self.run.tested.insert(claim.field.clone());
            }
        }
        let refuted = roles::refute(fields, &heap).or_else(|| self.freed_loan(fields));
        self.run.refuted = refuted.map(|(claim, why)| Refuted {
            claim: claim.kind(),
            why: format!("`{}`: {why}", claim.field),
            offset: None,
        });
        self.run.refuted.is_none()
    }

    fn freed_loan<'c>(&mut self, fields: &'c [FieldClaim]) -> Option<(&'c FieldClaim, &'static str)> {
        let blocks = &self.machine.memory.blocks;
        for claim in fields.iter().filter(|claim| claim.promise == Promise::Borrows) {
            let slot = slot_of(&claim.field).expect("a payload is a field");
            for (item, holders) in &mut self.lent {
                // Freed nodes count too: one call may store the payload and free both.
                if !holders.contains(&claim.field)
                    && blocks.iter().any(|block| block.slots.get(slot) == Some(&pointer(*item)))
                {
                    holders.insert(claim.field.clone());
                }
                if holders.contains(&claim.field) && !blocks[*item].live {
                    return Some((claim, "the library freed what the caller passed"));
                }
            }
        }
        None
    }

    fn finish(self) -> Run {
        let outcome = self.machine.outcome;
        let hover = outcome.refuted.map(|hover| Refuted {
            claim: hover.claim,
            why: hover.why,
            offset: Some(hover.offset),
        });
        Run {
            fault: outcome.faults.first().map(|(code, _)| *code),
            refuted: hover.or(self.run.refuted),
            ..self.run
        }
    }
}

fn show(value: Value) -> String {
    match value {
        Value::Pointer(address) => format!("#{}", address.block),
        Value::Number(number) => number.to_string(),
        Value::Uninitialised => "?".to_owned(),
    }
}
