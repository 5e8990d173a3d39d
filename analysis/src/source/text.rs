//! Reading files as people save them, and turning away what is not C.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, SHIFT_JIS, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::db::{Contents, Db};

const MAX_FILE_BYTES: u64 = 16 << 20;

/// The text of a C file, or a sentence on why there is none.
pub(crate) fn text(db: &dyn Db, path: &Path) -> Result<Arc<str>, String> {
    let reason = match db.contents(path) {
        Contents::Text(text) if is_cpp(path, text) => "is C++, and heapshape analyses only C",
        Contents::Text(text) => return Ok(Arc::clone(text)),
        Contents::Missing => "does not exist",
        Contents::Unreadable(reason) => reason,
    };
    Err(format!("{} {reason}", path.display()))
}

pub(crate) fn read_file(path: &Path) -> Contents {
    let bytes = std::fs::metadata(path).and_then(|metadata| {
        Ok(if metadata.is_dir() {
            Err(Contents::Missing)
        } else if !metadata.is_file() {
            // Opening a pipe would block, and a device may never end.
            Err(Contents::Unreadable("is a device or a pipe, not a file".into()))
        } else if metadata.len() > MAX_FILE_BYTES {
            Err(too_large())
        } else if metadata.len() == 0 {
            // Kernel files give this size, and reading one may block too.
            Ok(Vec::new())
        } else {
            Ok(std::fs::read(path)?)
        })
    });
    match bytes {
        Ok(Ok(bytes)) => checked(&decode(bytes)),
        Ok(Err(contents)) => contents,
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Contents::Missing
        }
        Err(error) => Contents::Unreadable(format!("cannot be read: {error}")),
    }
}

pub(crate) fn buffer_contents(text: &str) -> Contents {
    if text.len() as u64 > MAX_FILE_BYTES { too_large() } else { checked(text) }
}

fn too_large() -> Contents {
    Contents::Unreadable(format!("is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20))
}

fn checked(text: &str) -> Contents {
    // Compilers skip a stray zero byte, so one alone does not make a file binary.
    let sample = &text.as_bytes()[..text.len().min(4096)];
    let controls = sample.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
    if controls > 1 && controls * 50 > sample.len() {
        return Contents::Unreadable("is a binary file, not C source".into());
    }
    Contents::Text(text.strip_prefix('\u{feff}').unwrap_or(text).into())
}

fn decode(bytes: Vec<u8>) -> String {
    let utf32 = |word: fn([u8; 4]) -> u32| {
        let words = bytes.as_chunks::<4>().0.iter();
        words.map(|&bytes| char::from_u32(word(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    if bytes.starts_with(&[0xff, 0xfe, 0, 0]) {
        return utf32(u32::from_le_bytes);
    }
    if bytes.starts_with(&[0, 0, 0xfe, 0xff]) {
        return utf32(u32::from_be_bytes);
    }
    if let Some(encoding) =
        Encoding::for_bom(&bytes).map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(&bytes))
    {
        return encoding.decode(&bytes).0.into_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|error| decode_legacy(error.as_bytes()))
}

/// C is mostly ASCII, so in UTF-16 every second byte is mostly zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes[..bytes.len().min(4096)].as_chunks::<2>().0;
    let mostly = |zero: usize| {
        pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] >= b'\t').count() * 2 > pairs.len()
    };
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(zero, _)| mostly(*zero)).map(|(_, encoding)| encoding)
}

/// Only Shift-JIS changes what a file means, as its second bytes can look like a backslash. Any
/// other code page gives the same program when it is read as Windows-1252.
fn decode_legacy(bytes: &[u8]) -> String {
    if let Some(text) = SHIFT_JIS.decode_without_bom_handling_and_without_replacement(bytes) {
        let has_kana = text.chars().any(|letter| ('\u{3041}'..='\u{30ff}').contains(&letter));
        let hides_backslash =
            bytes.windows(3).any(|bytes| matches!(bytes, [0x81..=0xff, b'\\', b'\n' | b'\r']));
        if has_kana || hides_backslash {
            return text.into_owned();
        }
    }
    WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
}

fn is_cpp(path: &Path, text: &str) -> bool {
    let extension = path.extension().and_then(|extension| extension.to_str());
    if matches!(extension, Some("cc" | "cpp" | "cxx" | "c++" | "hh" | "hpp" | "hxx" | "ii" | "mm")) {
        return true;
    }
    if !text.lines().any(is_cpp_line) {
        return false;
    }
    let mut in_comment = false;
    let mut code = text.lines().filter(|line| {
        let starts_inside = in_comment;
        if line.contains('*') && (line.contains("/*") || line.contains("*/")) {
            in_comment = line.rfind("/*") > line.rfind("*/");
        }
        !starts_inside
    });
    code.any(is_cpp_line) && !text.contains("__cplusplus")
}

fn is_cpp_line(line: &str) -> bool {
    if !line.starts_with(['n', 'c', 'u', 't', '#']) {
        return false;
    }
    let opens =
        |keyword| line.starts_with(keyword) && line.trim_end().ends_with('{') && !line.contains(['(', '=']);
    let library = line.strip_prefix("#include <").and_then(|rest| rest.split('>').next());
    opens("namespace ")
        || opens("class ")
        || ["using namespace ", "template <", "template<"].iter().any(|start| line.starts_with(start))
        || matches!(library, Some("iostream" | "string" | "vector" | "memory" | "map" | "cstdio" | "cstdlib"))
}
