//! A function definition: its parameters, its result and its end.

use std::sync::Arc;

use lang_c::ast::{DerivedDeclarator, FunctionDefinition, Statement};
use lang_c::span::Node;

use super::builder::Finished;
use super::declarators::derivations;
use super::scope::Binding;
use super::sites::Site;
use super::specifiers::{Following, of_declaration};
use super::types::{Integer, Kind, Signature, Type};
use super::values::{Object, Value};
use super::{Expr, Lowered, LoweredFunction, Lowerer};
use crate::ir::linkage::constructors;
use crate::ir::{Function, Instr, LocalId, Name, Operand, Symbol, Terminator};
use crate::syntax::{Failure, Tokens};

/// Where a record is returned.
const RESULT: LocalId = LocalId(0);

type Parameter = (Option<(Name, Tokens)>, Type);

impl Lowerer<'_> {
    /// An old-style definition gets the prototype that its declarations spell out.
    fn signature(&mut self, definition: &FunctionDefinition) -> Lowered<(Signature, bool)> {
        let base = self.specified(&of_declaration(&definition.specifiers), Following::Declarators)?;
        let declared = self.declared(&base, Some(&definition.declarator))?;
        let Kind::Function(signature) = declared.ty.kind else {
            return Err(Failure::syntax(
                self.at(&definition.declarator),
                "a body follows what is not a function",
            ));
        };
        let mut signature = Arc::unwrap_or_clone(signature);
        if signature.params.is_none() {
            let (parameters, _) = self.unevaluated(|this| this.old_style_parameters(definition))?;
            signature = Signature::new(
                signature.result,
                Some(parameters.into_iter().map(|(_, ty)| ty).collect()),
                false,
            );
        }
        Ok((signature, declared.attributes.noreturn))
    }

    pub fn declare_function(&mut self, definition: &Node<FunctionDefinition>) -> Lowered<()> {
        let (signature, noreturn) = self.signature(&definition.node)?;
        if let Some((name, _)) = self.declared_name(&definition.node.declarator) {
            self.scopes
                .bind(name, Binding::External { ty: Kind::Function(Arc::new(signature)).into(), noreturn });
        }
        Ok(())
    }

    fn old_style_parameters(&mut self, definition: &FunctionDefinition) -> Lowered<Vec<Parameter>> {
        let Some(DerivedDeclarator::KRFunction(names)) = derivations(&definition.declarator).pop() else {
            return Ok(Vec::new());
        };
        let untyped = |name| (Some((self.word(name), self.at(name))), Integer::INT.into());
        let mut parameters: Vec<Parameter> = names.iter().map(untyped).collect();
        for Node { node: declaration, .. } in &definition.declarations {
            let base = self.specified(&of_declaration(&declaration.specifiers), Following::Declarators)?;
            for declarator in &declaration.declarators {
                let declared = self.declared(&base, Some(&declarator.node.declarator))?;
                let name_of = |name: Option<(Name, Tokens)>| name.map(|(name, _)| name);
                if let Some(parameter) =
                    parameters.iter_mut().find(|(name, _)| name_of(*name) == name_of(declared.name))
                {
                    *parameter = (declared.name, declared.ty.decayed());
                }
            }
        }
        Ok(parameters)
    }

    pub fn function(
        &mut self,
        definition: &Node<FunctionDefinition>,
        symbol: Symbol,
        exported: bool,
    ) -> Lowered<LoweredFunction> {
        let definition = &definition.node;
        let head = self.at(&definition.declarator);
        let (Signature { result, params, variadic, .. }, _) = self.signature(definition)?;
        let hidden = result.is_record().then_some(&result);
        for ty in hidden.into_iter().chain(params.iter().flatten()) {
            let passed = if ty.is_record() { &ty.clone().pointer() } else { ty };
            self.new_local(None, passed, false, head)?;
        }
        let params = self.code.locals.len() as u32;
        self.result = Some(result.clone());
        self.open_block();
        let mut registers = (u32::from(hidden.is_some())..params).map(LocalId);
        if let Some(DerivedDeclarator::Function(list)) = derivations(&definition.declarator).pop() {
            for parameter in &list.node.parameters {
                if let Some((declared, register)) =
                    self.parameter(parameter)?.and_then(|found| Some((found, registers.next()?)))
                {
                    self.receive(register, (declared.name, declared.ty))?;
                }
            }
        }
        for (parameter, register) in self.old_style_parameters(definition)?.into_iter().zip(registers) {
            self.receive(register, parameter)?;
        }
        let is_main = symbol.name.as_str() == "main";
        for &constructor in if is_main { constructors(self.db, self.unit) } else { &[] } {
            self.code.emit(
                Instr::Call { to: None, callee: Operand::Function(constructor), args: Vec::new() },
                head,
            );
        }
        if let Statement::Compound(items) = &definition.statement.node {
            self.items(items)?;
        }
        if self.code.current.is_some() {
            let brace = self.at(&definition.statement).end();
            let status = (is_main && result.integer().is_some()).then_some(Operand::Int(0));
            self.clean_up_all(brace)?;
            self.code.end(Terminator::Return(status), brace);
        }
        self.finish_lifetimes()?;
        let Finished { locals, blocks, loops, call_runs, sites } = std::mem::take(&mut self.code).finish();
        let (result, result_pointee) = (self.scalar(&result), self.pointee_record(&result));
        let function = Function {
            symbol,
            exported,
            params,
            variadic,
            pointer_bytes: self.target.pointer_bytes,
            result,
            result_pointee,
            locals,
            blocks,
            loops,
            call_runs,
        };
        Ok(LoweredFunction {
            function: Arc::new(function),
            sites,
            statics: std::mem::take(&mut self.statics),
        })
    }

    fn receive(&mut self, register: LocalId, (name, ty): Parameter) -> Lowered<()> {
        let Some((name, at)) = name else { return Ok(()) };
        let in_memory = ty.is_record() || ty.atomic || self.addressed.contains(&at.first);
        let local = if in_memory { self.new_local(Some(name), &ty, true, at)? } else { register };
        self.scopes.bind(name, Binding::Local { local, ty: ty.clone(), token: at.first });
        let object = self.local_object(local, ty.clone(), at.first, at);
        if in_memory {
            self.code.emit(Instr::Enter(local), at);
            self.store(&object, Value::new(Operand::Local(register), ty), at)?;
        } else {
            self.code.locals[register.0 as usize].name = Some(name);
            self.probe_register(&object);
        }
        Ok(())
    }

    pub fn return_statement(&mut self, value: Option<&Expr>, at: Tokens) -> Lowered<()> {
        let result = self.result.clone().unwrap_or_else(Type::void);
        let subject = value.map(|value| self.at(value));
        let returned = self.with_temporaries(at, |this| {
            let Some(value) = value else { return Ok(None) };
            let value = this.value(value)?;
            if result.is_void() || value.ty.is_void() {
                return Ok(None);
            }
            if result.is_record() {
                return this
                    .store(&Object::at_address(Operand::Local(RESULT), result, at), value, at)
                    .map(|_| None);
            }
            let value = this.convert(value, &result, at)?;
            let value = if this.lifetimes.needs_cleanup() { this.preserved(value, at)? } else { value };
            this.operand(&value, at).map(Some)
        })?;
        self.clean_up_all(at)?;
        self.code.end(Terminator::Return(returned), Site { span: at, subject, target: None });
        Ok(())
    }
}
