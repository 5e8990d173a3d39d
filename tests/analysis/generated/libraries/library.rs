//! A generated library as lines of C. A variable's name gives its type, and a parameter's name also says
//! what a caller may pass: see `Driver::argument`.

use crate::generated::shrink::{Shrinkable, shrink};
use crate::generated::source::{PROTOTYPES, Routine, with_callees};

pub const NODES: [&str; 8] = ["x", "at", "root", "other", "view", "p", "q", "r"];
pub const HEADERS: [&str; 2] = ["s", "t"];
pub const ITEMS: [&str; 2] = ["b", "d"];
/// In the order of the header's fields that they stand for.
pub const GLOBALS: [&str; 2] = ["first", "last"];
pub const HEADER_FIELDS: [&str; 2] = ["head", "tail"];
pub const LINKS: [&str; 4] = ["next", "left", "right", "back"];
pub const PAYLOADS: [&str; 2] = ["data", "label"];

#[derive(Clone)]
pub struct Library(pub Vec<Routine>);

pub fn is_exported(routine: &Routine) -> bool {
    !routine.signature.starts_with("static")
}

impl Library {
    pub fn exported(&self) -> impl Iterator<Item = &Routine> {
        self.0.iter().filter(|routine| is_exported(routine))
    }

    pub fn mentioned(&self, words: &[&'static str]) -> Vec<&'static str> {
        words.iter().copied().filter(|word| self.0.iter().any(|routine| routine.mentions(word))).collect()
    }

    pub fn fields(&self) -> Vec<&'static str> {
        self.mentioned(&[&LINKS[..], &PAYLOADS, &HEADER_FIELDS].concat())
    }

    pub fn print(&self) -> String {
        let pointers = |record: &str, names: &[&'static str]| -> String {
            self.mentioned(names).iter().map(|name| format!(" struct {record} *{name};")).collect()
        };
        let mut text = format!("{PROTOTYPES}struct item {{ int value; }};\n");
        text += &format!(
            "struct node {{ int key;{}{} }};\n",
            pointers("node", &LINKS),
            pointers("item", &PAYLOADS)
        );
        if self.0.iter().any(|routine| routine.has_parameter("list") || routine.mentions("list")) {
            text += &format!("struct list {{ struct node *head;{} }};\n", pointers("node", &["tail"]));
        }
        text.extend(self.mentioned(&GLOBALS).iter().map(|name| format!("static struct node *{name};\n")));
        text.extend(self.0.iter().map(|routine| format!("{};\n", routine.signature)));
        text.extend(self.0.iter().map(|routine| routine.print_with(locals())));
        text
    }

    /// Drops whole exported functions only, so a correct library stays correct.
    pub fn with_fewest_functions(mut self, still_fails: impl Fn(&Self) -> bool) -> Self {
        let names: Vec<_> = self.exported().map(|routine| routine.name().to_owned()).collect();
        for name in names.iter().rev() {
            let others = self.exported().filter(|routine| routine.name() != name).cloned().collect();
            let smaller = Self(with_callees(others, &self.0));
            if !smaller.0.is_empty() && still_fails(&smaller) {
                self = smaller;
            }
        }
        self
    }

    pub fn shrunk(self, still_fails: impl Fn(&Self) -> bool) -> Self {
        shrink(self.with_fewest_functions(&still_fails), &still_fails).with_fewest_functions(&still_fails)
    }
}

impl Shrinkable for Library {
    fn routines(&self) -> &[Routine] {
        &self.0
    }

    fn of_routines(routines: Vec<Routine>) -> Self {
        Self(with_callees(
            routines.iter().filter(|routine| is_exported(routine)).cloned().collect(),
            &routines,
        ))
    }
}

fn locals() -> impl Iterator<Item = (&'static str, String)> {
    let types: [(&str, &[&str]); 4] =
        [("node *", &NODES), ("list *", &HEADERS), ("item *", &ITEMS), ("node **", &["l"])];
    types
        .into_iter()
        .flat_map(|(of, names)| names.iter().map(move |name| (*name, format!("struct {of}{name} = 0;"))))
}
