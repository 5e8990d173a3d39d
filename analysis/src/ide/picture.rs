//! The heap at one point, as boxes and arrows without a layout.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Picture {
    /// The alternatives, the most telling first.
    pub heaps: Vec<HeapPicture>,
    /// How many more there are.
    pub omitted: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeapPicture {
    pub variables: Vec<Slot>,
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub kind: NodeKind,
    /// The type, as in `struct node`.
    pub title: String,
    /// For a summary: `list along next, 1 or more`.
    pub caption: Option<String>,
    pub fields: Vec<Slot>,
    /// Lost, on the cycle, or otherwise what a finding is about.
    pub highlighted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    Cell,
    Freed,
    List,
    Tree,
    Region,
}

/// A variable or a field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    pub name: String,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Null,
    /// A number, `?`, or a word such as `uninitialised`.
    Text(String),
    /// An arrow to `HeapPicture::nodes[node]`.
    Pointer {
        node: usize,
        back_link: bool,
    },
}
