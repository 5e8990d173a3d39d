//! Where the parts of a function stand, as tokens of its item: an edit elsewhere moves none of them.

use crate::ir::{FunctionPlaces, InstrPlace, Layout, LoopPlace, Operand, Point, Probe, StatementPlace};
use crate::syntax::{Item, Tokens};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Site {
    pub span: Tokens,
    pub subject: Option<Tokens>,
    pub target: Option<Tokens>,
}

impl From<Tokens> for Site {
    fn from(span: Tokens) -> Self {
        Self { span, subject: None, target: None }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct ProbeSite {
    pub token: Tokens,
    pub expression: Tokens,
    pub point: Point,
    pub value: Operand,
    pub pointee: Option<Layout>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StatementSite {
    pub span: Tokens,
    pub in_braces: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct LoopSite {
    pub statement: StatementSite,
    pub condition: Option<Tokens>,
    pub step: Option<Tokens>,
    pub body: Tokens,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(in crate::ir) struct Sites {
    pub(super) instrs: Vec<Vec<Site>>,
    pub(super) probes: Vec<ProbeSite>,
    pub(super) loops: Vec<LoopSite>,
    pub(super) call_runs: Vec<Vec<StatementSite>>,
}

impl Sites {
    pub fn placed(&self, item: &Item, name: u32) -> FunctionPlaces {
        let span = |tokens| item.span(tokens);
        let instr = |site: &Site| InstrPlace {
            span: span(site.span),
            subject: site.subject.map(span),
            target: site.target.map(span),
        };
        let statement = |site: &StatementSite, own: &[u32]| StatementPlace {
            span: span(site.span),
            from_macro: own.iter().any(|token| item.position(*token).from_macro),
            in_braces: site.in_braces,
        };
        let probe = |site: &ProbeSite| Probe {
            token: span(site.token),
            expression: span(site.expression),
            point: site.point,
            value: site.value,
            pointee: site.pointee,
        };
        let a_loop = |site: &LoopSite| LoopPlace {
            keyword: span(site.statement.span.start()),
            statement: statement(&site.statement, &[site.statement.span.first, site.statement.span.last]),
            condition: site.condition.map(span),
            step: site.step.map(span),
            body: span(site.body),
        };
        let call = |site: &StatementSite| statement(site, &[site.span.last]);
        FunctionPlaces {
            name: span(Tokens::one(name as usize)),
            whole: item.whole(),
            instrs: self.instrs.iter().map(|block| block.iter().map(instr).collect()).collect(),
            probes: self
                .probes
                .iter()
                .filter(|site| item.is_spelled_in_place(site.token.first))
                .map(probe)
                .collect(),
            loops: self.loops.iter().map(a_loop).collect(),
            call_runs: self.call_runs.iter().map(|run| run.iter().map(call).collect()).collect(),
        }
    }
}
