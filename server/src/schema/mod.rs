//! A project's data structures as one page, for the command line and for editors.

mod lookup;
mod text;

use heapshape_analysis::{FieldReport, Role, Selector, ShapeKind, TypeReport};

pub use text::text;

/// What stands for a page with no types.
pub const NO_TYPES: &str = "no record with pointer fields, and no global pointer";

const FEWEST_FOLDED: usize = 3;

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

/// The fields, with one `timer.*` for the unknown pointers of a member: a library's record has dozens.
pub fn folded_fields(report: &TypeReport) -> Vec<FieldReport> {
    fn member(field: &FieldReport) -> Option<&str> {
        field.name.split_once('.').filter(|_| field.role == Role::Unknown).map(|(member, _)| member)
    }
    let mut shown = Vec::new();
    for (index, field) in report.fields.iter().enumerate() {
        let alike = |other: &FieldReport| member(other) == member(field);
        let count = report.fields.iter().filter(|other| alike(other)).count();
        match member(field).filter(|_| count >= FEWEST_FOLDED) {
            None => shown.push(field.clone()),
            Some(_) if report.fields[..index].iter().any(alike) => {}
            Some(member) => {
                let mut folded = FieldReport::default();
                folded.name = format!("{member}.*");
                folded.summary = format!("{count} pointers whose roles are unknown");
                shown.push(folded);
            }
        }
    }
    shown
}

/// `struct node` without `struct`.
pub fn tag(name: &str) -> &str {
    name.strip_prefix("struct ").or_else(|| name.strip_prefix("union ")).unwrap_or(name)
}

/// As in `1 or 2`.
pub fn values(selector: &Selector) -> String {
    selector.values.iter().map(i64::to_string).collect::<Vec<_>>().join(" or ")
}
