//! What each function of ISO C, POSIX and glibc does to memory.
//!
//! A function whose result the vocabulary cannot tell (`getcwd`, `realpath`, `mmap`) is left out, and
//! so counts as external. `errno` is per thread, and setting it is not listed as hidden state.

mod control;
mod math;
mod posix;
mod stdio;
mod stdlib;
mod string;
mod words;

use super::model::{Control, Model, Returns};

pub(crate) fn model(name: &str) -> Option<Model> {
    let name = standard_name(name);
    [stdlib::model, string::model, stdio::model, math::model, posix::model].iter().find_map(|find| find(name))
}

pub(crate) fn control(name: &str) -> Option<Control> {
    control::control(standard_name(name))
}

/// The least and greatest result with which a function has filled its `Param::Allocates`. With any other,
/// there is no block. One that returns a count fails with -1, and the others with anything but 0.
pub(crate) fn succeeds_with(name: &str) -> (i64, i64) {
    match model(name).map(|model| model.result) {
        Some(Returns::Count(..)) => (0, words::INT_MAX),
        _ => (0, 0),
    }
}

/// Undoes the renaming that compilers and glibc's headers do for built-in functions, language versions,
/// fortification, large files and unlocked I/O.
fn standard_name(name: &str) -> &str {
    let prefixes = ["__builtin_", "__isoc99_", "__isoc23_"];
    let name = prefixes.iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(name);
    match name {
        "fopen64" | "freopen64" | "tmpfile64" | "fseeko64" | "ftello64" | "open64" | "openat64"
        | "creat64" | "lseek64" | "pread64" | "pwrite64" | "stat64" | "fstat64" | "lstat64" | "readdir64"
        | "scandir64" | "mkstemp64" | "ftruncate64" | "truncate64" => &name[..name.len() - "64".len()],
        // These only append the size of the destination to the arguments.
        "__memcpy_chk"
        | "__memmove_chk"
        | "__mempcpy_chk"
        | "__memset_chk"
        | "__explicit_bzero_chk"
        | "__strcpy_chk"
        | "__stpcpy_chk"
        | "__strncpy_chk"
        | "__stpncpy_chk"
        | "__strcat_chk"
        | "__strncat_chk"
        | "__strlcpy_chk"
        | "__strlcat_chk"
        | "__read_chk"
        | "__pread_chk"
        | "__readlink_chk"
        | "__gethostname_chk"
        | "__poll_chk" => &name["__".len()..name.len() - "_chk".len()],
        _ => name.strip_suffix("_unlocked").filter(|plain| stdio::model(plain).is_some()).unwrap_or(name),
    }
}

#[cfg(test)]
mod tests {
    use super::super::model::*;
    use super::{control, model, succeeds_with};

    /// Every quoted word of the tables that names a function.
    fn names() -> Vec<&'static str> {
        let tables = [
            include_str!("math.rs"),
            include_str!("posix.rs"),
            include_str!("stdio.rs"),
            include_str!("stdlib.rs"),
            include_str!("string.rs"),
        ];
        let quoted = tables.into_iter().flat_map(|table| table.split('"').skip(1).step_by(2));
        quoted.filter(|word| model(word).is_some()).collect()
    }

    fn extent_fits(extent: Extent, params: &[Param]) -> bool {
        let is_number = |index: usize| params.get(index) == Some(&Param::Value);
        match extent {
            Extent::Argument(size) | Extent::UpTo(size) => is_number(size),
            Extent::Product(count, size) => is_number(count) && is_number(size),
            Extent::StringOf(text) => matches!(params.get(text), Some(Param::Reads(..))),
            Extent::Unknown | Extent::Rest | Extent::Bytes(_) => true,
        }
    }

    #[test]
    fn every_entry_refers_to_arguments_of_the_right_kind() {
        let names = names();
        assert!(names.len() > 400, "only {} names", names.len());
        for name in names {
            let Model { params, result, .. } = model(name).unwrap();
            let is_memory = |index: usize| params.get(index).is_some_and(|param| *param != Param::Value);
            let params_fit = params.iter().all(|param| match *param {
                Param::Reads(extent, _) | Param::Writes(extent, _) => extent_fits(extent, params),
                Param::Fills { byte, extent } => {
                    byte.is_none_or(|byte| params[byte] == Param::Value) && extent_fits(extent, params)
                }
                Param::CopiesFrom { source, extent } => is_memory(source) && extent_fits(extent, params),
                Param::ReceivesPointerInto(source) => is_memory(source),
                Param::Receives(text) => text.room().is_none_or(|room| params[room] == Param::Value),
                Param::Format | Param::ScanFormat => params.last() == Some(param),
                Param::Value
                | Param::Handle(_)
                | Param::Closes
                | Param::Printed
                | Param::Permutes { .. }
                | Param::Frees
                | Param::Allocates
                | Param::RenewsLine
                | Param::Keeps => true,
            });
            let result_fits = match result {
                Returns::Input(least, greatest) | Returns::Computed(least, greatest) => least <= greatest,
                Returns::Count(_, Limit::Argument(index)) => params[index] == Param::Value,
                Returns::Letter { .. } => is_memory(0),
                Returns::LengthOf(index)
                | Returns::Count(_, Limit::LengthOf(index))
                | Returns::Argument(index)
                | Returns::ArgumentOrNull(index)
                | Returns::PointerInto(index, _) => is_memory(index),
                Returns::Allocation { size, .. }
                | Returns::Reallocation(size)
                | Returns::StackBlock(size) => extent_fits(size, params),
                Returns::Nothing
                | Returns::Count(..)
                | Returns::Choice
                | Returns::Order
                | Returns::Never
                | Returns::Borrowed(_)
                | Returns::Foreign(_)
                | Returns::Unsupported(_) => true,
            };
            assert!(params_fit && result_fits, "{name}");
        }
    }

    #[test]
    fn aliases_share_the_standard_entry() {
        let aliases = [
            ("__isoc99_sscanf", "sscanf"),
            ("__isoc23_strtol", "strtol"),
            ("__builtin___memcpy_chk", "memcpy"),
            ("__builtin_alloca", "alloca"),
            ("fopen64", "fopen"),
            ("getc_unlocked", "getc"),
            ("sqrtf", "sqrt"),
            ("modff", "modf"),
            ("ceill", "ceil"),
        ];
        for (alias, name) in aliases {
            assert_eq!(format!("{:?}", model(alias).unwrap()), format!("{:?}", model(name).unwrap()));
        }
    }

    #[test]
    fn a_block_is_handed_out_only_on_success() {
        let counting = ["asprintf", "vasprintf", "__asprintf_chk", "scandir", "scandir64"];
        let others = ["posix_memalign", "getaddrinfo", "getifaddrs"];
        for name in counting.into_iter().chain(others) {
            assert!(model(name).unwrap().params.contains(&Param::Allocates), "{name}");
            let most = if counting.contains(&name) { i32::MAX.into() } else { 0 };
            assert_eq!(succeeds_with(name), (0, most), "{name}");
        }
    }

    #[test]
    fn jumps_and_threads_are_known_by_their_aliases_too() {
        assert_eq!(control("__sigsetjmp"), Some(Control::SetJump));
        assert_eq!(control("__builtin_longjmp"), Some(Control::LongJump));
        assert_eq!(control("thrd_create"), Some(Control::StartsThread { function: 1, argument: 2 }));
        assert_eq!(control("pthread_join"), None);
    }

    #[test]
    fn lookalikes_are_not_library_functions() {
        for name in ["freel", "malloc64", "free_unlocked", "list_free", "__free_chk", ""] {
            assert!(model(name).is_none(), "{name}");
        }
    }
}
