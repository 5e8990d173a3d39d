//! A generated program as lines of C, which are easy to mutate and to shrink.
//!
//! A variable's name gives its type, so declarations are added only when the program is printed.

use std::ops::Range;

pub const POINTERS: [&str; 8] = ["x", "y", "p", "q", "r", "u", "w", "g"];
pub const INTEGERS: [&str; 4] = ["i", "n", "f", "total"];
pub const LINKS: [&str; 3] = ["next", "side", "back"];
pub const LIBRARY_FIELDS: [&str; 6] = ["left", "right", "data", "label", "head", "tail"];
pub const NUMBERS: [&str; 2] = ["key", "sum"];
pub const GLOBALS: [&str; 2] = ["g", "total"];
pub const ARRAY_LENGTH: usize = 3;

pub const PROTOTYPES: &str = "\
void *malloc(__SIZE_TYPE__);
void *calloc(__SIZE_TYPE__, __SIZE_TYPE__);
void free(void *);
int rand(void);
_Noreturn void abort(void);
";
const DECLARATIONS: &str = "\
struct node { int key, sum; struct node *next, *side, *back; };
static struct node *g;
static int total;
";

/// Each line is one simple statement, or opens or closes a block.
#[derive(Clone, PartialEq)]
pub struct Routine {
    pub signature: String,
    pub lines: Vec<String>,
}

/// `main` comes first.
#[derive(Clone)]
pub struct Source(pub Vec<Routine>);

pub fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

impl Routine {
    /// Routines are separated by blank lines: a signature, then the body.
    pub fn read_all(text: &str) -> Vec<Self> {
        let lines: Vec<_> = text.lines().map(|line| line.trim().to_owned()).collect();
        let paragraphs = lines.split(String::is_empty).filter_map(<[String]>::split_first);
        paragraphs
            .map(|(signature, lines)| Self { signature: signature.clone(), lines: lines.to_vec() })
            .collect()
    }

    pub fn name(&self) -> &str {
        words(self.signature.split('(').next().unwrap()).last().unwrap()
    }

    pub fn mentions(&self, word: &str) -> bool {
        self.lines.iter().flat_map(|line| words(line)).any(|other| other == word)
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        words(&self.signature).any(|word| word == name)
    }

    /// The lines that may change: a function with a result must keep its last `return`.
    pub fn editable(&self) -> usize {
        self.lines.len() - usize::from(!self.signature.trim_start_matches("static ").starts_with("void"))
    }

    /// The lines of the statement that starts at `start`, if one does.
    pub fn statement(&self, start: usize) -> Option<Range<usize>> {
        let mut depth = 0;
        let length = self.lines[start..].iter().position(|line| {
            depth += i32::from(line.ends_with('{')) - i32::from(line.starts_with('}'));
            depth == 0
        });
        length.filter(|_| !self.lines[start].starts_with('}')).map(|length| start..start + length + 1)
    }

    fn print(&self) -> String {
        let pointers = POINTERS.map(|name| (name, format!("struct node *{name} = 0;")));
        let integers = INTEGERS.map(|name| (name, format!("int {name} = 0;")));
        let others = [
            ("l", "struct node **l = 0;".to_owned()),
            ("h", "struct node h = {0};".to_owned()),
            ("v", format!("struct node *v[{ARRAY_LENGTH}] = {{0}};")),
        ];
        self.print_with(
            pointers.into_iter().chain(integers).chain(others).filter(|(name, _)| !GLOBALS.contains(name)),
        )
    }

    /// Declares those of the locals that it uses.
    pub fn print_with(&self, locals: impl Iterator<Item = (&'static str, String)>) -> String {
        let mut text = format!("\n{}\n{{\n", self.signature);
        for (name, declaration) in locals {
            if self.mentions(name) && !self.has_parameter(name) {
                text += &format!("    {declaration}\n");
            }
        }
        let mut depth = 1;
        for line in &self.lines {
            depth -= usize::from(line.starts_with('}'));
            text += &format!("{}{line}\n", "    ".repeat(depth));
            depth += usize::from(line.ends_with('{'));
        }
        text + "}\n"
    }
}

pub fn with_callees(mut routines: Vec<Routine>, library: &[Routine]) -> Vec<Routine> {
    let mut done = 0;
    while let Some(caller) = routines.get(done).cloned() {
        for callee in library.iter().filter(|callee| caller.mentions(callee.name())) {
            if routines.iter().all(|routine| routine.name() != callee.name()) {
                routines.push(callee.clone());
            }
        }
        done += 1;
    }
    routines
}

impl Source {
    /// `main`, and the routines of `library` that it needs.
    pub fn link(main: Routine, library: &[Routine]) -> Self {
        Self(with_callees(vec![main], library))
    }

    pub fn without_unused(&self) -> Self {
        Self::link(self.0[0].clone(), &self.0[1..])
    }

    pub fn print(&self) -> String {
        let prototypes = self.0[1..].iter().map(|routine| format!("static {};\n", routine.signature));
        let definitions = self.0.iter().rev().map(Routine::print);
        [PROTOTYPES, DECLARATIONS]
            .map(String::from)
            .into_iter()
            .chain(prototypes)
            .chain(definitions)
            .collect()
    }
}
