//! Messages on a byte stream. tower-lsp's own reader ends the session at the first bad one.

use std::borrow::Cow;
use std::io::{self, BufRead, Read, Write};

use serde::Serialize;
use serde_json::Value;

const MAX_MESSAGE_BYTES: u64 = 256 << 20;
const MAX_HEADER_BYTES: u64 = 4096;
const LENGTH_HEADER: &str = "content-length:";

/// The next message, or why it is not JSON. `None` at the end of the input.
pub fn read(input: &mut impl BufRead) -> Option<Result<Value, String>> {
    let length = read_headers(input)?;
    let mut body = input.take(length);
    if length > MAX_MESSAGE_BYTES {
        io::copy(&mut body, &mut io::sink()).ok()?;
        return Some(Err(format!("the message is larger than {} MiB", MAX_MESSAGE_BYTES >> 20)));
    }
    let mut bytes = Vec::new();
    body.read_to_end(&mut bytes).ok().filter(|&count| count as u64 == length)?;
    // A buffer may hold what Unicode does not allow. To refuse it would lose the edit.
    let text = String::from_utf8_lossy(&bytes);
    let parsed =
        serde_json::from_str(&text).or_else(|_| serde_json::from_str(&without_lone_surrogates(&text)));
    Some(parsed.map_err(|error| format!("the message is not JSON: {error}")))
}

/// Skips whatever comes before the next usable length.
fn read_headers(input: &mut impl BufRead) -> Option<u64> {
    let mut length = None;
    loop {
        let mut line = Vec::new();
        input.take(MAX_HEADER_BYTES).read_until(b'\n', &mut line).ok().filter(|&count| count > 0)?;
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        if let Some((_, value)) = line.rsplit_once(LENGTH_HEADER) {
            length = value.trim().parse().ok();
        } else if line.trim().is_empty() && length.is_some() {
            return length;
        }
    }
}

/// Puts U+FFFD, which is as wide in UTF-16, for each escaped half of a pair that stands alone.
fn without_lone_surrogates(json: &str) -> Cow<'_, str> {
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let mut mended = Cow::Borrowed(json);
    let mut at = 0;
    while at < json.len() {
        at += match (unit(at), unit(at + 6)) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => 12,
            (Some(0xd800..=0xdfff), _) => {
                mended.to_mut().replace_range(at..at + 6, "\\ufffd");
                6
            }
            _ if json.as_bytes()[at] == b'\\' => 2,
            _ => 1,
        };
    }
    mended
}

pub fn write(output: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let body = serde_json::to_string(message)?;
    output.write_all(format!("Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
    output.flush()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn reading_resumes_after_garbage() {
        let mut input =
            &b"hello\r\n\r\nContent-Length: x\r\n\r\n{}content-length:1\n\n7Content-Length: 9\r\n\r\n1"[..];
        assert_eq!(read(&mut input), Some(Ok(json!(7))));
        assert_eq!(read(&mut input), None);
    }

    #[test]
    fn only_lone_surrogates_are_replaced() {
        let body = r#""\ud83d\ude00 \ud83d é \ude00 \\ud83d""#;
        let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
        assert_eq!(read(&mut frame.as_bytes()), Some(Ok(json!("😀 \u{fffd} é \u{fffd} \\ud83d"))));
    }
}
