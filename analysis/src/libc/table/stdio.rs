//! `<stdio.h>`, `<err.h>` and `syslog`.

use super::words::*;

const CHARACTER: Returns = Input(-1, 255);
const ASSIGNED: Returns = Count(-1, Limit::Assignments);
const OPENED: Returns = Borrowed(Allowed);
const BUFFER: Param = Receives(Text::Formatted { room: None });
const BOUNDED_BUFFER: Param = Receives(Text::Formatted { room: Some(1) });

pub(super) fn model(name: &str) -> Option<Model> {
    formatted(name).or_else(|| fortified(name)).or_else(|| streams(name))
}

fn formatted(name: &str) -> Option<Model> {
    let scanning = |model| Model { rest: Keeps, ..model };
    Some(match name {
        "printf" => io(&[Format], COUNT),
        "fprintf" => io(&[STREAM, Format], COUNT),
        "dprintf" => io(&[Value, Format], COUNT),
        "sprintf" => pure(&[BUFFER, Format], LENGTH),
        "snprintf" => pure(&[BOUNDED_BUFFER, Value, Format], LENGTH),
        "asprintf" => pure(&[Allocates, Format], LENGTH),
        "vprintf" => io(&[TEXT_0, Printed], COUNT),
        "vfprintf" => io(&[STREAM, TEXT_1, Printed], COUNT),
        "vscanf" => io(&[TEXT_0, Keeps], LENGTH),
        "vfscanf" => io(&[STREAM, TEXT_1, Keeps], LENGTH),
        "vdprintf" => io(&[Value, TEXT_1, Printed], COUNT),
        "vsprintf" => pure(&[BUFFER, TEXT_1, Printed], LENGTH),
        "vsnprintf" => pure(&[BOUNDED_BUFFER, Value, TEXT_2, Printed], LENGTH),
        "vasprintf" => pure(&[Allocates, TEXT_1, Printed], LENGTH),
        "vsscanf" => pure(&[TEXT_0, TEXT_1, Keeps], LENGTH),
        "scanf" => scanning(io(&[ScanFormat], ASSIGNED)),
        "fscanf" => scanning(io(&[STREAM, ScanFormat], ASSIGNED)),
        "sscanf" => scanning(pure(&[TEXT_0, ScanFormat], ASSIGNED)),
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
        "__sprintf_chk" => pure(&[BUFFER, Value, Value, Format], LENGTH),
        "__snprintf_chk" => pure(&[BOUNDED_BUFFER, Value, Value, Value, Format], LENGTH),
        "__asprintf_chk" => pure(&[Allocates, Value, Format], LENGTH),
        "__vasprintf_chk" => pure(&[Allocates, Value, TEXT_2, Printed], LENGTH),
        "__syslog_chk" => io(&[Value, Value, Format], Nothing),
        "__vprintf_chk" => io(&[Value, TEXT_1, Printed], COUNT),
        "__vfprintf_chk" => io(&[STREAM, Value, TEXT_2, Printed], COUNT),
        "__vsprintf_chk" => pure(&[BUFFER, Value, Value, IN, Printed], LENGTH),
        "__vsnprintf_chk" => pure(&[BOUNDED_BUFFER, Value, Value, Value, IN, Printed], LENGTH),
        "__fgets_chk" => {
            io(&[Receives(Text::Line { room: 2 }), Value, Value, STREAM], Returns::ArgumentOrNull(0))
        }
        "__fread_chk" => {
            io(&[Writes(Product(2, 3), Forbidden), Value, Value, Value, STREAM], Count(0, Limit::Argument(3)))
        }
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
        "fread" => {
            io(&[Writes(Product(1, 2), Forbidden), Value, Value, STREAM], Count(0, Limit::Argument(2)))
        }
        "fwrite" => {
            io(&[Reads(Product(1, 2), Forbidden), Value, Value, STREAM], Count(0, Limit::Argument(2)))
        }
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
