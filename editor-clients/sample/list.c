// The editor tests open this file. It leaks: `main` should call `destroy`, not `free`.
#include <stdlib.h>

struct node {
    struct node *next;
    int key;
};

struct node *build(int count) {
    struct node *head = NULL;
    for (int i = 0; i < count; i++) {
        struct node *cell = malloc(sizeof *cell);
        if (!cell) abort();
        cell->key = i;
        cell->next = head;
        head = cell;
    }
    return head;
}

void destroy(struct node *list) {
    while (list) {
        struct node *rest = list->next;
        free(list);
        list = rest;
    }
}

int main(void) {
    struct node *xs = build(rand());
    for (struct node *p = xs; p; p = p->next)
        p->key *= 2;
    free(xs);
    return 0;
}
