//! `<string.h>`, `<strings.h>`, `<ctype.h>`, and their wide counterparts.

use super::words::*;

const COPY_OF_1: Param = Param::CopiesFrom { source: 1, extent: Argument(2) };
/// Exactly, or at most, as many bytes as the third argument says.
const BYTES: Param = Reads(Argument(2), Forbidden);
const PREFIX: Param = Reads(UpTo(2), Forbidden);
const COPIED: Param = Receives(Text::Copied { source: 1, room: None });
const FOUND: Returns = PointerInto(0, Allowed);
const END: Returns = PointerInto(0, Forbidden);

pub(super) fn model(name: &str) -> Option<Model> {
    bytes(name).or_else(|| strings(name)).or_else(|| characters(name))
}

fn bytes(name: &str) -> Option<Model> {
    Some(match name {
        "memcpy" | "memmove" => pure(&[COPY_OF_1, BYTES, Value], FIRST_ARGUMENT),
        "mempcpy" => pure(&[COPY_OF_1, BYTES, Value], END),
        "bcopy" => pure(&[BYTES, Param::CopiesFrom { source: 0, extent: Argument(2) }, Value], Nothing),
        "memccpy" => pure(&[Writes(UpTo(3), Forbidden), Reads(UpTo(3), Forbidden), Value, Value], FOUND),
        "memset" | "memset_explicit" => {
            pure(&[Param::Fills { byte: Some(1), extent: Argument(2) }, Value, Value], FIRST_ARGUMENT)
        }
        "bzero" | "explicit_bzero" => {
            pure(&[Param::Fills { byte: None, extent: Argument(1) }, Value], Nothing)
        }
        "memcmp" | "bcmp" => pure(&[BYTES, BYTES, Value], INT),
        "memchr" => pure(&[PREFIX, Value, Value], FOUND),
        "memrchr" => pure(&[BYTES, Value, Value], FOUND),
        "memmem" => pure(&[Reads(UpTo(1), Forbidden), Value, Reads(UpTo(3), Forbidden), Value], FOUND),
        _ => return None,
    })
}

fn strings(name: &str) -> Option<Model> {
    let copy = |size| Returns::Allocation { size, contents: Contents::Data };
    Some(match name {
        "strlen" => pure(&[TEXT_0], Returns::LengthOf(0)),
        "strnlen" => pure(&[Reads(UpTo(1), Forbidden), Value], Count(0, Limit::Argument(1))),
        "strcpy" => pure(&[COPIED, TEXT_1], FIRST_ARGUMENT),
        "stpcpy" => pure(&[COPIED, TEXT_1], END),
        "strncpy" => pure(&[Receives(Text::Padded { source: 1, room: 2 }), PREFIX, Value], FIRST_ARGUMENT),
        "stpncpy" => pure(&[Receives(Text::Padded { source: 1, room: 2 }), PREFIX, Value], END),
        "strcat" => pure(&[Receives(Text::Appended { source: 1, most: None }), TEXT_1], FIRST_ARGUMENT),
        "strncat" => {
            pure(&[Receives(Text::Appended { source: 1, most: Some(2) }), PREFIX, Value], FIRST_ARGUMENT)
        }
        "strlcpy" => pure(&[Receives(Text::Copied { source: 1, room: Some(2) }), TEXT_1, Value], SIZE),
        "strlcat" | "strxfrm" => pure(&[Writes(UpTo(2), Allowed), TEXT_1, Value], SIZE),
        "strdup" | "__strdup" => pure(&[TEXT_0], copy(StringOf(0))),
        "strndup" | "__strndup" => pure(&[Reads(UpTo(1), Forbidden), Value], copy(Unknown)),
        "strcmp" => pure(&[TEXT_0, TEXT_1], Returns::Order),
        "strcasecmp" | "strcoll" | "strverscmp" => pure(&[TEXT_0, TEXT_1], INT),
        "strncmp" | "strncasecmp" => pure(&[PREFIX, PREFIX, Value], INT),
        "strchr" | "index" => pure(&[TEXT_0, Value], Returns::Letter { last: false }),
        "strrchr" | "rindex" => pure(&[TEXT_0, Value], Returns::Letter { last: true }),
        "strchrnul" => pure(&[TEXT_0, Value], END),
        "strstr" | "strcasestr" | "strpbrk" => pure(&[TEXT_0, TEXT_1], FOUND),
        "strspn" | "strcspn" => pure(&[TEXT_0, TEXT_1], Count(0, Limit::LengthOf(0))),
        "strtok" => using("the position of strtok", &[Keeps, TEXT_1], Borrowed(Allowed)),
        "strtok_r" | "__strtok_r" => pure(&[Keeps, TEXT_1, Keeps], Borrowed(Allowed)),
        "strsep" => pure(&[Keeps, TEXT_1], Borrowed(Allowed)),
        "__xpg_strerror_r" => pure(&[Value, Writes(UpTo(2), Forbidden), Value], INT),
        "strerror" | "strsignal" => using("the C library's message buffer", &[Value], Borrowed(Forbidden)),
        "wcslen" => pure(&[MANY_IN], SIZE),
        "wcscmp" | "wcscoll" => pure(&[MANY_IN, MANY_IN], INT),
        "wcsncmp" | "wmemcmp" => pure(&[MANY_IN, MANY_IN, Value], INT),
        "wcscpy" | "wcscat" => pure(&[MANY_OUT, MANY_IN], FIRST_ARGUMENT),
        "wcsncpy" | "wcsncat" | "wmemcpy" | "wmemmove" => pure(&[MANY_OUT, MANY_IN, Value], FIRST_ARGUMENT),
        "wmemset" => pure(&[MANY_OUT, Value, Value], FIRST_ARGUMENT),
        "wcschr" | "wcsrchr" => pure(&[MANY_IN, Value], FOUND),
        "wcsstr" | "wcspbrk" => pure(&[MANY_IN, MANY_IN], FOUND),
        "wcsspn" | "wcscspn" => pure(&[MANY_IN, MANY_IN], SIZE),
        "wcsdup" => pure(&[MANY_IN], copy(Unknown)),
        _ => return None,
    })
}

fn characters(name: &str) -> Option<Model> {
    Some(match name {
        "isalnum" | "isalpha" | "isascii" | "isblank" | "iscntrl" | "isdigit" | "isgraph" | "islower"
        | "isprint" | "ispunct" | "isspace" | "isupper" | "isxdigit" | "iswalnum" | "iswalpha"
        | "iswblank" | "iswcntrl" | "iswdigit" | "iswgraph" | "iswlower" | "iswprint" | "iswpunct"
        | "iswspace" | "iswupper" | "iswxdigit" => pure(&[Value], NATURAL),
        "tolower" | "toupper" => pure(&[Value], INT),
        "towlower" | "towupper" => pure(&[Value], NUMBER),
        "toascii" => pure(&[Value], Computed(0, 127)),
        // Each points at a pointer to a constant table, which glibc's macros index from -128 to 255.
        "__ctype_b_loc" | "__ctype_tolower_loc" | "__ctype_toupper_loc" => pure(&[], Borrowed(Forbidden)),
        _ => return None,
    })
}
