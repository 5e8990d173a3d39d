/* Returns 0, or the line of the first check that fails. It passes under gcc too. */
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#define CHECK(condition) do { if (!(condition)) return __LINE__; } while (0)

struct node { int key; struct node *next; };
typedef struct { int x, y; } point;
struct bits { unsigned a : 3; int b : 5; unsigned long c : 40; _Bool d : 1; char after; };
struct nested { int tag; union { struct { short low, high; }; int whole; }; point corners[2]; char name[4]; };

static int log_of_cleanups;
static void note(int *n) { log_of_cleanups = log_of_cleanups * 10 + *n; }
static point flipped(point p) { int x = p.x; p.x = p.y; p.y = x; return p; }
static int prepared;
__attribute__((constructor)) static void prepare(void) { prepared = 1; }
static int twice(int n) { return 2 * n; }
static int (*const table[])(int) = {0, twice};
static struct node ring = {1, &ring};
static struct nested shape = {1, .high = 2, {[1].y = 3}, "ab"};

static int sum(int count, ...) {
    va_list list;
    int total = 0;
    va_start(list, count);
    while (count--) total += va_arg(list, int);
    va_end(list);
    return total;
}

static int cleaned(int way) {
    __attribute__((cleanup(note))) int a = 1;
    for (int i = 0; i < 2; i++) {
        __attribute__((cleanup(note))) int b = 2;
        if (way == 0) continue;
        if (way == 1) break;
        if (way == 2) goto out;
        return a;
    }
out:
    return 0;
}

static int copies(char *to, const char *from, int count) {
    int turns = (count + 1) / 2;
    switch (count % 2) {
    case 0: do { *to++ = *from++;
    case 1:      *to++ = *from++; } while (--turns > 0);
    }
    return to[-1];
}

static int matrix(int n, int m[n][n]) { return m[1][1] + (int)sizeof *m + (int)(&m[2] - m); }

static int integers(void) {
    unsigned char small = 250;
    signed char negative = -7;
    unsigned big = -1;
    small += 10;
    CHECK(small == 4 && negative / 2 == -3 && negative % 2 == -1 && negative >> 1 == -4);
    CHECK(big > 0 && big + 1 == 0 && !(negative < big - 9) && (long)negative < 0 && ~small == -5);
    CHECK((_Bool)256 == 1 && (unsigned short)negative == 65529 && (small, negative) == -7);
    CHECK(small++ == 4 && ++small == 6 && (small <<= 6) == 128 && (small ?: 1) == 128);
    CHECK(__builtin_add_overflow(big, 1, &big) && big == 0);
    struct bits bits = {9, -3, 1ul << 39, 2, 'x'};
    CHECK(bits.a == 1 && bits.b == -3 && bits.c == 1ul << 39 && bits.d == 1 && bits.after == 'x');
    CHECK((bits.b = 17) == -15 && bits.a-- == 1 && --bits.a == 7 && bits.a - 8 < 0 && bits.b == -15);
    return 0;
}

static int objects(void) {
    struct node *head = NULL, **tail = &head, *last;
    for (int key = 0; key < 3; key++) {
        last = *tail = malloc(sizeof **tail);
        *last = (struct node){.key = key};
        tail = &last->next;
    }
    CHECK(head->next->next == last && !last->next && ring.next->next->key == 1);
    CHECK((struct node *)((char *)tail - offsetof(struct node, next)) == last);
    point p = {1, 2}, q = flipped(p), *chosen = p.x ? &(point){5, 6} : &q;
    CHECK(p.x == 1 && q.x == 2 && flipped(flipped(q)).y == 1 && chosen->y == 6 && (p.x > 1 ? p : q).x == 2);
    p = (point){p.y, p.x};
    CHECK(p.x == 2 && p.y == 1 && ({ point inner = {7}; inner; }).x == 7);
    struct nested local = {1, 2, 3, p, 4, 5, {'c'}};
    CHECK(local.high == 3 && local.corners[0].x == 2 && local.corners[1].y == 5 && local.name[1] == 0);
    CHECK(shape.whole == 2 << 16 && shape.corners[1].y == 3 && 1[shape.name] == 'b');
    __typeof__(point[2]) both = {[0 ... 1].y = 9};
    CHECK(sizeof both == 16 && (point){}.y == 0 && (sizeof (int[]){1, 2, 3} == 12));
    CHECK(both[0].y + both[1].y == 18 && both[1].x == 0);
    return 0;
}

static int control(void) {
    int n = 3, m[n][n];
    char text[6] = "";
    m[1][1] = 29 + prepared;
    CHECK(matrix(n, m) == 44 && sizeof m == 36 && sum(3, 1, 2, 3) == 6 && (*table[1])(4) == 8);
    CHECK(copies(text, "hello", 5) == 'o' && copies(text, "ab", 2) == 'b');
    int expected[] = {221, 21, 21, 21};
    for (int way = 0; way < 4; way++) {
        log_of_cleanups = 0;
        CHECK(cleaned(way) == (way == 3) && log_of_cleanups == expected[way]);
    }
    static void *steps[] = {&&again, &&done};
again:;
    int turn = n--;
    goto *steps[turn == 1];
done:
    CHECK(n == 0 && ({ __label__ done; goto done; n++; done: n; }) == 0);
    return 0;
}

#include <stdatomic.h>

static int atomics(void) {
    unsigned char small = 250;
    int n = 5, seen = 0, all[4], *at = all;
    CHECK(__atomic_fetch_add(&small, 10, __ATOMIC_RELAXED) == 250 && small == 4);
    CHECK(__sync_sub_and_fetch(&n, 2) == 3 && __sync_fetch_and_or(&n, 4) == 3 && __atomic_nand_fetch(&n, 6, 0) == ~6);
    CHECK(__sync_lock_test_and_set(&n, 1) == ~6 && __sync_val_compare_and_swap(&n, 2, 3) == 1);
    CHECK(__sync_bool_compare_and_swap(&n, 1, 9) && !__atomic_compare_exchange_n(&n, &seen, 2, 0, 5, 5) && seen == 9);
    __sync_lock_release(&n);
    __sync_synchronize();
    CHECK(__atomic_load_n(&n, 5) == 0 && __atomic_add_fetch(&at, 2 * sizeof *at, 5) == all + 2);
    atomic_long total = 1;
    long expected = 2;
    total += 2;
    CHECK(!atomic_compare_exchange_strong(&total, &expected, 7) && expected == 3);
    while (!atomic_compare_exchange_weak(&total, &expected, expected + 1)) {}
    CHECK(atomic_exchange(&total, 8) == 4 && atomic_fetch_xor(&total, 1) == 8 && atomic_load(&total) == 9);
    atomic_flag flag = ATOMIC_FLAG_INIT;
    CHECK(!atomic_flag_test_and_set(&flag) && atomic_flag_test_and_set(&flag));
    atomic_flag_clear(&flag);
    _Atomic(point) corner;
    point near = {1, 2}, far = {3, 4};
    atomic_init(&corner, near);
    CHECK(!atomic_flag_test_and_set(&flag) && atomic_exchange(&corner, far).y == 2 && atomic_load(&corner).y == 4);
#if defined __clang__ || defined __RUCC_STDATOMIC_H
    int *_Atomic cursor;
    __c11_atomic_init(&cursor, all);
    CHECK(__c11_atomic_fetch_add(&cursor, 2, 5) == all && __c11_atomic_compare_exchange_strong(&cursor, &at, 0, 5, 5));
    CHECK(__c11_atomic_fetch_max(&total, 12, 5) == 9 && __c11_atomic_fetch_min(&total, 20, 5) == 12 && total == 12);
#endif
    return 0;
}

int main(void) { return integers() ?: objects() ?: control() ?: atomics(); }
