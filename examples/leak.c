#include <stdlib.h>

struct node { int key; struct node *next; };

static struct node *push(struct node *list, int key)
{
    struct node *node = malloc(sizeof *node);
    if (!node)
        abort();
    node->key = key;
    node->next = list;
    return node;
}

int main(void)
{
    struct node *list = NULL;
    for (int i = 0; i < 3; i++)
        list = push(list, i);
    free(list);
    return 0;
}
