//! Runs the IR of programs that check themselves: `main` returns 0 if every result is right.

use std::collections::HashMap;

use super::*;
use crate::db::Unit;

/// Why a program cannot be run here.
type Run<T> = Result<T, String>;

struct Machine<'a> {
    db: &'a Database,
    memory: Vec<u8>,
    addresses: HashMap<Operand, i128>,
}

impl Machine<'_> {
    fn allocate(&mut self, bytes: usize, filling: u8) -> i128 {
        let start = (self.memory.len() + 1).next_multiple_of(64);
        self.memory.resize(start, 0);
        self.memory.resize(start + bytes, filling);
        start as i128
    }

    fn bytes(&mut self, address: i128, count: u64) -> &mut [u8] {
        &mut self.memory[address as usize..][..count as usize]
    }

    fn store(&mut self, address: i128, value: i128, scalar: Scalar) {
        let count = scalar.bytes().min(16);
        self.bytes(address, count.into()).copy_from_slice(&value.to_le_bytes()[..count.into()]);
    }

    fn load(&mut self, address: i128, scalar: Scalar) -> i128 {
        let value = self
            .bytes(address, scalar.bytes().into())
            .iter()
            .rev()
            .fold(0, |sum, byte| sum << 8 | i128::from(*byte));
        if let Scalar::Int(ty) = scalar { ty.wrap(value) } else { value }
    }

    fn value(&mut self, operand: Operand, frame: &[Option<i128>]) -> Run<i128> {
        let (bytes, cells) = match operand {
            Operand::Local(local) => {
                return Ok(frame[local.0 as usize].expect("a local is read outside its life"));
            }
            Operand::Int(value) => return Ok(value),
            _ if let Some(address) = self.addresses.get(&operand) => return Ok(*address),
            Operand::Text(text) => (text.to_vec(), Vec::new()),
            Operand::Function(_) => (Vec::new(), Vec::new()),
            Operand::Global(symbol) => {
                let global = global(self.db, symbol)
                    .filter(|global| global.initial.is_some())
                    .ok_or(symbol.name.as_str())?;
                (vec![0; global.layout.size as usize], global.initial.clone().unwrap_or_default())
            }
        };
        let address = self.allocate(0, 0);
        self.memory.extend(bytes);
        self.addresses.insert(operand, address);
        for cell in cells {
            let (base, offset) = cell.value.ok_or("floating point")?;
            let value = self.value(base, &[])? + i128::from(offset);
            self.store(address + i128::from(cell.offset), value, cell.scalar);
        }
        Ok(address)
    }

    fn address(&mut self, place: Place, frame: &[Option<i128>]) -> Run<i128> {
        Ok(self.value(place.base, frame)? + i128::from(place.offset))
    }

    fn rvalue(&mut self, value: &Rvalue, frame: &[Option<i128>], rest: &mut &[i128]) -> Run<i128> {
        let mut get = |operand: &Operand| self.value(*operand, frame);
        Ok(match value {
            Rvalue::Use(value) | Rvalue::Retype { value, .. } => get(value)?,
            Rvalue::Convert { value, ty } => ty.wrap(get(value)?),
            Rvalue::Offset { base, bytes, .. } => get(base)? + i128::from(*bytes),
            Rvalue::Element { base, index, stride, .. } => {
                (get(base)? + get(index)? * i128::from(*stride)) as u64 as i128
            }
            Rvalue::Distance { left, right, stride } => (get(left)? - get(right)?) / i128::from(*stride),
            Rvalue::Float { .. } => return Err("floating point".into()),
            Rvalue::NextArgument => {
                *rest.split_off_first().ok_or("a list of arguments that was passed on")?
            }
            Rvalue::Binary { op, left, right, ty } => {
                let (left, right) = (get(left)?, get(right)?);
                assert_eq!(ty.wrap(left), left, "an operand is outside its type");
                ty.wrap(match op {
                    BinaryOp::Add => left + right,
                    BinaryOp::Sub => left - right,
                    BinaryOp::Mul => left.wrapping_mul(right),
                    BinaryOp::Div => left / right,
                    BinaryOp::Rem => left % right,
                    BinaryOp::Shl => left << right,
                    BinaryOp::Shr => left >> right,
                    BinaryOp::And => left & right,
                    BinaryOp::Or => left | right,
                    BinaryOp::Xor => left ^ right,
                })
            }
        })
    }

    fn step(
        &mut self,
        function: &Function,
        instr: &Instr,
        frame: &mut [Option<i128>],
        rest: &mut &[i128],
    ) -> Run<()> {
        const GARBAGE: u8 = 0x5a;
        match instr {
            Instr::Assign { to, value } => frame[to.0 as usize] = Some(self.rvalue(value, frame, rest)?),
            Instr::Load { to, from, scalar } => {
                frame[to.0 as usize] = Some(self.address(*from, frame).map(|from| self.load(from, *scalar))?)
            }
            Instr::Store { to, value, scalar } => {
                let (to, value) = (self.address(*to, frame)?, self.value(*value, frame)?);
                self.store(to, value, *scalar);
            }
            Instr::Copy { to, from, layout } => {
                let (to, from) = (self.address(*to, frame)? as usize, self.address(*from, frame)? as usize);
                self.memory.copy_within(from..from + layout.size as usize, to);
            }
            Instr::Zero { to, bytes } => self.address(*to, frame).map(|to| self.bytes(to, *bytes).fill(0))?,
            Instr::Call { to, callee, args } => {
                let args =
                    args.iter().map(|argument| self.value(*argument, frame)).collect::<Run<Vec<_>>>()?;
                let address = self.value(*callee, frame)?;
                let Some((&Operand::Function(callee), _)) =
                    self.addresses.iter().find(|(_, known)| **known == address)
                else {
                    panic!("not a function")
                };
                let result = self.call(callee, &args)?;
                to.iter().for_each(|to| frame[to.0 as usize] = Some(result));
            }
            Instr::Enter(local) => {
                let start = match function.locals[local.0 as usize].home {
                    Home::Register(_) => GARBAGE.into(),
                    Home::Memory(layout) => self.allocate(layout.size as usize, GARBAGE),
                };
                assert_eq!(frame[local.0 as usize].replace(start), None, "a local is entered twice");
            }
            Instr::Leave(locals) => locals
                .iter()
                .for_each(|local| _ = frame[local.0 as usize].take().expect("a local is left twice")),
            Instr::Unsupported(what) => return Err(what.to_string()),
        }
        Ok(())
    }

    fn call(&mut self, symbol: Symbol, args: &[i128]) -> Run<i128> {
        let Some(function) = function(self.db, symbol) else {
            return match symbol.name.as_str() {
                "malloc" | "alloca" | "calloc" => {
                    Ok(self.allocate(args.iter().product::<i128>() as usize, 0))
                }
                "free" | "printf" | CHOICE => Ok(0),
                other => Err(other.into()),
            };
        };
        let function = function.unwrap();
        let (named, mut rest) = args.split_at(args.len().min(function.params as usize));
        let mut frame: Vec<_> = (0..function.locals.len()).map(|index| named.get(index).copied()).collect();
        let mut block = &function.blocks[0];
        loop {
            block.instrs.iter().try_for_each(|instr| self.step(function, instr, &mut frame, &mut rest))?;
            let next = match block.end {
                Terminator::Jump(to) => to,
                Terminator::Branch { test, left, right, then, otherwise } => {
                    let order = self.value(left, &frame)?.cmp(&self.value(right, &frame)?);
                    let holds = [order.is_eq(), order.is_ne(), order.is_lt(), order.is_le()][test as usize];
                    if holds { then } else { otherwise }
                }
                Terminator::Return(value) => return value.map_or(Ok(0), |value| self.value(value, &frame)),
                Terminator::Unreachable => {
                    panic!("{} went on after a call that does not return", symbol.name)
                }
            };
            block = &function.blocks[next.0 as usize];
        }
    }
}

/// `HEAPSHAPE_PROGRAM` names another program. A failing check returns its line.
#[test]
fn a_program_computes_what_c_says() {
    let own = || Path::new(env!("CARGO_MANIFEST_DIR")).join("src/ir/tests/program.c");
    let path = std::env::var_os("HEAPSHAPE_PROGRAM").map_or_else(own, PathBuf::from);
    let mut db = Database::new(crate::source::read_file);
    db.set_units(vec![Unit { path, flags: Vec::new() }]);
    let mut machine = Machine { db: &db, memory: Vec::new(), addresses: HashMap::new() };
    assert_eq!(machine.call(named(&db, "main"), &[0, 0]), Ok(0));
}
