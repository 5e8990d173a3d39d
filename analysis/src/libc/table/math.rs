//! `<math.h>`, and functions on the bits of an integer.

use super::words::*;

pub(super) fn model(name: &str) -> Option<Model> {
    let of_other_precision = || floating(name.strip_suffix(['f', 'l'])?);
    floating(name).or_else(of_other_precision).or_else(|| bits(name))
}

/// The functions on `double`, which also exist with `f` and `l` appended.
fn floating(name: &str) -> Option<Model> {
    Some(match name {
        "huge_val" | "inf" => pure(&[], NUMBER),
        "acos" | "acosh" | "asin" | "asinh" | "atan" | "atanh" | "cbrt" | "ceil" | "cos" | "cosh" | "erf"
        | "erfc" | "exp" | "exp10" | "exp2" | "expm1" | "fabs" | "floor" | "j0" | "j1" | "llrint"
        | "llround" | "log" | "log10" | "log1p" | "log2" | "logb" | "lrint" | "lround" | "nearbyint"
        | "rint" | "round" | "roundeven" | "sin" | "sinh" | "sqrt" | "tan" | "tanh" | "tgamma" | "trunc"
        | "y0" | "y1" => pure(&[Value], NUMBER),
        "atan2" | "copysign" | "fdim" | "fmax" | "fmin" | "fmod" | "hypot" | "jn" | "ldexp" | "nextafter"
        | "nexttoward" | "pow" | "remainder" | "scalbln" | "scalbn" | "yn" => pure(&[Value, Value], NUMBER),
        "fma" => pure(&[Value, Value, Value], NUMBER),
        "frexp" | "modf" => pure(&[Value, OUT], NUMBER),
        "remquo" => pure(&[Value, Value, OUT], NUMBER),
        "sincos" => pure(&[Value, OUT, OUT], Nothing),
        "nan" | "nans" => pure(&[TEXT_0], NUMBER),
        "lgamma" => using("signgam", &[Value], NUMBER),
        "ilogb" | "finite" | "isfinite" | "isinf" | "isinf_sign" | "isnan" | "isnormal" | "signbit"
        | "fpclassify" | "__finite" | "__isinf" | "__isnan" | "__signbit" | "__fpclassify" => {
            pure(&[Value], INT)
        }
        "isgreater" | "isgreaterequal" | "isless" | "islessequal" | "islessgreater" | "isunordered" => {
            pure(&[Value, Value], Computed(0, 1))
        }
        _ => return None,
    })
}

fn bits(name: &str) -> Option<Model> {
    Some(match name {
        "ffs" | "ffsl" | "ffsll" | "clz" | "clzl" | "clzll" | "ctz" | "ctzl" | "ctzll" | "popcount"
        | "popcountl" | "popcountll" => pure(&[Value], Computed(0, 64)),
        "htons" | "ntohs" | "bswap16" => pure(&[Value], Computed(0, u16::MAX.into())),
        "htonl" | "ntohl" | "bswap32" => pure(&[Value], Computed(0, u32::MAX.into())),
        "bswap64" => pure(&[Value], NUMBER),
        _ => return None,
    })
}
