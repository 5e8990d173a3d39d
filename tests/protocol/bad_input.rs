//! Seeded fuzzing of the files that describe a project. `HEAPSHAPE_FUZZ_ROUNDS` makes it longer.

use fastrand::Rng;

use crate::project::{Project, items};

const COMMANDS: &str = r#"[
 {"directory": ".", "file": "a.c", "command": "cc -I 'in c' -DN=\"1 2\" @more.rsp -Wp,-DM,-UN -o a.o -c a.c"},
 {"directory": "C:\\src", "file": "b.c", "command": "cl.exe /I\"C:\\a b\\\\\" /DN=\\\"é\\\" /FIb.h /std:c11 b.c"},
 {"directory": "build/..", "file": "./a.c", "arguments": ["gcc", "-isystem", "x", "-include", "b.h", "-m32"]}
]"#;
const RESPONSE_FILE: &str = "-DFROM_FILE='a b'\r\n-iquote \"x y\"\n-std=c99\n";
const FLAGS: &str = "-I include\n-DN=3\n-isystem\nsystem\n-std=gnu11\n@more.rsp\n";
const SETTINGS: &str = r#"disable = ["cycle"]
enable = ["unchecked-alloc"]
possible = true
exclude = ["vendor/", "**/*.gen.c", "{x,y}/[a-z]?.c"]
flags = ["-I", "include", "-DN=3", "@more.rsp"]
allocators = ["take"]
budget = 200
analyse = "save"
"#;
const PIECES: &[&str] = &[
    "\"",
    "'",
    "\\",
    "\\\\",
    "\\\"",
    " ",
    "\n",
    "\r",
    "\0",
    "é",
    "\u{feff}",
    "[",
    "]",
    "{",
    "}",
    ",",
    "=",
    "-",
    "*",
    "/",
    "..",
    "@",
    "@more.rsp ",
    " -I",
    " -D",
    " -include ",
    "null",
    "99999999999999999999",
    "\\u0000",
    "\\ud800",
];

fn mutate(text: &str, random: &mut Rng) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..8));
        let replacement = match random.u8(..8) {
            0 => Vec::new(),
            1 => vec![random.u8(..)],
            2 => bytes[start..end].repeat(random.usize(2..200)),
            _ => [random.choice(PIECES).unwrap().as_bytes(), &bytes[start..end]].concat(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

/// Every mutant is either used or refused with a message that names `blamed`.
fn fuzz(files: &[(&str, &str)], blamed: &str) {
    let rounds = std::env::var("HEAPSHAPE_FUZZ_ROUNDS").map_or(100, |rounds| rounds.parse().unwrap());
    let project = Project::new(&[("a.c", "int one(void) { return 1; }\n"), ("more.rsp", RESPONSE_FILE)]);
    let mut statuses = Vec::new();
    for seed in 0..rounds {
        let mut random = Rng::with_seed(seed);
        files.iter().for_each(|(name, text)| project.write(name, text));
        let (name, text) = random.choice(files).unwrap();
        let mutant = mutate(text, &mut random);
        project.write(name, &mutant);
        let run = project.run(&["check", "--format", "json", "a.c"]);
        let context = format!("seed {seed}, {name}:\n{}\n{}", String::from_utf8_lossy(&mutant), run.stderr);
        assert!(!run.stderr.contains("panicked"), "{context}");
        match run.status {
            0 => assert_eq!(items(&run.json()["files"]).len(), 1, "{context}"),
            2 => assert!(run.stderr.contains(blamed), "{context}"),
            other => panic!("status {other}, {context}"),
        }
        statuses.push(run.status);
    }
    assert!(statuses.contains(&0) && statuses.contains(&2), "the mutants are too mild or too wild");
}

#[test]
fn mutated_compile_commands() {
    fuzz(&[("compile_commands.json", COMMANDS), ("more.rsp", RESPONSE_FILE)], "compile_commands.json");
}

#[test]
fn mutated_compile_flags() {
    fuzz(&[("compile_flags.txt", FLAGS)], "compile_flags.txt");
}

#[test]
fn mutated_settings() {
    fuzz(&[("heapshape.toml", SETTINGS)], "heapshape.toml");
}

#[test]
fn a_response_file_that_names_itself_is_refused() {
    let run =
        Project::new(&[("a.c", ""), ("self.rsp", "@self.rsp")]).run(&["check", "a.c", "--", "@self.rsp"]);
    assert_eq!(run.status, 2);
    assert!(run.stderr.contains("self.rsp"), "{}", run.stderr);
}
