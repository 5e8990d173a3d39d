//! Numbers, characters and strings.

use internment::Intern;

use super::types::{Integer, Kind, Length, Rank, Type};
use super::values::{Object, Value};
use super::{Lowered, Lowerer};
use crate::ir::Operand;
use crate::source::TokenKind;
use crate::syntax::{Failure, Tokens};

impl Lowerer<'_> {
    pub fn constant(&self, text: &str, at: Tokens) -> Lowered<Value> {
        let value = if text.ends_with('\'') {
            self.character(text)
        } else {
            self.number(&text.replace('\'', "").to_ascii_lowercase())
        };
        value.ok_or_else(|| Failure::syntax(at, format!("`{text}` is not a valid constant")))
    }

    fn number(&self, text: &str) -> Option<Value> {
        let (radix, digits) = match text.split_at_checked(2) {
            Some(("0x", digits)) => (16, digits),
            Some(("0b", digits)) => (2, digits),
            Some(("0o", digits)) => (8, digits),
            _ => (if text.starts_with('0') { 8 } else { 10 }, text),
        };
        if digits.contains(['.', if radix == 16 { 'p' } else { 'e' }]) {
            return self.float(digits, radix == 16);
        }
        let (digits, suffix) =
            digits.split_at(digits.find(|letter: char| !letter.is_digit(radix)).unwrap_or(digits.len()));
        let value = i128::from(u64::from_str_radix(digits, radix).ok()?);
        let (unsigned, length) = (suffix.contains('u'), suffix.replacen('u', "", 1));
        let least = match length.as_str() {
            "" | "wb" => Rank::Int,
            "l" => Rank::Long,
            "ll" => Rank::LongLong,
            _ => return None,
        };
        let ranks = [Rank::Int, Rank::Long, Rank::LongLong].into_iter().filter(|rank| *rank >= least);
        let mut types = ranks.flat_map(|rank| [true, false].map(|signed| Integer { rank, signed }));
        let allowed = |ty: &Integer| {
            if ty.signed { !unsigned } else { unsigned || radix != 10 || ty.rank == Rank::LongLong }
        };
        Some(Value::int(value, types.find(|ty| allowed(ty) && ty.holds(value, self.target))?))
    }

    fn float(&self, text: &str, is_hexadecimal: bool) -> Option<Value> {
        let exponent = if is_hexadecimal { text.find('p')? } else { 0 };
        let suffix =
            text[exponent..].find(['f', 'l', 'i', 'j', 'd', 'q', 'w']).map_or(text.len(), |at| exponent + at);
        let (digits, suffix) = text.split_at(suffix);
        let value = match digits.split_once('p') {
            Some((mantissa, exponent)) => {
                let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
                let mantissa = whole
                    .chars()
                    .chain(fraction.chars())
                    .try_fold(0.0, |sum, digit| Some(sum * 16.0 + f64::from(digit.to_digit(16)?)))?;
                mantissa * (exponent.parse::<f64>().ok()? - 4.0 * fraction.len() as f64).exp2()
            }
            None => digits.parse().ok()?,
        };
        Some(match suffix {
            "f" | "f32" => Value::float(f64::from(value as f32), Type::float(4)),
            "l" | "q" | "w" | "f128" | "f64x" => Value::float(value, Type::long_double(self.target)),
            _ => Value::float(value, Kind::Float { bytes: 8, complex: suffix.contains(['i', 'j']) }.into()),
        })
    }

    fn unit_type(&self, prefix: &str) -> Integer {
        match prefix {
            "L" => Integer::INT,
            "U" => Integer { rank: Rank::Int, signed: false },
            "u" => Integer { rank: Rank::Short, signed: false },
            _ => Integer::char(self.target),
        }
    }

    fn character(&self, text: &str) -> Option<Value> {
        let (prefix, body) = text.strip_suffix('\'')?.split_once('\'')?;
        let ty = self.unit_type(prefix);
        let units = code_units(body, ty.ir(self.target).bytes);
        let (value, ty) = match units[..] {
            [] => return None,
            [.., last] if !prefix.is_empty() => (last.into(), ty),
            [only] => (ty.ir(self.target).wrap(only.into()), Integer::INT),
            _ => (units.iter().fold(0_u32, |sum, unit| sum << 8 | unit & 0xff).into(), Integer::INT),
        };
        Some(Value::int(ty.ir(self.target).wrap(value), ty))
    }

    /// Adjacent literals, joined.
    pub fn string(&self, at: Tokens) -> Object {
        let tokens = self
            .item
            .tokens
            .iter()
            .skip(at.first as usize)
            .take_while(|token| token.kind == TokenKind::String);
        let parts: Vec<(&str, &str)> = tokens.filter_map(|token| token.as_str().split_once('"')).collect();
        let prefix =
            parts.iter().map(|(prefix, _)| prefix.trim_end_matches('R')).find(|prefix| !prefix.is_empty());
        let ty = self.unit_type(prefix.unwrap_or_default());
        let width = ty.ir(self.target).bytes;
        let units = parts.iter().flat_map(|(prefix, body)| {
            let body = body.strip_suffix('"').unwrap_or(body);
            match body.split_once('(').filter(|_| prefix.ends_with('R')) {
                Some((fence, raw)) => code_units(
                    &raw.get(..raw.len().saturating_sub(fence.len() + 1))
                        .unwrap_or(raw)
                        .replace('\\', "\\\\"),
                    width,
                ),
                None => code_units(body, width),
            }
        });
        self.text_object(
            units.flat_map(|unit| unit.to_le_bytes().into_iter().take(width.into())).collect(),
            ty,
            at,
        )
    }

    pub fn text_object(&self, mut bytes: Vec<u8>, unit: Integer, at: Tokens) -> Object {
        let width = usize::from(unit.ir(self.target).bytes);
        bytes.resize(bytes.len() + width, 0);
        let ty = Type::from(unit).array(Length::Fixed((bytes.len() / width) as u64));
        Object::at_address(Operand::Text(Intern::new(bytes)), ty, at)
    }
}

/// The text between quotes, in UTF-8, UTF-16 or UTF-32 as `width` says.
fn code_units(body: &str, width: u8) -> Vec<u32> {
    let (mut units, mut rest) = (Vec::with_capacity(body.len()), body.chars());
    while let Some(mut letter) = rest.next() {
        if letter == '\\' {
            let escape = rest.as_str();
            let (radix, skip, most) = match rest.next() {
                Some('0'..='7') => (8, 0, 3),
                Some('x') => (16, 1, usize::MAX),
                Some('u') => (16, 1, 4),
                Some('U') => (16, 1, 8),
                other => {
                    letter = other.map_or('\\', escaped);
                    (0, 0, 0)
                }
            };
            if most > 0 {
                let digits = escape[skip..].chars().take(most).map_while(|digit| digit.to_digit(radix));
                let (count, code) = digits
                    .fold((0, 0_u32), |(count, code), digit| (count + 1, code.wrapping_mul(radix) | digit));
                rest = escape[skip + count..].chars();
                if !escape.starts_with(['u', 'U']) {
                    units.push(code);
                    continue;
                }
                letter = char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER);
            }
        }
        match width {
            1 => units.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(u32::from)),
            2 => units.extend(letter.encode_utf16(&mut [0; 2]).iter().map(|unit| u32::from(*unit))),
            _ => units.push(letter.into()),
        }
    }
    units
}

fn escaped(letter: char) -> char {
    match letter {
        'a' => '\x07',
        'b' => '\x08',
        'e' | 'E' => '\x1b',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        other => other,
    }
}
