"""Generated C projects of any size. A module is 100 lines: ten functions over a list and a tree."""

from pathlib import Path
from string import Template

MODULES_PER_FILE = 30
# Taking this statement out of a module makes one function leak.
RELEASE = "    free(first);"
# A hover on the start of this names a list.
WALKER = "walker->key;"

MODULE = Template("""\
struct item$n { int key; char padding[$size]; struct item$n *next; };
struct branch$n { int key; char padding[$size]; struct branch$n *left, *right; };

struct item$n *push$n(struct item$n *rest, int key)
{
    struct item$n *item = malloc(sizeof *item);
    if (!item)
        abort();
    item->key = key + $n;
    item->next = rest;
    return item;
}

struct item$n *build$n(void)
{
    struct item$n *list = NULL;
    while (rand() % $size)
        list = push$n(list, rand());
    return list;
}

int sum$n(struct item$n *list)
{
    int sum = $n;
    for (struct item$n *walker = list; walker; walker = walker->next)
        sum += walker->key;
    return sum;
}

struct item$n *reverse$n(struct item$n *list)
{
    struct item$n *done = NULL;
    while (list) {
        struct item$n *rest = list->next;
        list->next = done;
        done = list;
        list = rest;
    }
    return done;
}

void drop$n(struct item$n *list)
{
    while (list) {
        struct item$n *rest = list->next;
        free(list);
        list = rest;
    }
}

struct branch$n *insert$n(struct branch$n *tree, int key)
{
    if (!tree) {
        tree = calloc(1, sizeof *tree);
        if (!tree)
            abort();
        tree->key = key;
    } else if (key < tree->key)
        tree->left = insert$n(tree->left, key);
    else
        tree->right = insert$n(tree->right, key);
    return tree;
}

void fell$n(struct branch$n *tree)
{
    if (!tree)
        return;
    fell$n(tree->left);
    fell$n(tree->right);
    free(tree);
}

struct branch$n *sort$n(struct item$n *list)
{
    struct branch$n *tree = NULL;
    for (; list; list = list->next)
        tree = insert$n(tree, list->key);
    return tree;
}

int first_key$n(void)
{
    struct item$n *first = push$n(build$n(), $n);
    int key = first->key;
    drop$n(first->next);
    free(first);
    return key;
}

int use$n(void)
{
    struct item$n *list = reverse$n(build$n());
    struct branch$n *tree = sort$n(list);
    int total = sum$n(list) + first_key$n();
    drop$n(list);
    fell$n(tree);
    return total;
}

""")


def write(folder: Path, files: int, modules: int = MODULES_PER_FILE) -> list[Path]:
    """No two modules have the same layout, so that no result for one serves another."""
    folder.mkdir()
    paths = [folder / f"part{index:03}.c" for index in range(files)]
    for index, path in enumerate(paths):
        numbers = range(index * modules, (index + 1) * modules)
        text = "".join(MODULE.substitute(n=number, size=8 * number + 4) for number in numbers)
        path.write_text("#include <stdlib.h>\n" + text)
    return paths
