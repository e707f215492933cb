/* Completes the link of a hunted program. Its outside functions lead to the runner, through a table at a fixed address. */
#include <stddef.h>

typedef unsigned Notify(unsigned, unsigned *);
typedef unsigned *Find(unsigned *);
#define TABLE ((void *volatile *)0x2FFF0000)

unsigned notify(unsigned value, unsigned *lent) { return ((Notify *)TABLE[0])(value, lent); }
unsigned *find(unsigned *row) { return ((Find *)TABLE[1])(row); }

void *memmove(void *to, const void *from, size_t size)
{
    volatile char *target = to;
    for (size_t step = 0; step < size; step++) {
        size_t at = to < from ? step : size - 1 - step;
        target[at] = ((const char *)from)[at];
    }
    return to;
}

void *memcpy(void *to, const void *from, size_t size) { return memmove(to, from, size); }

void *memset(void *to, int byte, size_t size)
{
    while (size--)
        ((volatile char *)to)[size] = byte;
    return to;
}

#ifdef __arm__
#define ALIGNED(name) void name##4() __attribute__((alias(#name))), name##8() __attribute__((alias(#name)))
void __aeabi_memcpy(void *to, const void *from, size_t size) { memmove(to, from, size); }
void __aeabi_memmove(void *to, const void *from, size_t size) { memmove(to, from, size); }
void __aeabi_memset(void *to, size_t size, int byte) { memset(to, byte, size); }
void __aeabi_memclr(void *to, size_t size) { memset(to, 0, size); }
ALIGNED(__aeabi_memcpy);
ALIGNED(__aeabi_memmove);
ALIGNED(__aeabi_memset);
ALIGNED(__aeabi_memclr);
/* libgcc's division names it. */
int raise(int signal) { __builtin_trap(); }
#endif
