//! The states that a run starts from, and the contract that its exits amount to.

use super::contracts::{Contract, Returned, Start};
use std::rc::Rc;

use super::Unchecked;
use super::invariant::bit;
use super::relevance::Code;
use super::run::Run;
use super::state::{Content, Place, State, Sum, Value, Var};

impl<'db> Run<'_, 'db> {
    pub fn whole(&mut self, code: &Rc<Code<'db>>) -> Result<Contract, Unchecked> {
        let (params, mut contract) = (code.function.params as usize, Contract::BEST);
        let mut has_returned = false;
        for mut state in self.starts(code) {
            state.registers.extend_from_within(..params);
            for mut exit in self.enter(Rc::clone(code), state, params, true)? {
                contract = contract.or(Contract {
                    keeps_members: self.keeps_members(&exit, code),
                    ..self.returned(exit.clone(), code)
                });
                exit.escape(exit.get(params).at);
                self.checkpoint(&exit)?;
                has_returned = true;
            }
        }
        // Arguments with which it can only crash are not what its callers are meant to pass.
        if !has_returned && self.start != Start::Any {
            return Err(Unchecked { function: None, point: None, why: "never returns from such arguments" });
        }
        Ok(Contract { is_local: self.trace.is_local, ..contract })
    }

    fn starts(&self, code: &Code) -> Vec<State> {
        let (mut state, nodes) = (State::default(), self.checker.node_params(code));
        for param in 0..code.function.params as usize {
            let id =
                if self.start.hands(Some(param)) { state.allocate(true) } else { state.add_var(Var::Old) };
            state.push(id.into());
        }
        let mut states = vec![state];
        let header = self.checker.header(code).filter(|_| matches!(self.start, Start::Proper { .. }));
        for (param, class) in nodes {
            let is_tree = self.start == Start::Consuming
                || self.start.hands(Some(param))
                    && matches!(self.start, Start::Proper { are_single: false, .. });
            for mut state in std::mem::take(&mut states) {
                match header.filter(|_| !self.start.hands(Some(param))) {
                    _ if is_tree => {
                        let mut null = state.clone();
                        null.registers[param] = Some(Value::default());
                        let id = state.allocate(false);
                        let node = state.add_node(id, class, Place::None);
                        (state.nodes[node].is_apart, state.registers[param]) = (true, Some(id.into()));
                        states.extend([null, state]);
                    }
                    Some((header, holder)) => {
                        state.members.push((
                            state.get(param).at,
                            header.map_or(Sum::ZERO, |header| state.get(header).at),
                            holder,
                        ));
                        states.push(state);
                    }
                    None => states.push(state),
                }
            }
        }
        states
    }

    fn keeps_members(&self, exit: &State, code: &Code) -> bool {
        let Some((header, holder)) = self.checker.header(code).filter(|_| !exit.has_lost) else {
            return false;
        };
        let header = header.map_or(Sum::ZERO, |header| exit.get(header).at);
        let inside = exit.node(header, holder).map_or(0, |top| self.rules.below(exit, top));
        let is_inside =
            |node: usize| inside & bit(node) != 0 || !self.rules.group.is_node(exit.nodes[node].class);
        let is_member = |result: Value| {
            result.at.var == 0
                || exit.has_nodes(result.at)
                || exit.members.iter().any(|(member, ..)| *member == result.at)
        };
        (0..exit.nodes.len()).all(is_inside)
            && (self.checker.result_class(code).is_none()
                || exit.registers[self.params].is_some_and(is_member))
    }

    /// What one exit says of the result.
    fn returned(&self, mut exit: State, code: &Code) -> Contract {
        let (rules, params) = (self.rules, code.function.params as usize);
        let is_pointer = matches!(code.function.result, Some(crate::ir::Scalar::Pointer { .. }));
        let Some(value) = exit.registers[params].filter(|_| is_pointer) else {
            return Contract::unknown(true);
        };
        let is_param = |param: &usize| {
            exit.get(*param) == value || rules.group.is_payload() && exit.get(*param).at.var == value.at.var
        };
        let passed = (0..params)
            .find(is_param)
            .filter(|_| self.start == Start::Any && value.at.var != 0 && !exit.has_nodes(value.at));
        let id = if rules.group.is_payload() { value.at } else { self.record_at(&mut exit, value) };
        let own = (0..exit.nodes.len()).filter(|&node| exit.nodes[node].id.var == id.var);
        let is_free = |node: usize| {
            exit.nodes[node].place == Place::None && rules.holding(&exit, node).next().is_none()
        };
        let is_blank = |node: usize| {
            exit.nodes[node].is_blank
                && exit
                    .entries
                    .iter()
                    .all(|entry| entry.spot.holder != node || entry.content == Content::Empty)
        };
        let top = self.checker.result_class(code).and_then(|class| exit.node(id, class));
        let is_apart = |top: usize| {
            (0..exit.nodes.len())
                .filter(|&node| (rules.below(&exit, top) | bit(top)) & bit(node) != 0)
                .all(|node| exit.nodes[node].is_apart && exit.nodes[node].place != Place::Any)
        };
        let result = match exit.var(id) {
            _ if id.var == 0 || passed.is_some() => Returned::Null,
            Var::Static(_) if rules.group.is_payload() => Returned::Detached,
            _ if !own.clone().all(is_free) => Returned::Any,
            Var::New { is_blank: true, .. } if own.clone().all(is_blank) => Returned::Blank,
            Var::New { .. } if rules.group.is_payload() => Returned::Detached,
            _ => top.map_or(
                Returned::Any,
                |top| if is_apart(top) { Returned::Apart } else { Returned::Detached },
            ),
        };
        let has_escaped = result != Returned::Null && !exit.is_private(id);
        Contract {
            result,
            passes: passed.map_or(0, bit),
            may_be_null: id.var == 0 || result == Returned::Any,
            has_escaped,
            ..Contract::BEST
        }
    }
}
