//! The schema of a project, as plain data.

use super::answers::{Certainty, Note, ShapeKind};
pub use crate::schema::{End, Role};
use crate::source::Span;

/// A record with pointer fields, or a global pointer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TypeReport {
    /// `struct node`, a typedef's name for a record without a tag, or the global's name.
    pub name: String,
    pub span: Span,
    pub is_global: bool,
    /// Of what a pointer to the record leads to, or of what the global does.
    pub kind: ShapeKind,
    /// One sentence, with names in backticks.
    pub summary: String,
    pub certainty: Certainty,
    /// A global pointer is its own first field.
    pub fields: Vec<FieldReport>,
    /// The field that counts the record's holders.
    pub count: Option<String>,
    pub variants: Vec<Variant>,
    /// For a link record: each record that the code gets back to from it, and the member there.
    pub embedded_in: Vec<(String, String)>,
}

/// A larger record that starts with another, and that pointers to that one are cast to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variant {
    pub name: String,
    pub selected_by: Option<Selector>,
}

/// An integer field, and the values that it has when a variant or a union's member is used.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Selector {
    pub field: String,
    pub values: Vec<i64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FieldReport {
    /// `next` or `entry.next`; `items[]` stands for the pointers in the array that `items` points at.
    pub name: String,
    pub role: Role,
    /// The fields that a back link inverts, or the one that owns a shortcut's target.
    pub of: Vec<String>,
    pub certainty: Certainty,
    /// A writer that was not checked.
    pub unchecked: Option<Note>,
    /// The names of the records that it points at.
    pub targets: Vec<String>,
    /// Set for a link of a structure.
    pub end: Option<End>,
    pub is_array: bool,
    pub length: Option<String>,
    pub capacity: Option<String>,
    pub selected_by: Option<Selector>,
    /// What follows the field's name in a sentence: "owns the rest of the list".
    pub summary: String,
    pub evidence: Vec<Note>,
}
