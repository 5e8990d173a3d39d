//! `<stdlib.h>`, and the small headers of ISO C: assert, errno, locale, setjmp, signal and time.

use super::words::*;
use crate::ir::{CHOICE, PERMUTE};

const GENERATOR: &str = "the random number generator";
const ENVIRONMENT: &str = "the environment";
const LOCALE: &str = "the locale";
const CLOCK: &str = "the clock";
const CALENDAR: &str = "the C library's calendar buffer";
const MULTIBYTE: &str = "the multibyte conversion state";
const END: Param = Param::ReceivesPointerInto(0);

pub(super) fn model(name: &str) -> Option<Model> {
    allocation(name).or_else(|| process(name)).or_else(|| numbers(name)).or_else(|| time(name))
}

fn allocation(name: &str) -> Option<Model> {
    let fresh = |size| Returns::Allocation { size, contents: Contents::Uninitialised };
    Some(match name {
        "malloc" | "valloc" => pure(&[Value], fresh(Argument(0))),
        "aligned_alloc" | "memalign" => pure(&[Value, Value], fresh(Argument(1))),
        "calloc" => {
            pure(&[Value, Value], Returns::Allocation { size: Product(0, 1), contents: Contents::Zero })
        }
        "realloc" => pure(&[Value, Value], Returns::Reallocation(Argument(1))),
        "reallocarray" => pure(&[Value, Value, Value], Returns::Reallocation(Product(1, 2))),
        "alloca" => pure(&[Value], Returns::StackBlock(Argument(0))),
        "posix_memalign" => pure(&[Allocates, Value, Value], NATURAL),
        "free" => pure(&[Frees], Nothing),
        "free_sized" => pure(&[Frees, Value], Nothing),
        "free_aligned_sized" => pure(&[Frees, Value, Value], Nothing),
        "malloc_usable_size" => pure(&[OPTIONAL_IN], SIZE),
        _ => return None,
    })
}

fn process(name: &str) -> Option<Model> {
    Some(match name {
        "abort" | "__stack_chk_fail" | "__chk_fail" => io(&[], Never),
        "exit" | "_Exit" | "_exit" | "quick_exit" => io(&[Value], Never),
        // The arguments are literals that `assert` supplies.
        "__assert_fail" | "__assert_perror_fail" | "__assert" | "__assert_rtn" | "__assert_func" => {
            io(&[], Never)
        }
        "atexit" | "at_quick_exit" => using("the exit handlers", &[Keeps], INT),
        "system" => io(&[Reads(StringOf(0), Allowed)], INT),
        "getenv" | "secure_getenv" => using(ENVIRONMENT, &[TEXT_0], Borrowed(Allowed)),
        "setenv" => using(ENVIRONMENT, &[TEXT_0, TEXT_1, Value], STATUS),
        "unsetenv" => using(ENVIRONMENT, &[TEXT_0], STATUS),
        "putenv" => using(ENVIRONMENT, &[Keeps], INT),
        "mkstemp" => io(&[OUT], COUNT),
        "mkdtemp" => io(&[OUT], PointerInto(0, Allowed)),
        "__errno_location" | "__error" => using("errno", &[], Borrowed(Forbidden)),
        "setlocale" => using(LOCALE, &[Value, Reads(StringOf(1), Allowed)], Borrowed(Allowed)),
        "localeconv" => using(LOCALE, &[], Borrowed(Forbidden)),
        "nl_langinfo" => using(LOCALE, &[Value], Borrowed(Forbidden)),
        "setjmp" | "_setjmp" | "sigsetjmp" | "__sigsetjmp" => unsupported("setjmp"),
        "longjmp" | "_longjmp" | "siglongjmp" | "__longjmp_chk" => unsupported("longjmp"),
        "getcontext" | "setcontext" | "makecontext" | "swapcontext" => unsupported("a switch of context"),
        "signal" | "__sysv_signal" => io(&[Value, Keeps], Borrowed(Allowed)),
        "raise" => unsupported("a signal"),
        _ => return None,
    })
}

fn is_integer_type(name: &str) -> bool {
    matches!(name, "bool" | "unsigned" | "size_t")
        || matches!(name.trim_start_matches('u'), "char" | "short" | "int" | "long" | "longlong")
}

fn numbers(name: &str) -> Option<Model> {
    Some(match name {
        "rand" | "random" | "lrand48" => using(GENERATOR, &[], Input(0, INT_MAX)),
        // The inputs of verification tasks: by that convention, each value of the type can occur.
        _ if name.strip_prefix("__VERIFIER_nondet_").is_some_and(is_integer_type) => {
            using(GENERATOR, &[], Input(i64::MIN, i64::MAX))
        }
        "mrand48" => using(GENERATOR, &[], Input(i32::MIN.into(), INT_MAX)),
        "arc4random" => using(GENERATOR, &[], Input(0, u32::MAX.into())),
        "drand48" => using(GENERATOR, &[], NUMBER),
        "srand" | "srandom" | "srand48" => using(GENERATOR, &[Value], Nothing),
        "rand_r" | "nrand48" => pure(&[OUT], NATURAL),
        "erand48" | "jrand48" => pure(&[OUT], NUMBER),
        "abs" => pure(&[Value], NATURAL),
        "labs" | "llabs" | "imaxabs" => pure(&[Value], Computed(0, i64::MAX)),
        "atoi" => pure(&[TEXT_0], INT),
        "atol" | "atoll" | "atof" => pure(&[TEXT_0], NUMBER),
        "strtol" | "strtoll" | "strtoul" | "strtoull" | "strtoimax" | "strtoumax" => {
            pure(&[TEXT_0, END, Value], NUMBER)
        }
        "strtod" | "strtof" | "strtold" => pure(&[TEXT_0, END], NUMBER),
        CHOICE => pure(&[], Returns::Choice),
        PERMUTE => pure(&[Param::Permutes { count: 1, stride: 2 }, Value, Value], Nothing),
        // Only where it was not lowered to the two above.
        "qsort" => pure(&[Keeps, Value, Value, Keeps], Nothing),
        "qsort_r" => pure(&[Keeps, Value, Value, Keeps, Keeps], Nothing),
        "bsearch" => pure(&[Keeps, Keeps, Value, Value, Keeps], PointerInto(1, Allowed)),
        "mblen" => using(MULTIBYTE, &[Reads(UpTo(1), Allowed), Value], LENGTH),
        "mbtowc" => using(MULTIBYTE, &[OPTIONAL_OUT, Reads(UpTo(2), Allowed), Value], LENGTH),
        "wctomb" => using(MULTIBYTE, &[OPTIONAL_OUT, Value], LENGTH),
        "mbstowcs" => pure(&[Writes(Rest, Allowed), TEXT_1, Value], NUMBER),
        "wcstombs" => pure(&[Writes(UpTo(2), Allowed), MANY_IN, Value], NUMBER),
        "__ctype_get_mb_cur_max" => pure(&[], Computed(1, 16)),
        _ => return None,
    })
}

fn time(name: &str) -> Option<Model> {
    Some(match name {
        "time" => using(CLOCK, &[OPTIONAL_OUT], LONG_COUNT),
        "clock" => using(CLOCK, &[], LONG_COUNT),
        "timespec_get" => using(CLOCK, &[OUT, Value], NATURAL),
        "clock_gettime" => using(CLOCK, &[Value, OUT], STATUS),
        "clock_getres" => pure(&[Value, OPTIONAL_OUT], STATUS),
        "gettimeofday" => using(CLOCK, &[OPTIONAL_OUT, OPTIONAL_OUT], STATUS),
        "times" => using(CLOCK, &[OPTIONAL_OUT], NUMBER),
        "difftime" => pure(&[Value, Value], NUMBER),
        "gmtime" | "localtime" | "asctime" | "ctime" => using(CALENDAR, &[IN], Borrowed(Allowed)),
        // These store a pointer to the zone's name in the `struct tm`.
        "gmtime_r" | "localtime_r" => pure(&[IN, Keeps], PointerInto(1, Allowed)),
        "mktime" | "timegm" => pure(&[Keeps], NUMBER),
        "asctime_r" | "ctime_r" => pure(&[IN, OUT], PointerInto(1, Allowed)),
        "strftime" => pure(&[Writes(UpTo(1), Forbidden), Value, TEXT_2, IN], SIZE),
        "tzset" => using(CALENDAR, &[], Nothing),
        "nanosleep" => io(&[IN, OPTIONAL_OUT], STATUS),
        _ => return None,
    })
}
