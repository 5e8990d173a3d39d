//! A project's data structures as one page, for the command line and for editors.

mod lookup;
mod text;

use heapshape_analysis::{Role, Selector, ShapeKind, TypeReport};

pub use text::text;

/// What stands for a page with no types.
pub const NO_TYPES: &str = "no record with pointer fields, and no global pointer";

pub struct Page {
    /// Every type, the most telling first.
    pub types: Vec<TypeReport>,
    /// The types that were asked for by name. Files may each have their own of one name.
    pub focus: Option<Vec<usize>>,
}

impl Page {
    pub fn new(mut types: Vec<TypeReport>, name: Option<&str>) -> Result<Self, String> {
        types.sort_by_key(Section::of);
        let focus = name.map(|name| lookup::find(&types, name)).transpose()?;
        Ok(Self { types, focus })
    }

    /// The types that the page is about.
    pub fn subjects(&self) -> Vec<&TypeReport> {
        match &self.focus {
            Some(focus) => focus.iter().map(|&index| &self.types[index]).collect(),
            None => self.types.iter().collect(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Structures,
    Owners,
    Others,
    Globals,
}

impl Section {
    pub fn of(report: &TypeReport) -> Self {
        use ShapeKind::{Dag, Graph, List, Ring, Tree};
        let owns = report.fields.iter().any(|field| matches!(field.role, Role::Owns | Role::Counted));
        match report.kind {
            _ if report.is_global => Self::Globals,
            List | Ring | Tree | Dag | Graph => Self::Structures,
            _ if owns || !report.variants.is_empty() => Self::Owners,
            _ => Self::Others,
        }
    }
}

/// `struct node` without `struct`.
pub fn tag(name: &str) -> &str {
    name.strip_prefix("struct ").or_else(|| name.strip_prefix("union ")).unwrap_or(name)
}

/// As in `1 or 2`.
pub fn values(selector: &Selector) -> String {
    selector.values.iter().map(i64::to_string).collect::<Vec<_>>().join(" or ")
}
