/* Designators, elided braces and strings, for static and automatic objects alike. */
#include <stddef.h>
#include "note.h"

struct pair { short a, b; };
struct outer { struct pair pairs[2]; char name[4]; union { int whole; struct pair halves; }; int last; };

#define BOTH(declaration, ...) { static declaration = __VA_ARGS__; BYTES(x); } { declaration = __VA_ARGS__; BYTES(x); }

int numbers[] = {10, 20, 30, 40}, tentative[], tentative[3];
int *middle = numbers + 2, *end = &numbers[4], (*whole)[4] = &numbers;
const char *words[] = {"one", "two" + 1, &"three"[2], NULL};
struct link { struct link *next; int value; } ring[2] = {{&ring[1], 1}, {ring, 2}};
struct { int count; short items[]; } grown = {3, {4, 5, 6}};
struct pair *literal = &(struct pair){7, 8}, copied = (struct pair){9, 10};
static const int base = 4;
static int derived = base * 2, distance = &numbers[3] - numbers, chosen = sizeof(long) > 2 ? 1 : 1 / 0;
static int twice(int x) { return 2 * x; }
static int (*const handlers[])(int) = {twice, &twice, **twice};

void run(void)
{
    BOTH(int x[], {1, [4] = 5, 6, [1] = 2})
    BOTH(short x[2][3], {1, 2, 3, 4})
    BOTH(short x[][2], {{1}, 2, 3, [3][1] = 4, 5})
    BOTH(char x[], "text")
    BOTH(char x[4], {"text"})
    BOTH(unsigned char x[12], "0123456789")
    BOTH(char x[][3], {"ab", "c", {'d'}, 'e', 'f'})
    BOTH(wchar_t x[], L"wide")
    BOTH(int x, {{3}})
    BOTH(int x[3], {})
    BOTH(int x[8], {[1 ... 4] = 7, 8, [3] = 0})
    BOTH(struct pair x[4], {[0 ... 3] = {1, 2}, [1] = {.b = 3}, [2].a = 4})
    BOTH(struct pair x[4], {[0 ... 3].a = 1, 2})
    BOTH(struct pair x, {b: 1, a: 2})
    BOTH(struct outer x, {1, 2, 3, 4, "abc", 5, 6})
    BOTH(struct outer x, {.pairs[1].b = 1, "ab", .halves.b = 2, 3})
    BOTH(struct outer x, {.whole = -1, .halves.a = 1, .name = "abcd", .name = "z"})
    BOTH(struct outer x, {{[1] = {5}}, .name[2] = 'x', 'y', {9}})
    BOTH(struct outer x, {0})
    struct pair first = {1, 2}, list[] = {first, 3, 4, first};
    BYTES(list);
    NOTE(*middle); NOTE(end - middle); NOTE((*whole)[1]); NOTE(sizeof tentative); NOTE(*words[1]); NOTE(*words[2]);
    NOTE(!words[3]); NOTE(ring->next->next->value); NOTE(grown.items[2]); NOTE(literal->b++); NOTE(literal->b);
    NOTE(copied.a); NOTE(derived); NOTE(distance); NOTE(chosen); NOTE(handlers[2](4)); NOTE(__func__[1]);
    for (int round = 0; round < 2; round++) {
        int *fresh = (int[]){round, 5}, again[2] = {round};
        NOTE(fresh[0] + fresh[1]++); NOTE(again[1]++);
    }
}
