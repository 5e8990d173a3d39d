//! What the formats of `printf` and `scanf` do with the arguments after them.

use super::{Extent, Null, Param, Text};

/// One `%` of a format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Conversion {
    pub letter: u8,
    pub width: Option<i64>,
    /// How many arguments before its own give the width and the precision; for `scanf`, 1 if it assigns nothing.
    pub stars: usize,
    /// It has a precision, or a flag that may add letters.
    pub adorned: bool,
    /// Its `l`s and `h`s: 1 for each `l`, -1 for each `h`.
    size: i8,
    /// POSIX's `m`, or a size that is not told apart here.
    unusual: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Format {
    /// How many letters stand for themselves.
    pub literal: i64,
    pub conversions: Vec<Conversion>,
}

impl Format {
    /// `None` if it is cut short, or numbers its arguments.
    pub fn parse(text: &[u8], scans: bool) -> Option<Self> {
        let (mut format, mut letters) = (Self::default(), text.iter().copied().peekable());
        while let Some(letter) = letters.next() {
            if letter != b'%' || letters.next_if_eq(&b'%').is_some() {
                format.literal += 1;
                continue;
            }
            let mut found = Conversion::default();
            while found.letter == 0 {
                match letters.next()? {
                    b'$' => return None,
                    b'*' => found.stars += 1,
                    digit @ b'0'..=b'9' if !found.adorned => {
                        found.width =
                            Some((found.width.unwrap_or(0) * 10 + i64::from(digit - b'0')).min(1 << 30));
                    }
                    b'0'..=b'9' | b'-' => {}
                    b'.' | b'+' | b' ' | b'#' | b'\'' => found.adorned = true,
                    b'l' => found.size = found.size.saturating_add(1),
                    b'h' => found.size = found.size.saturating_sub(1),
                    b'L' | b'j' | b'z' | b't' | b'q' => found.unusual = true,
                    b'm' if scans => return None,
                    letter => found.letter = letter,
                }
            }
            if found.letter == b'[' {
                letters.next_if_eq(&b'^');
                letters.next();
                letters.find(|&letter| letter == b']')?;
            }
            format.conversions.push(found);
        }
        Some(format)
    }

    /// For the arguments of a `printf` from the one at `first` on.
    pub fn printed(&self, first: usize) -> Vec<Param> {
        let mut params = Vec::new();
        for conversion in &self.conversions {
            params.extend(std::iter::repeat_n(Param::Value, conversion.stars));
            params.extend(match conversion.letter {
                b'm' => None,
                // Common libraries print "(null)".
                b's' if conversion.is_plain() => {
                    Some(Param::Reads(Extent::StringOf(first + params.len()), Null::Allowed))
                }
                b's' | b'S' => Some(Param::Reads(Extent::Rest, Null::Allowed)),
                b'n' => Some(Param::Writes(Extent::Unknown, Null::Forbidden)),
                _ => Some(Param::Value),
            });
        }
        params
    }

    /// For the arguments after a `scanf` format, where a `long` has so many bytes.
    pub fn scanned(&self, long: u32) -> Vec<Param> {
        let assigning = self.conversions.iter().filter(|conversion| conversion.stars == 0);
        assigning.map(|conversion| conversion.scanned(long)).collect()
    }
}

impl Conversion {
    pub fn is_plain(self) -> bool {
        !self.adorned && self.size == 0 && self.stars == 0
    }

    fn scanned(self, long: u32) -> Param {
        let extent = match (self.letter, self.size) {
            _ if self.unusual => Extent::Unknown,
            (b's' | b'[', 0) => return Param::Receives(Text::Word { width: self.width }),
            (b'c', 0) => Extent::Bytes(self.width.unwrap_or(1) as u32),
            (b's' | b'[' | b'c' | b'S' | b'C', _) => Extent::Rest,
            (b'a' | b'e' | b'f' | b'g' | b'A' | b'E' | b'F' | b'G', size) => {
                Extent::Bytes(if size > 0 { 8 } else { 4 })
            }
            (b'p', _) | (_, 1) => Extent::Bytes(long),
            (_, 2..) => Extent::Bytes(8),
            (_, size) => Extent::Bytes(4 >> size.unsigned_abs().min(2)),
        };
        Param::Writes(extent, Null::Forbidden)
    }
}
