//! The functions that pass control elsewhere than back to their caller.

use super::super::model::Control;

pub(super) fn control(name: &str) -> Option<Control> {
    Some(match name {
        "setjmp" | "_setjmp" | "sigsetjmp" | "__sigsetjmp" => Control::SetJump,
        "longjmp" | "_longjmp" | "siglongjmp" | "__longjmp_chk" => Control::LongJump,
        "pthread_create" => Control::StartsThread { function: 2, argument: 3 },
        "thrd_create" => Control::StartsThread { function: 1, argument: 2 },
        _ => return None,
    })
}
