//! The blocks of a function while it is written. A block has a label from the moment that something
//! may jump to it, and gets its number at the end, from the order in which blocks were started.

use super::sites::{LoopSite, ProbeSite, Site, Sites, StatementSite};
use crate::ir::{Block, BlockId, CallRun, Home, Instr, Local, LocalId, Loop, Operand, Point, Terminator};
use crate::syntax::Tokens;

pub(super) type Label = BlockId;

#[derive(Default)]
struct Draft {
    instrs: Vec<Instr>,
    sites: Vec<Site>,
    end: Option<(Terminator, Site)>,
}

#[derive(Default)]
pub(super) struct Builder {
    pub locals: Vec<Local>,
    drafts: Vec<Draft>,
    order: Vec<Label>,
    /// `None` after a jump, until the next block starts.
    pub current: Option<Label>,
    pub probes: Vec<ProbeSite>,
    pub loops: Vec<(Loop, LoopSite)>,
    pub call_runs: Vec<(CallRun, Vec<StatementSite>)>,
}

pub(super) struct Mark {
    current: Option<Label>,
    lengths: [usize; 6],
}

pub(super) struct Finished {
    pub locals: Vec<Local>,
    pub blocks: Vec<Block>,
    pub loops: Vec<Loop>,
    pub call_runs: Vec<CallRun>,
    pub sites: Sites,
}

impl Builder {
    pub fn add_local(&mut self, local: Local) -> LocalId {
        self.locals.push(local);
        LocalId(self.locals.len() as u32 - 1)
    }

    pub fn home(&self, local: LocalId) -> Home {
        self.locals[local.0 as usize].home
    }

    pub fn label(&mut self) -> Label {
        self.drafts.push(Draft::default());
        BlockId(self.drafts.len() as u32 - 1)
    }

    /// Falls through from the block before, if that is open.
    pub fn start(&mut self, label: Label, at: Tokens) {
        self.jump(label, at);
        self.order.push(label);
        self.current = Some(label);
    }

    pub fn start_new(&mut self, at: Tokens) -> Label {
        let label = self.label();
        self.start(label, at);
        label
    }

    /// Code after a jump gets a block that nothing leads to.
    pub fn open_block(&mut self) -> Label {
        self.current.unwrap_or_else(|| self.start_new(Tokens::default()))
    }

    pub fn point(&mut self) -> Point {
        let block = self.open_block();
        Point { block, index: self.drafts[block.0 as usize].instrs.len() as u32 }
    }

    pub fn emit(&mut self, instr: Instr, site: impl Into<Site>) {
        let block = self.open_block();
        let draft = &mut self.drafts[block.0 as usize];
        draft.instrs.push(instr);
        draft.sites.push(site.into());
    }

    pub fn insert(&mut self, point: Point, instr: Instr, at: Tokens) {
        let draft = &mut self.drafts[point.block.0 as usize];
        draft.instrs.insert(point.index as usize, instr);
        draft.sites.insert(point.index as usize, at.into());
        let later =
            self.probes.iter_mut().filter(|probe| probe.point.block == point.block && probe.point > point);
        later.for_each(|probe| probe.point.index += 1);
    }

    pub fn end(&mut self, end: Terminator, site: impl Into<Site>) {
        let block = self.open_block();
        self.drafts[block.0 as usize].end = Some((end, site.into()));
        self.current = None;
    }

    pub fn jump(&mut self, to: Label, at: Tokens) {
        if self.current.is_some() {
            self.end(Terminator::Jump(to), at);
        }
    }

    pub fn labels(&self) -> usize {
        self.drafts.len()
    }

    pub fn started(&self) -> usize {
        self.order.len()
    }

    /// Moves the blocks started since `middle` before those started since `first`.
    pub fn move_before(&mut self, first: usize, middle: usize) {
        self.order[first..].rotate_left(middle - first);
    }

    /// Makes the last instruction write `to` in place of the temporary that it has just made.
    pub fn redirect(&mut self, temporary: LocalId, to: LocalId, target: Tokens) -> bool {
        let is_newest =
            temporary.0 as usize + 1 == self.locals.len() && self.locals[temporary.0 as usize].name.is_none();
        if !is_newest || temporary == to || self.home(temporary) != self.home(to) {
            return false;
        }
        let Some(draft) = self.current.map(|block| &mut self.drafts[block.0 as usize]) else { return false };
        match draft.instrs.last_mut() {
            Some(
                Instr::Assign { to: written, .. }
                | Instr::Load { to: written, .. }
                | Instr::Call { to: Some(written), .. },
            ) if *written == temporary => {
                *written = to;
            }
            _ => return false,
        }
        draft.sites.last_mut().into_iter().for_each(|site| site.target = Some(target));
        let probes =
            self.probes.iter_mut().rev().take_while(|probe| probe.value == Operand::Local(temporary));
        probes.for_each(|probe| probe.value = Operand::Local(to));
        self.locals.pop();
        true
    }

    /// Sends what follows to blocks that `resume` drops.
    pub fn set_aside(&mut self) -> Mark {
        let lengths = [
            self.locals.len(),
            self.order.len(),
            self.probes.len(),
            self.loops.len(),
            self.call_runs.len(),
            self.drafts.len(),
        ];
        Mark { current: self.current.take(), lengths }
    }

    /// Whether nothing was emitted since the mark.
    pub fn resume(
        &mut self,
        Mark { current, lengths: [locals, order, probes, loops, call_runs, drafts] }: Mark,
    ) -> bool {
        let is_empty = self.order.len() == order;
        self.locals.truncate(locals);
        self.order.truncate(order);
        self.probes.truncate(probes);
        self.loops.truncate(loops);
        self.call_runs.truncate(call_runs);
        self.drafts.truncate(drafts);
        self.current = current;
        is_empty
    }

    pub fn finish(mut self) -> Finished {
        let mut numbers = vec![BlockId(u32::MAX); self.drafts.len()];
        for (number, label) in self.order.iter().enumerate() {
            numbers[label.0 as usize] = BlockId(number as u32);
        }
        let renumber = |label: &mut Label| *label = numbers[label.0 as usize];
        let (mut blocks, mut instrs) =
            (Vec::with_capacity(self.order.len()), Vec::with_capacity(self.order.len()));
        for label in &self.order {
            let mut draft = std::mem::take(&mut self.drafts[label.0 as usize]);
            let (mut end, site) = draft.end.expect("every block that was started is ended");
            match &mut end {
                Terminator::Jump(to) => renumber(to),
                Terminator::Branch { then, otherwise, .. } => {
                    [then, otherwise].into_iter().for_each(renumber)
                }
                Terminator::Return(_) | Terminator::Unreachable => {}
            }
            draft.sites.push(site);
            draft.instrs.shrink_to_fit();
            draft.sites.shrink_to_fit();
            blocks.push(Block { instrs: draft.instrs, end });
            instrs.push(draft.sites);
        }
        self.probes.iter_mut().for_each(|probe| renumber(&mut probe.point.block));
        for (Loop { head, body, step, exit }, _) in &mut self.loops {
            [head, body, step, exit].into_iter().for_each(renumber);
        }
        for (run, _) in &mut self.call_runs {
            run.starts.iter_mut().chain([&mut run.end]).for_each(renumber);
        }
        self.loops.sort_by_key(|(found, _)| found.head);
        self.call_runs.sort_by_key(|(run, _)| run.starts[0]);
        let (loops, loop_sites) = self.loops.into_iter().unzip();
        let (call_runs, run_sites) = self.call_runs.into_iter().unzip();
        let sites = Sites { instrs, probes: self.probes, loops: loop_sites, call_runs: run_sites };
        Finished { locals: self.locals, blocks, loops, call_runs, sites }
    }
}
