/* Statements, scopes, calls and declarations. */
#include "note.h"

typedef int Count;
static int calls;

static int classify(long long value)
{
    int result = 0;
    switch (value) {
        int skipped;
    case -5 ... -2: skipped = 3; result += skipped; __attribute__((fallthrough));
    default: result += 10;
    case 1: result += 100; break;
    case 0x100000000: { int cells[2] = {7, 8}; result = cells[1]; } break;
    case 2: switch ((unsigned char)(value - 3)) { case -1: return -1; case 255: return 255; }
    case 3:;
    }
    return result;
}

static void unrolled_copy(char *to, const char *from, int count)
{
    int rounds = (count + 3) / 4;
    switch (count % 4) {
    case 0: do { *to++ = *from++;
    case 3:      *to++ = *from++;
    case 2:      *to++ = *from++;
    case 1:      *to++ = *from++;
            } while (--rounds > 0);
    }
}

static void jumps(void)
{
    int *kept = 0, round = 0;
    goto inside;
    for (; round < 3; round++) {
        int cell;
inside:
        kept = &cell;
        cell = round;
        if (round == 1) continue;
        NOTE(*kept);
    }
    kept = 0;
again:;
    int late[1] = {round};
    if (kept) NOTE(*kept);
    kept = late;
    if (++round < 6) goto again;
    do { if (round-- % 2) continue; NOTE(round); } while (round > 0);
    while (1) { for (;;) break; if (++round == 2) break; }
    NOTE(round);
}

static old_style(a, b, c) char a; float b; { return a + b * c; }
static unsigned factorial(unsigned n) { return n ? n * factorial(n - 1) : 1; }
static int next(void) { static int count = 5; return count++; }
static void bump(int *counter) { ++*counter; }
static int addressed(int value) { bump(&value); return value; }
static void nothing(void) { return bump(&calls); }
static int (*pick(int which))(int) { return which ? addressed : 0; }
static int sum(int count, const int (*rows)[2]) { return count ? **rows + (*rows)[1] + sum(count - 1, rows + 1) : 0; }
inline int doubled(int x) { return 2 * x; }
extern int doubled(int);
int original(void) { return next(); }
int other_name(void) __attribute__((alias("original")));
int renamed(void) __asm__("original");

#define LARGER(a, b) ({ __typeof__(a) first = (a); __auto_type second = (b); first > second ? first : second; })
#define FIND(array, wanted) ({ __label__ found; int at; \
    for (at = 0; at < 3; at++) if (array[at] == wanted) goto found; at = -1; found: at; })

void run(void)
{
    for (long long value = -6; value < 5; value++) NOTE(classify(value));
    NOTE(classify(0x100000000));
    char text[8] = "";
    unrolled_copy(text, "abcdefg", 7);
    BYTES(text);
    jumps();
    NOTE(old_style(300, 1.5, 4)); NOTE(factorial(10)); NOTE(next()); NOTE(other_name()); NOTE(renamed());
    NOTE(pick(1)(4)); NOTE(!pick(0)); NOTE(pick(1) == addressed); NOTE(doubled(4));
    calls ? (void)0 : nothing(); calls && (nothing(), 0); calls || (nothing(), 0);
    NOTE(calls); NOTE(sizeof(calls++)); NOTE(calls);
    const int rows[3][2] = {{1, 2}, {3, 4}, {5, 6}}, keys[] = {4, 5, 6}, *p = keys + 3;
    NOTE(sum(3, rows)); NOTE(1[keys]); NOTE(p[-1]); NOTE(*(p -= 2)); NOTE(*p--); NOTE(p < keys + 1); NOTE(&rows[3] - rows);
    NOTE(LARGER(next(), 3) + LARGER(1, 2)); NOTE(FIND(keys, 5) + FIND(keys, 9));
    { Count Count = 2; { extern int original(void); NOTE(Count * original()); } }
    if (calls == 0) NOTE(0); else if (calls == 2) if (p) NOTE(1); else NOTE(2); else NOTE(3);
}
