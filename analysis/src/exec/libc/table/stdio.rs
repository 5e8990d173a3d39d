//! `<stdio.h>`, `<err.h>` and `syslog`.

use super::words::*;

const CHARACTER: Returns = Input(-1, 255);
const OPENED: Returns = Borrowed(Allowed);
const BUFFER: Param = Receives(Text::Formatted { room: None });
const BOUNDED_BUFFER: Param = Receives(Text::Formatted { room: Some(1) });

pub(super) fn model(name: &str) -> Option<Model> {
    formatted(name).or_else(|| fortified(name)).or_else(|| streams(name))
}

/// A `va_list` hides which pointers are used, so it escapes.
fn formatted(name: &str) -> Option<Model> {
    let scanning = |model| Model { rest: Keeps, ..model };
    Some(match name {
        "printf" => io(&[Format], COUNT),
        "fprintf" => io(&[STREAM, Format], COUNT),
        "dprintf" => io(&[Value, Format], COUNT),
        "sprintf" => pure(&[BUFFER, Format], COUNT),
        "snprintf" => pure(&[BOUNDED_BUFFER, Value, Format], COUNT),
        "asprintf" => pure(&[Keeps, Format], COUNT),
        "vprintf" | "vscanf" => io(&[TEXT_0, Keeps], COUNT),
        "vfprintf" | "vfscanf" => io(&[STREAM, TEXT_1, Keeps], COUNT),
        "vdprintf" => io(&[Value, TEXT_1, Keeps], COUNT),
        "vsprintf" => pure(&[BUFFER, TEXT_1, Keeps], COUNT),
        "vsnprintf" => pure(&[BOUNDED_BUFFER, Value, TEXT_2, Keeps], COUNT),
        "vasprintf" => pure(&[Keeps, TEXT_1, Keeps], COUNT),
        "vsscanf" => pure(&[TEXT_0, TEXT_1, Keeps], COUNT),
        "scanf" => scanning(io(&[ScanFormat], COUNT)),
        "fscanf" => scanning(io(&[STREAM, ScanFormat], COUNT)),
        "sscanf" => scanning(pure(&[TEXT_0, ScanFormat], COUNT)),
        "perror" => io(&[Reads(StringOf(0), Allowed)], Nothing),
        "syslog" => io(&[Value, Format], Nothing),
        "warn" | "warnx" => io(&[Format], Nothing),
        "err" | "errx" => io(&[Value, Format], Never),
        _ => return None,
    })
}

/// The fortified forms that take a flag, and perhaps the buffer's size, in the middle of their arguments.
fn fortified(name: &str) -> Option<Model> {
    Some(match name {
        "__printf_chk" => io(&[Value, Format], COUNT),
        "__fprintf_chk" => io(&[STREAM, Value, Format], COUNT),
        "__dprintf_chk" => io(&[Value, Value, Format], COUNT),
        "__sprintf_chk" => pure(&[BUFFER, Value, Value, Format], COUNT),
        "__snprintf_chk" => pure(&[BOUNDED_BUFFER, Value, Value, Value, Format], COUNT),
        "__asprintf_chk" => pure(&[Keeps, Value, Format], COUNT),
        "__syslog_chk" => io(&[Value, Value, Format], Nothing),
        "__vprintf_chk" => io(&[Value, TEXT_1, Keeps], COUNT),
        "__vfprintf_chk" => io(&[STREAM, Value, TEXT_2, Keeps], COUNT),
        "__vsprintf_chk" => pure(&[BUFFER, Value, Value, IN, Keeps], COUNT),
        "__vsnprintf_chk" => pure(&[BOUNDED_BUFFER, Value, Value, Value, IN, Keeps], COUNT),
        "__fgets_chk" => {
            io(&[Receives(Text::Line { room: 2 }), Value, Value, STREAM], Returns::ArgumentOrNull(0))
        }
        "__fread_chk" => io(&[Writes(Product(2, 3), Forbidden), Value, Value, Value, STREAM], SIZE),
        _ => return None,
    })
}

fn streams(name: &str) -> Option<Model> {
    Some(match name {
        "fopen" | "popen" => io(&[TEXT_0, TEXT_1], OPENED),
        "fdopen" => io(&[Value, TEXT_1], OPENED),
        "freopen" => io(&[Reads(StringOf(0), Allowed), TEXT_1, STREAM], OPENED),
        "tmpfile" => io(&[], OPENED),
        "fmemopen" => io(&[Keeps, Value, TEXT_2], OPENED),
        "open_memstream" => io(&[Keeps, Keeps], OPENED),
        "fclose" => io(&[Closes], STATUS),
        "pclose" => io(&[Closes], COUNT),
        "fileno" => io(&[STREAM], COUNT),
        "fflush" => io(&[Handle(Allowed)], STATUS),
        "setbuf" => io(&[STREAM, Keeps], Nothing),
        "setvbuf" => io(&[STREAM, Keeps, Value, Value], INT),
        "getchar" => io(&[], CHARACTER),
        "getc" | "fgetc" | "_IO_getc" => io(&[STREAM], CHARACTER),
        "putchar" => io(&[Value], Computed(-1, 255)),
        "putc" | "fputc" | "_IO_putc" | "ungetc" => io(&[Value, STREAM], Computed(-1, 255)),
        "puts" => io(&[TEXT_0], COUNT),
        "fputs" => io(&[TEXT_0, STREAM], COUNT),
        "fgets" => io(&[Receives(Text::Line { room: 1 }), Value, STREAM], Returns::ArgumentOrNull(0)),
        "gets" => io(&[Receives(Text::Word { width: None })], Returns::ArgumentOrNull(0)),
        "getline" => io(&[Param::RenewsLine, OUT, STREAM], LONG_COUNT),
        "getdelim" => io(&[Param::RenewsLine, OUT, Value, STREAM], LONG_COUNT),
        "fread" => io(&[Writes(Product(1, 2), Forbidden), Value, Value, STREAM], SIZE),
        "fwrite" => io(&[Reads(Product(1, 2), Forbidden), Value, Value, STREAM], SIZE),
        "fseek" | "fseeko" => io(&[STREAM, Value, Value], STATUS),
        "ftell" | "ftello" => io(&[STREAM], LONG_COUNT),
        "fgetpos" => io(&[STREAM, OUT], INT),
        "fsetpos" => io(&[STREAM, IN], INT),
        "rewind" | "clearerr" | "setlinebuf" | "flockfile" | "funlockfile" => io(&[STREAM], Nothing),
        "feof" | "ferror" => io(&[STREAM], NATURAL),
        "remove" => io(&[TEXT_0], STATUS),
        "rename" => io(&[TEXT_0, TEXT_1], STATUS),
        _ => return None,
    })
}
