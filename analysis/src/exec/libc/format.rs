//! What a `printf` format does with the arguments after it.

use super::{Extent, Null, Param};

pub(crate) fn format_params(format: &[u8]) -> Vec<Param> {
    let mut params = Vec::new();
    let mut letters = format.iter();
    while letters.any(|&letter| letter == b'%') {
        for letter in letters.by_ref() {
            match letter {
                b'*' => params.push(Param::Value),
                // Numbered arguments are left to the model's rule for the rest.
                b'$' => return Vec::new(),
                b'0'..=b'9'
                | b'-'
                | b'+'
                | b' '
                | b'#'
                | b'.'
                | b'\''
                | b'h'
                | b'l'
                | b'L'
                | b'j'
                | b'z'
                | b't' => {}
                b'%' | b'm' => break,
                conversion => {
                    params.push(match conversion {
                        // Common libraries print "(null)".
                        b's' | b'S' => Param::Reads(Extent::Unknown, Null::Allowed),
                        b'n' => Param::Writes(Extent::Unknown, Null::Forbidden),
                        _ => Param::Value,
                    });
                    break;
                }
            }
        }
    }
    params
}
