//! How each kind of arrow looks. Colour is never the only difference.

use heapshape_analysis::Role;

use crate::draw::markup::Palette;

/// Ordered by how closely it ties two types together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stroke {
    Owns,
    /// To a larger record that starts with this one, or that has it as a member.
    Cast,
    Counted,
    BackLink,
    Shortcut,
    Borrowed,
    Unknown,
}

impl Stroke {
    pub const ALL: [Self; 7] = [
        Self::Owns,
        Self::BackLink,
        Self::Shortcut,
        Self::Counted,
        Self::Borrowed,
        Self::Unknown,
        Self::Cast,
    ];

    pub fn of(role: Role) -> Self {
        match role {
            Role::Owns => Self::Owns,
            Role::BackLink => Self::BackLink,
            Role::Shortcut => Self::Shortcut,
            Role::Counted => Self::Counted,
            Role::Borrowed => Self::Borrowed,
            Role::Unknown => Self::Unknown,
        }
    }

    pub fn legend(self) -> &'static str {
        match self {
            Self::Owns => "owns",
            Self::Cast => "part of",
            Self::Counted => "counted",
            Self::BackLink => "back link",
            Self::Shortcut => "shortcut",
            Self::Borrowed => "borrows",
            Self::Unknown => "unknown",
        }
    }

    pub fn colour(self, palette: &Palette) -> &'static str {
        match self {
            Self::Owns => palette.ink,
            Self::Cast => palette.cast,
            Self::Counted => palette.counted,
            Self::BackLink => palette.back,
            Self::Shortcut => palette.variable,
            Self::Borrowed | Self::Unknown => palette.faint,
        }
    }

    pub fn class(self) -> String {
        self.legend().replace(' ', "-")
    }

    pub fn css(self) -> &'static str {
        match self {
            Self::Owns => "stroke-width:1.5",
            Self::Cast => "stroke-width:1.5;stroke-dasharray:12 3",
            Self::Counted => "stroke-width:3",
            Self::BackLink => "stroke-width:1.5;stroke-dasharray:4 3",
            Self::Shortcut => "stroke-width:1.5;stroke-dasharray:7 2 2 2",
            Self::Borrowed => "stroke-width:1.5;stroke-dasharray:1.5 2.5",
            Self::Unknown => "stroke-dasharray:1 5",
        }
    }

    pub fn graphviz(self) -> &'static str {
        match self {
            Self::Owns => "style=solid",
            Self::Cast => "arrowhead=empty",
            Self::Counted => "style=bold",
            Self::BackLink => "style=dashed",
            Self::Shortcut => "style=dashed arrowhead=vee",
            Self::Borrowed => "style=dotted",
            Self::Unknown => "style=dotted arrowhead=odot",
        }
    }
}
