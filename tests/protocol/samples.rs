//! C programs that the tests share.

pub const LIST_H: &str = "\
#include <stdlib.h>
struct node { int key; struct node *next; };
struct node *build(void);
void drop(struct node *list);
";

pub const LIST_C: &str = "\
#include \"list.h\"
struct node *build(void) {
    struct node *head = NULL;
    while (rand() % 4) {
        struct node *fresh = malloc(sizeof *fresh);
        if (!fresh) abort();
        fresh->key = 1;
        fresh->next = head;
        head = fresh;
    }
    return head;
}
void drop(struct node *list) {
    while (list) {
        struct node *rest = list->next;
        free(list);
        list = rest;
    }
}
";

pub const MAIN_C: &str = "\
#include \"list.h\"
int main(void) {
    struct node *xs = build();
    for (struct node *p = xs; p; p = p->next)
        p->key *= 2;
    drop(xs);
    return 0;
}
";

pub const LIST_PROJECT: [(&str, &str); 3] = [("list.h", LIST_H), ("list.c", LIST_C), ("main.c", MAIN_C)];

/// The list project as one file.
pub fn whole() -> String {
    [LIST_H, LIST_C, MAIN_C].concat().replace("#include \"list.h\"\n", "")
}

/// Frees twice, on line 5.
pub const TWICE: &str = "\
#include <stdlib.h>
void twice(void) {
    int *cell = malloc(sizeof *cell);
    free(cell);
    /* é😀 */ free(cell);
}
";

/// Frees twice if `AGAIN` is 1.
pub const CONDITIONAL: &str = "\
#include <stdlib.h>
void maybe_twice(void) {
    int *cell = malloc(sizeof *cell);
    free(cell);
#if AGAIN == 1
    free(cell);
#endif
}
";
