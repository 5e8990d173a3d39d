//! What a library's schema promises of each field and global, in the oracle's own terms.

use heapshape_analysis::{End, FieldReport, Role};

use super::library::{LINKS, Library, PAYLOADS};

#[derive(Clone, Debug, PartialEq)]
pub struct FieldClaim {
    /// Or a global.
    pub field: String,
    pub promise: Promise,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Promise {
    Owns,
    OwnsRing,
    BackLinkOf(Vec<String>),
    /// Of the chain that starts at one of these, and goes on by `next`.
    LastOf(Vec<String>),
    Borrows,
}

impl FieldClaim {
    pub fn new(field: &str, promise: Promise) -> Self {
        Self { field: field.to_owned(), promise }
    }

    /// Nothing for a role that promises nothing of the heap, such as a cursor or a borrowed node.
    pub fn of_report(report: &FieldReport) -> Option<Self> {
        let mut of = report.of.clone();
        of.sort();
        let promise = match report.role {
            Role::Owns if report.end == Some(End::Ring) => Promise::OwnsRing,
            Role::Owns => Promise::Owns,
            Role::BackLink => Promise::BackLinkOf(of),
            // Only the summary tells a last node from a cursor.
            Role::Shortcut if report.summary.starts_with("keeps the last node") => Promise::LastOf(of),
            Role::Borrowed if PAYLOADS.contains(&&*report.name) => Promise::Borrows,
            _ => return None,
        };
        Some(Self::new(&report.name, promise))
    }

    pub fn kind(&self) -> &'static str {
        match self.promise {
            Promise::Owns if LINKS.contains(&&*self.field) => "owning link",
            Promise::Owns if PAYLOADS.contains(&&*self.field) => "owned payload",
            Promise::Owns => "owning root",
            Promise::OwnsRing => "ring",
            Promise::BackLinkOf(_) => "back link",
            Promise::LastOf(_) => "last node",
            Promise::Borrows => "borrowed payload",
        }
    }
}

/// What the templates were written to keep.
pub fn intended(library: &Library, features: &[&str]) -> Vec<FieldClaim> {
    let names = |fields: &[&'static str]| library.mentioned(fields).into_iter().map(String::from).collect();
    let promises = [
        ("next", if features.contains(&"ring") { Promise::OwnsRing } else { Promise::Owns }),
        ("back", Promise::BackLinkOf(names(&["left", "next", "right"]))),
        ("tail", Promise::LastOf(names(&["head"]))),
        ("last", Promise::LastOf(names(&["first"]))),
        ("label", Promise::Borrows),
    ];
    let owners = ["left", "right", "head", "first", "data"].map(|field| (field, Promise::Owns));
    let used =
        promises.into_iter().chain(owners).filter(|(field, _)| !library.mentioned(&[field]).is_empty());
    used.map(|(field, promise)| FieldClaim::new(field, promise)).collect()
}
