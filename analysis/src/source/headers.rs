//! Where system headers are, and the stand-ins for those that a machine lacks.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

/// A folder that exists only here, searched after all others.
pub(super) const STAND_IN_FOLDER: &str = "<libc>";

/// Another, searched before the system's. Its `assert` does not mention `__LINE__`, so a function
/// stays the same when lines are added above it.
pub(super) const OVERRIDE_FOLDER: &str = "<heapshape>";

/// Read before every unit.
pub(super) const BUILTINS: &str = include_str!("headers/builtins.h");

pub(super) fn is_built_in(path: &Path) -> bool {
    path.starts_with(STAND_IN_FOLDER) || path.starts_with(OVERRIDE_FOLDER)
}

pub(super) fn stand_in(path: &Path) -> Option<&'static str> {
    match path.strip_prefix(OVERRIDE_FOLDER).ok().and_then(Path::to_str) {
        Some("assert.h") => return Some(include_str!("headers/assert.h")),
        Some("limits.h") => return Some(include_str!("headers/limits.h")),
        _ => {}
    }
    let header = path.strip_prefix(STAND_IN_FOLDER).ok()?.to_str()?.replace('\\', "/");
    Some(match header.as_str() {
        "stdlib.h" | "stdio.h" | "string.h" | "strings.h" | "errno.h" | "ctype.h" | "math.h" | "time.h"
        | "unistd.h" | "alloca.h" | "malloc.h" | "memory.h" | "inttypes.h" | "sys/types.h" => {
            include_str!("headers/libc.h")
        }
        // The one file that glibc's 64-bit headers lack for `-m32`; it declares nothing.
        "gnu/stubs-32.h" => "",
        _ => return None,
    })
}

/// The folders that `cc` searches, or the usual ones where there is no `cc`.
pub(super) static SYSTEM_FOLDERS: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    ask_compiler().unwrap_or_else(|| {
        let multiarch = format!("/usr/include/{}-linux-gnu", std::env::consts::ARCH);
        let usual = ["/usr/local/include", &multiarch, "/usr/include"];
        usual.into_iter().map(PathBuf::from).filter(|folder| folder.is_dir()).collect()
    })
});

fn ask_compiler() -> Option<Vec<PathBuf>> {
    // A relative entry of PATH would find a program inside the project.
    let compiler = std::env::split_paths(&std::env::var_os("PATH")?)
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join("cc").with_extension(std::env::consts::EXE_EXTENSION))
        .find(|compiler| compiler.is_file())?;
    let mut command = Command::new(compiler);
    let output =
        command.args(["-E", "-v", "-xc", "-"]).env("LC_ALL", "C").stdin(Stdio::null()).output().ok()?;
    let log = String::from_utf8_lossy(&output.stderr);
    let list = log.split_once("#include <...> search starts here:")?.1.split_once("End of search list.")?.0;
    Some(list.lines().map(|line| PathBuf::from(line.trim())).filter(|folder| folder.is_dir()).collect())
}
