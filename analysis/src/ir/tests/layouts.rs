//! Generated records and constant expressions, checked by the C compiler.

use std::fmt::Write;
use std::process::Command;

use super::*;

const INTEGERS: [(&str, usize); 8] = [
    ("char", 8),
    ("unsigned char", 8),
    ("short", 16),
    ("int", 32),
    ("unsigned", 32),
    ("long", 32),
    ("unsigned long long", 64),
    ("_Bool", 1),
];

fn record(index: usize, random: &mut Rng, questions: &mut Vec<String>) -> String {
    let mut members = String::new();
    for member in 0..1 + random.usize(..6) {
        let (integer, bits) = pick(random, &INTEGERS);
        let attribute =
            pick(random, &["", "", "", "", "", "", "__attribute__((packed))", "__attribute__((aligned(8)))"]);
        let ty = match random.usize(..9) {
            0..=2 => {
                write!(members, "{integer} m{member} : {} {attribute}; ", 1 + random.usize(..bits)).unwrap();
                continue;
            }
            3 => {
                write!(members, "{integer} : {}; ", random.usize(..bits.min(3))).unwrap();
                integer.into()
            }
            4 if index > 0 => format!("t{}", random.usize(..index)),
            5 => pick(random, &["void *", "double", "float", "long double"]).into(),
            _ => integer.to_owned(),
        };
        write!(members, "{ty} m{member}{} {attribute}; ", pick(random, &["", "", "[3]"])).unwrap();
        questions.push(format!("__builtin_offsetof(t{index}, m{member})"));
    }
    questions.extend([format!("sizeof(t{index})"), format!("_Alignof(t{index})")]);
    let (keyword, attribute) = (
        pick(random, &["struct", "struct", "union"]),
        pick(random, &["", "", "", "__attribute__((packed))"]),
    );
    let pack = pick(random, &["", "", "", "", "1", "2", "4"]);
    format!("#pragma pack({pack})\ntypedef {keyword} {attribute} {{ {members}}} t{index};\n")
}

/// No operation here can overflow a signed type or divide by zero.
fn expression(depth: usize, random: &mut Rng) -> String {
    if depth == 0 {
        return pick(
            random,
            &[
                "0",
                "7",
                "-1",
                "255",
                "0x80000000",
                "2147483648",
                "3u",
                "-5L",
                "1ull",
                "'\\xff'",
                "017",
                "(int)2.5",
            ],
        )
        .into();
    }
    let [a, b, c] = [(); 3].map(|()| expression(depth - 1, random));
    match random.usize(..7) {
        0 => format!("({}){a}", pick(random, &INTEGERS).0),
        1 => format!("({a} ? {b} : {c})"),
        2 => format!("{}({a})", pick(random, &["~", "!", "+", "sizeof"])),
        3 => format!("({a} {} 3)", pick(random, &["/", "%", ">>"])),
        4 => format!("((unsigned long long){a} {} {b})", pick(random, &["+", "-", "*"])),
        _ => format!("({a} {} {b})", pick(random, &["<", ">=", "==", "&", "|", "^", "&&", "||"])),
    }
}

#[test]
fn the_compiler_agrees_on_layouts_and_constants() {
    for flags in [&["-m64"], &["-m32"]] {
        let (mut random, mut questions) = (Rng::with_seed(1), Vec::new());
        let mut code: String = (0..400).map(|index| record(index, &mut random, &mut questions)).collect();
        questions.extend((0..1000).map(|_| expression(3, &mut random)));
        let function =
            |(index, question)| format!("unsigned long long q{index}(void) {{ return {question}; }}\n");
        let functions: String = questions.iter().enumerate().map(function).collect();
        let db = Database::with_files(&[(MAIN, &format!("{code}{functions}"))], flags);
        for (question, symbol) in questions.iter().zip(project_functions(&db)) {
            let answer =
                super::function(&db, symbol).unwrap().unwrap_or_else(|why| panic!("{question}: {why}"));
            let Terminator::Return(Some(Operand::Int(answer))) = answer.blocks[0].end else {
                panic!("{question}")
            };
            writeln!(code, "_Static_assert((unsigned long long)({question}) == {answer}ull, \"\");").unwrap();
        }
        let file = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
        std::fs::write(&file, &code).unwrap();
        let output =
            Command::new("cc").args(flags).args(["-w", "-fsyntax-only"]).arg(file.path()).output().unwrap();
        assert!(output.status.success(), "{flags:?}: {}", String::from_utf8_lossy(&output.stderr));
    }
}
