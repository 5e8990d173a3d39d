/* The preprocessor's limits.h comes next, then gcc's, which passes on to the C library's only if asked. */
#if __has_include(<features.h>)
#define _GCC_NEXT_LIMITS_H
#endif
#include_next <limits.h>
#undef _GCC_NEXT_LIMITS_H
