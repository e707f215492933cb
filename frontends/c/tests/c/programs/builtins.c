/* Library functions and builtins with a meaning of their own. */
#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "note.h"

static const long long samples[] = {1, -1, 6, 127, 0x8000, 0x7fffffff, -0x80000000LL, INT64_MAX, INT64_MIN};

#define CHECKED(A, B, R) { R r; \
    NOTE(__builtin_add_overflow((A)a, (B)b, &r)); NOTE(r); NOTE(__builtin_sub_overflow((A)a, (B)b, &r)); NOTE(r); \
    NOTE(__builtin_mul_overflow((A)a, (B)b, &r)); NOTE(r); }
#define SIGN(x) (((x) > 0) - ((x) < 0))

void run(void)
{
    EACH(i, samples) {
        long long a = samples[i];
        NOTE(__builtin_clzll(a)); NOTE(__builtin_ctzll(a)); NOTE(__builtin_popcount(a)); NOTE(__builtin_parityl(a));
        NOTE(__builtin_ffs(a)); NOTE(__builtin_clrsb(a)); NOTE(__builtin_clz(a | 1)); NOTE(abs((short)a));
        TYPED(__builtin_bswap16(a)); NOTE(__builtin_bswap32(a)); TYPED(__builtin_bswap64(a)); NOTE(llabs(a | 1));
        if (__builtin_expect(a > 0 && samples[0], 1)) NOTE(1);
        EACH(j, samples) {
            long long b = samples[j];
            unsigned product;
            CHECKED(int, int, int) CHECKED(unsigned, unsigned, unsigned) CHECKED(int64_t, int64_t, int64_t)
            CHECKED(uint64_t, uint64_t, int64_t) CHECKED(int, uint64_t, uint64_t) CHECKED(short, unsigned, int8_t)
            NOTE(__builtin_umul_overflow(a, b, &product));
            NOTE(SIGN(memcmp(&a, &b, sizeof a)));
        }
    }
    char text[10];
    memset(text, 0x141, sizeof text);
    NOTE((char *)memcpy(text + 1, "signal", 6) - text);
    memmove(text + 2, text, 5);
    BYTES(text);
    NOTE(memcmp(text, "other", 0));
    int value = 3, *pointers[2] = {&value};
    memcpy(pointers + 1, pointers, sizeof *pointers);
    assert(*pointers[1] == 3);
    NOTE(__builtin_types_compatible_p(int[], int[2])); NOTE(__builtin_types_compatible_p(char, signed char));
    TYPED(__builtin_choose_expr(sizeof(int) == 4, 1L, text)); NOTE(__builtin_constant_p(3 * 4));
    _Static_assert(__builtin_popcount(7) == 3, "a builtin in a constant");
}
