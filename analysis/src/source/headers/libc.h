/* Types and macros for a machine without libc headers. The functions are in builtins.h. */
#ifndef __HEAPSHAPE_LIBC
#define __HEAPSHAPE_LIBC
#include <stddef.h>
#include <stdint.h>
typedef __PTRDIFF_TYPE__ ssize_t;
typedef long off_t, time_t, clock_t;
typedef int pid_t;
typedef struct _IO_FILE FILE;
extern FILE *stdin, *stdout, *stderr;
int *__errno_location(void);
#define errno (*__errno_location())
#define EOF (-1)
#define BUFSIZ 8192
#define SEEK_SET 0
#define SEEK_CUR 1
#define SEEK_END 2
#define EXIT_SUCCESS 0
#define EXIT_FAILURE 1
#define RAND_MAX 2147483647
#define CLOCKS_PER_SEC 1000000L
#define ENOENT 2
#define EINTR 4
#define EIO 5
#define ENOMEM 12
#define EEXIST 17
#define EINVAL 22
#define EDOM 33
#define ERANGE 34
#define HUGE_VAL __builtin_huge_val()
#define INFINITY __builtin_inff()
#define NAN __builtin_nanf("")
#define M_PI 3.14159265358979323846
#endif
