//! Calls: run in place, or stepped over by a contract.

use std::rc::Rc;

use super::contracts::{Contract, Needs, Returned, Start};
use super::group::{Claim, Class};
use super::invariant::{DANGLES, SHARES, bit, single};
use super::memory::MISFIT;
use super::relevance::Code;
use super::run::{Cases, Run};
use super::state::{Content, Memo, Place, State, Sum, Value, Var};
use super::writers::may_cover;
use crate::ir::{LocalId, Operand};
use crate::schema::flows::{CodeId, Library};

/// In instructions: a callee that uses the group, one that may free, and one that costs next to nothing.
const MOST_INLINED: [usize; 3] = [120, 40, 25];
const DEEPEST: usize = 7;

impl<'db> Run<'_, 'db> {
    /// While a call is made, its arguments are the topmost registers; its result then takes their place.
    pub fn call(&mut self, mut state: State, to: Option<LocalId>, args: &[Operand]) -> Cases<State> {
        let (frame, base) = (self.frame(), state.registers.len());
        let (code, point) = (Rc::clone(&frame.code), frame.point);
        let is_wanted = to.is_some_and(|to| {
            code.relevant(frame.is_result_wanted)[to.0 as usize]
                && code.function.is_pointer(Operand::Local(to))
        });
        for &arg in args {
            let is_unknown_number = !code.function.is_pointer(arg)
                && arg.local().is_some_and(|arg| state.registers[frame.base + arg.0 as usize].is_none());
            let value = (!is_unknown_number).then(|| self.operand(&mut state, arg));
            state.registers.push(value);
        }
        let mut states = Vec::new();
        for state in self.name_what_is_freed(state, base, args) {
            for &target in code.targets(point) {
                states.extend(match self.rules.flows.library(target) {
                    Some(library) => self.library(state.clone(), base, library, args)?,
                    None => self.defined(state.clone(), base, target, is_wanted)?,
                });
            }
            if code.targets(point).is_empty() {
                states.extend(self.library(
                    state,
                    base,
                    Library { is_opaque: true, ..Library::default() },
                    args,
                )?);
            }
        }
        for state in &mut states {
            let result = state.registers.pop().flatten();
            to.into_iter().for_each(|to| self.assign(state, to, result));
        }
        Ok(states)
    }

    fn frees_a_node(&self) -> Option<Class> {
        let (frame, group) = (self.frame(), self.rules.group);
        let is_freed = |class: &Class| matches!(*class, Class::Record(record) if self.checker.schema.record(record).frees.contains(&(frame.code.id, frame.code.calls[&frame.point])));
        group.links().map(|link| link.target).find(is_freed).filter(|_| group.minds_frees())
    }

    /// Past this call the node is only a `void *`.
    fn name_what_is_freed(&self, state: State, base: usize, args: &[Operand]) -> Vec<State> {
        let Some(class) = self.frees_a_node() else { return vec![state] };
        let (code, point) = (&self.frame().code, self.frame().point);
        let passed = &code.body.evidence().calls[code.calls[&point] as usize].args;
        let is_node = |at: &usize| {
            passed[*at].is_some_and(|arg| {
                crate::schema::flows::typed(code.body.local(arg))
                    .any(|record| self.rules.group.class_of(record) == class)
            })
        };
        match (0..args.len()).find(is_node) {
            Some(at) => self
                .targets(state.clone(), state.get(base + at), class)
                .into_iter()
                .map(|(state, _)| state)
                .collect(),
            None => vec![state],
        }
    }

    fn library(&mut self, mut state: State, base: usize, library: Library, args: &[Operand]) -> Cases<State> {
        let (code, point) = (Rc::clone(&self.frame().code), self.frame().point);
        let values: Vec<Value> = state
            .registers
            .split_off(base)
            .into_iter()
            .map(|value| value.unwrap_or_else(|| state.unknown().into()))
            .collect();
        let arg = |at: Option<usize>| values.get(at?).copied();
        let passed = |at: usize| {
            code.body.evidence().calls[code.calls[&point] as usize].args.get(at).copied().flatten()
        };
        if library.jumps {
            self.may_leave(&state)?;
        }
        let returns = |states: Vec<State>, result: Option<Value>| {
            states
                .into_iter()
                .map(|mut state| {
                    state.registers.push(result);
                    state
                })
                .collect()
        };
        if let Some(to) = library.copies.map(|(to, _)| to).or(library.clears).filter(|&to| to < values.len())
        {
            let (from, size) =
                (library.copies.map(|(_, from)| from), values.last().and_then(|size| size.at.constant()));
            let declared = [Some(to), from]
                .into_iter()
                .flatten()
                .filter_map(passed)
                .filter_map(|value| code.body.evidence().values[value.index()].pointee);
            let layout =
                declared.clone().find(|layout| layout.is_record() && Some(layout.size as i64) == size);
            let covers =
                passed(to).is_some_and(|to| may_cover(self.rules.flows, self.rules.group, code.body, to));
            state.push(values[to]);
            return self.copy(state, values[to], arg(from), layout, covers);
        }
        if let (Some(address), Some(to)) =
            (arg(library.allocates_through), library.allocates_through.and_then(passed))
        {
            let block = state.allocate(true);
            state.push(block.into());
            let cases = self
                .classify(state, address, code.body.cells_at(to))
                .into_iter()
                .map(|(state, address)| self.write(state, address));
            return Ok(returns(cases.collect::<Result<Vec<_>, _>>()?.concat(), None));
        }
        Ok(match (library.allocates, arg(library.frees)) {
            _ if library.never_returns || library.jumps => Vec::new(),
            (true, old) => {
                let mut failed = state.clone();
                failed.push(Value::default());
                let block = self.reallocate(&mut state, old.map_or(Sum::ZERO, |old| old.at))?;
                state.push(block.into());
                vec![failed, state]
            }
            (false, Some(block)) => returns(self.free(state, block.at)?, None),
            (false, None) => {
                let pointers = values
                    .iter()
                    .zip(args)
                    .filter(|(_, arg)| code.function.is_pointer(**arg))
                    .map(|(value, _)| value.at);
                for pointer in pointers.filter(|pointer| pointer.var != 0) {
                    state.forget_memos(|_, address| address.at == pointer && address.cell.is_none());
                    if library.is_opaque {
                        state.escape(pointer);
                    }
                }
                let inside = arg(library.returns).map(|value| Value {
                    index: Some(state.add_var(Var::Old)),
                    cell: None,
                    ..value
                });
                let null = inside.map(|_| returns(vec![state.clone()], Some(Value::default())));
                [returns(vec![state], inside), null.unwrap_or_default()].concat()
            }
        })
    }

    /// The block keeps its name and its cells, but nothing holds it any more.
    fn reallocate(&mut self, state: &mut State, old: Sum) -> Result<Sum, super::Unchecked> {
        if old.var == 0 || !state.has_nodes(old) {
            let is_blank = old.var == 0 || matches!(state.var(old), Var::New { is_blank: true, .. });
            return Ok(state.allocate(is_blank));
        }
        for node in
            (0..state.nodes.len()).filter(|&node| state.nodes[node].id.var == old.var).collect::<Vec<_>>()
        {
            if self.rules.group.minds_frees() {
                return Err(self.give_up(DANGLES));
            }
            state
                .entries
                .iter_mut()
                .filter(|entry| entry.content == Content::Node(node))
                .for_each(|entry| entry.content = Content::Dangling);
            state.nodes[node].place = Place::None;
        }
        Ok(Sum { offset: 0, ..old })
    }

    /// `longjmp` is one more exit.
    fn may_leave(&self, state: &State) -> Result<(), super::Unchecked> {
        if self.start == Start::Consuming && state.has_written {
            Err(self.fail(state, SHARES))
        } else {
            self.checkpoint(state)
        }
    }

    fn defined(&mut self, state: State, base: usize, id: CodeId, is_wanted: bool) -> Cases<State> {
        let writers = &self.checker.writers;
        let (touches, reads) = (writers.touching.contains(id.index()), writers.readers.contains(id.index()));
        let is_block = |value: &Value| {
            value.at.var != 0 && state.has_nodes(value.at) || matches!(state.var(value.at), Var::New { .. })
        };
        let may_change_memo = |(memo, _): &(Memo, Value)| matches!(memo, Memo::Load(Value { cell: Some(cell), .. }) if self.checker.may_write(id, *cell));
        let changes_memo = self.trace.inlines_freely && state.memos.iter().any(may_change_memo);
        self.trace.has_stepped_over = true;
        let matters =
            touches || is_wanted || changes_memo || state.registers[base..].iter().flatten().any(is_block);
        let Some(code) = matters.then(|| self.checker.code(id)).flatten() else {
            return self.step_over(state, base, id, Contract::unknown(!touches));
        };
        let can_inline = self.frames.len() < DEEPEST && self.frames.iter().all(|frame| frame.code.id != id);
        let is_helpful = match self.trace.inlines_freely {
            // What is asked of `realloc` depends on whether it gets a block.
            _ if is_wanted && code.size <= MOST_INLINED[1] && self.passes_null(&state, base, &code) => true,
            true if touches || reads || changes_memo => code.size <= MOST_INLINED[0],
            _ if touches || reads => code.size <= MOST_INLINED[2] && self.frames.len() < 3,
            _ => {
                code.size <= MOST_INLINED[1]
                    && self.checker.freeing.contains(id.index())
                    && (!is_wanted || self.trace.inlines_freely)
            }
        };
        let is_single = self.frame().code.targets(self.frame().point).len() <= 2;
        let is_small = is_helpful
            && is_single
            && !code.body.callers.contains(&id)
            && (!code.is_recursive || code.size <= MOST_INLINED[1]);
        if can_inline && (is_small || self.frees_a_node().is_some()) {
            return self.inline(code, state, base, is_wanted);
        }
        let contract = self.checker.contract(id, is_wanted || writers.direct.contains(&id), &mut self.trace);
        match contract.needs {
            Needs::Caller(_) if can_inline => self.inline(code, state, base, is_wanted),
            Needs::Caller(unchecked) => Err(unchecked),
            Needs::Members(unchecked) => match self.call_on_members(state.clone(), base, &code, contract) {
                Some(states) => Ok(states),
                None if can_inline => self.inline(code, state, base, is_wanted),
                None => Err(unchecked),
            },
            Needs::Trees(unchecked) => self.consume(state, base, &code, contract).map_err(|_| unchecked),
            Needs::Nothing if !contract.is_local && can_inline && self.verdict(&state).is_err() => {
                self.inline(code, state, base, is_wanted)
            }
            Needs::Nothing => self.step_over(state, base, id, contract),
        }
    }

    fn passes_null(&self, state: &State, base: usize, code: &Code) -> bool {
        let mut args = (0..code.function.params).zip(&state.registers[base..]);
        self.checker.freeing.contains(code.id.index())
            && args.any(|(param, arg)| {
                *arg == Some(Value::default()) && code.function.is_pointer(Operand::Local(LocalId(param)))
            })
    }

    fn inline(&mut self, code: Rc<Code<'db>>, state: State, base: usize, is_wanted: bool) -> Cases<State> {
        crate::sets::add_new(&mut self.trace.inlined, code.id);
        self.enter(code, state, base, is_wanted)
    }

    fn step_over(&mut self, mut state: State, base: usize, id: CodeId, contract: Contract) -> Cases<State> {
        let args: Vec<Value> =
            state.registers.split_off(base).into_iter().map(Option::unwrap_or_default).collect();
        let is_handed =
            |arg: &Value| self.start.hands(self.param_of(&state, arg.at)) && !state.has_nodes(arg.at);
        if self.checker.writers.readers.contains(id.index())
            && !self.rules.group.is_payload()
            && args.iter().any(is_handed)
        {
            return Err(self.give_up(MISFIT));
        } else if self.checker.jumping.contains(id.index()) {
            self.may_leave(&state)?;
        }
        if !contract.is_local {
            self.publish(&mut state, &args);
            self.checkpoint(&state)?;
            self.trace.is_local = false;
            self.havoc(&mut state, &args);
        } else if self.checker.writers.readers.contains(id.index()) {
            self.publish(&mut state, &args);
            if self.verdict(&state).is_err() {
                crate::sets::add_new(&mut self.trace.exposed, id);
            }
        } else {
            for (param, arg) in args
                .iter()
                .enumerate()
                .filter(|(_, arg)| matches!(state.var(arg.at), Var::New { .. }))
                .collect::<Vec<_>>()
            {
                if self.checker.may_keep(id, param) {
                    state.escape(arg.at)
                } else {
                    state.forget_memos(|_, address| address.at.var == arg.at.var)
                }
            }
        }
        state.forget_memos(|state, address| {
            !state.is_private(address.at) && address.cell.is_none_or(|cell| self.checker.may_write(id, cell))
        });
        let passed = args.iter().enumerate().filter(|(at, _)| contract.passes >> (*at).min(31) & 1 == 1);
        let mut states: Vec<State> = Vec::new();
        for (_, &arg) in passed {
            let mut state = state.clone();
            let inside = self.rules.group.is_payload().then(|| state.add_var(Var::Old));
            state.push(Value { index: inside.filter(|_| arg.at.var != 0).or(arg.index), ..arg });
            states.push(state);
        }
        states.extend(self.results(state, id, contract, 0));
        Ok(states)
    }

    /// `above` has the nodes that the result is known to have been below.
    fn results(&self, mut state: State, id: CodeId, contract: Contract, above: u32) -> Vec<State> {
        let mut states = Vec::from_iter(contract.may_be_null.then(|| state.clone()));
        states.iter_mut().for_each(|null| _ = null.push(Value::default()));
        let class = self.checker.code(id).and_then(|code| self.checker.result_class(&code));
        let has_escaped = contract.has_escaped;
        let id = match (contract.result, class) {
            (Returned::Null, _) => return states,
            (Returned::Blank, _) => state.add_var(Var::New { is_blank: true, has_escaped }),
            (Returned::Apart, Some(_)) | (Returned::Detached, Some(Class::Block)) => {
                state.add_var(Var::New { is_blank: false, has_escaped })
            }
            (Returned::Detached, Some(_)) => state.add_var(Var::Late),
            _ => {
                state.registers.push(None);
                return vec![state];
            }
        };
        if let Some(class) = class.filter(|_| contract.result != Returned::Blank) {
            let node = state.add_node(id, class, Place::None);
            state.nodes[node].is_apart = contract.result == Returned::Apart;
            state.nodes[node].above |= above;
        }
        state.push(id.into());
        states.push(state);
        states
    }

    /// `None` unless the claim holds, and each node that is passed is in the structure of the header.
    fn call_on_members(
        &mut self,
        state: State,
        base: usize,
        code: &Code,
        contract: Contract,
    ) -> Option<Vec<State>> {
        let (rules, (header, holder)) = (self.rules, self.checker.header(code)?);
        let header = header.map_or(Sum::ZERO, |header| state.get(base + header).at);
        let inside = state.node(header, holder).map_or(0, |top| rules.below(&state, top));
        let mut members: Vec<Sum> = (0..state.nodes.len())
            .filter(|&node| inside & bit(node) != 0)
            .map(|node| state.nodes[node].id)
            .collect();
        members.extend(state.members.iter().filter(|(_, own, _)| *own == header).map(|(member, ..)| *member));
        let is_member = |(param, _): &(usize, Class)| {
            state.get(base + param) == Value::default() || members.contains(&state.get(base + param).at)
        };
        (self.checker.node_params(code).iter().all(is_member) && self.verdict(&state).is_ok())
            .then_some(())?;
        let had_lost = state.has_lost;
        let mut states = self.step_over(state, base, code.id, Contract::unknown(false)).ok()?;
        for state in states.iter_mut().filter(|_| contract.keeps_members) {
            let result = state.unknown();
            state.registers[base] = Some(result.into());
            let result = self.checker.result_class(code).map(|_| result);
            state
                .members
                .extend(members.iter().copied().chain(result).map(|member| (member, header, holder)));
            state.has_lost = had_lost;
        }
        Some(states)
    }

    /// The callee takes whole trees, which whatever held them must then let go of.
    fn consume(&mut self, state: State, base: usize, code: &Code, contract: Contract) -> Cases<State> {
        if self.checker.jumping.contains(code.id.index()) {
            self.may_leave(&state)?;
        }
        let (rules, mut cases) = (self.rules, vec![(state, u32::MAX, true, false)]);
        for (param, class) in self.checker.node_params(code) {
            for (state, above, is_apart, has_parent) in std::mem::take(&mut cases) {
                let arg = state.get(base + param);
                for (mut state, content) in self.targets(state, arg, class) {
                    let Content::Node(top) = content else {
                        cases.push((state, above, is_apart, has_parent));
                        continue;
                    };
                    let (tree, node) = (rules.below(&state, top) | bit(top), state.nodes[top].clone());
                    let back = rules.group.has_back(class).map(|back| single(top, back.cell));
                    let had_parent = back
                        .and_then(|back| state.content(back))
                        .is_some_and(|content| content != Content::Empty);
                    state.entries.retain(|entry| Some(entry.spot) != back);
                    let is_into_tree =
                        |content: Content| matches!(content, Content::Node(at) if tree & bit(at) != 0);
                    state
                        .entries
                        .iter_mut()
                        .filter(|entry| tree & bit(entry.spot.holder) == 0 && is_into_tree(entry.content))
                        .for_each(|entry| entry.content = Content::Stale);
                    let may_be_inside = |other: usize| {
                        state.nodes[other].place == Place::Any
                            && (tree & bit(other) != 0 || !node.is_apart && node.above & bit(other) == 0)
                    };
                    if node.place != Place::None || (0..state.nodes.len()).any(may_be_inside) {
                        return Err(self.give_up(SHARES));
                    }
                    rules.check_part(&state, tree).map_err(|why| self.fail(&state, why))?;
                    let is_apart = is_apart
                        && (0..state.nodes.len()).all(|at| tree & bit(at) == 0 || state.nodes[at].is_apart);
                    self.trace.is_local &= is_apart;
                    let kept: Vec<usize> = (0..state.nodes.len()).filter(|&at| tree & bit(at) == 0).collect();
                    let above = kept.iter().enumerate().fold(0, |bits, (new, &old)| {
                        if above & node.above & bit(old) != 0 { bits | bit(new) } else { bits }
                    });
                    forget_nodes(&mut state, |at| tree & bit(at) == 0, Some(Content::Stale));
                    cases.push((state, above, is_apart, has_parent || had_parent));
                }
            }
        }
        let mut states = Vec::new();
        for (mut state, above, is_apart, has_parent) in cases {
            state.registers.split_off(base).into_iter().flatten().for_each(|arg| state.escape(arg.at));
            state.forget_memos(|state, address| {
                !state.is_private(address.at)
                    && address.cell.is_none_or(|cell| self.checker.may_write(code.id, cell))
            });
            state.has_written |= above != u32::MAX;
            self.trace.has_freed |= self.checker.result_class(code).is_none();
            (state.has_lost, state.members) = (true, Vec::new());
            let result = if is_apart || contract.result == Returned::Null {
                contract.result
            } else {
                contract.result.max(Returned::Detached)
            };
            for mut state in self.results(
                state,
                code.id,
                Contract { result, has_escaped: true, ..contract },
                if above == u32::MAX { 0 } else { above },
            ) {
                let result = state.get(base).at;
                let node = state
                    .nodes
                    .iter()
                    .position(|node| node.id == result && result.var != 0)
                    .filter(|_| has_parent);
                if let Some((node, back)) = node.zip(rules.group.back.as_ref()) {
                    state.set(single(node, back.cell), Content::Stale);
                }
                states.push(state);
            }
        }
        Ok(states)
    }

    /// A callee can get at its arguments, and at all that hangs from what is not private.
    fn publish(&self, state: &mut State, args: &[Value]) {
        args.iter().for_each(|arg| state.escape(arg.at));
        let has_back = self.rules.group.back.is_some();
        let is_reached = |state: &State, node: usize| {
            let is_shared = |other: usize| !state.is_private(state.nodes[other].id);
            let mut others = (0..state.nodes.len()).filter(|&other| is_shared(other));
            !is_shared(node)
                && others.any(|other| {
                    self.rules.below(state, other) & bit(node) != 0
                        || has_back && self.rules.below(state, node) & bit(other) != 0
                })
        };
        while let Some(node) = (0..state.nodes.len()).find(|&node| is_reached(state, node)) {
            let id = state.nodes[node].id;
            state.escape(id);
        }
    }

    /// Forgets all that a callee which keeps the claim may have changed. It links in no node that it
    /// was given, as it cannot know that nothing else holds it.
    pub fn havoc(&self, state: &mut State, args: &[Value]) {
        self.publish(state, args);
        (state.has_lost, state.members) = (true, Vec::new());
        let group = self.rules.group;
        let is_private: Vec<bool> = state.nodes.iter().map(|node| state.is_private(node.id)).collect();
        let can_tell_it_is_free = group.claim == Claim::Acyclic || group.back.is_some();
        let is_kept: Vec<bool> = (0..state.nodes.len())
            .map(|node| {
                let is_free = state.nodes[node].place == Place::None
                    && self.rules.holding(state, node).all(|entry| is_private[entry.spot.holder]);
                is_private[node]
                    || is_free
                        && group.is_node(state.nodes[node].class)
                        && !can_tell_it_is_free
                        && !group.is_ring
            })
            .collect();
        for node in (0..state.nodes.len()).filter(|&node| !is_private[node]) {
            (state.nodes[node].is_blank, state.nodes[node].is_apart, state.nodes[node].above) =
                (false, false, bit(node));
        }
        // A private cell whose target is forgotten becomes one that was never opened.
        for entry in state
            .entries
            .clone()
            .iter()
            .filter(|entry| matches!(entry.content, Content::Node(at) if !is_kept[at]))
        {
            (state.nodes[entry.spot.holder].is_blank, state.nodes[entry.spot.holder].is_apart) =
                (false, false);
        }
        state.entries.retain(|entry| is_private[entry.spot.holder]);
        forget_nodes(state, |node| is_kept[node], None);
        for var in state.vars.iter_mut().filter(|var| matches!(var, Var::New { has_escaped: true, .. })) {
            *var = if can_tell_it_is_free || group.is_ring {
                Var::Late
            } else {
                Var::New { is_blank: false, has_escaped: true }
            };
        }
    }
}

/// Pointers to the nodes that are dropped may be anything from now on.
fn forget_nodes(state: &mut State, is_kept: impl Fn(usize) -> bool, orphan: Option<Content>) {
    for node in (0..state.nodes.len()).filter(|&node| !is_kept(node)) {
        let var = &mut state.vars[state.nodes[node].id.var as usize];
        if matches!(var, Var::New { .. } | Var::Old) {
            *var = Var::Late;
        }
    }
    state.retain_nodes(is_kept, orphan);
}
