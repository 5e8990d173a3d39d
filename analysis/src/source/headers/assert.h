#if __has_include(<features.h>)
#include <features.h>
#endif
#undef assert
#undef assert_perror
#ifdef NDEBUG
#define assert(...) ((void)0)
#else
#define assert(...) ((__VA_ARGS__) ? (void)0 : __builtin_abort())
#endif
#define assert_perror(number) assert(!(number))
