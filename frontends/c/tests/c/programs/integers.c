/* Constants, promotions, conversions and operators. */
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include "note.h"

static const long long samples[] = {0, 1, -1, 7, -128, 255, 32768, -2147483647, 4000000000, 0x123456789abcdef};

#define MIX(A, B) EACH(i, samples) EACH(j, samples) { \
    A a = (A)samples[i]; B b = (B)samples[j]; \
    TYPED(a & b); NOTE(a | b); NOTE(a ^ b); NOTE(a < b); NOTE(a >= b); NOTE(a == b); TYPED(i ? a : b); \
    TYPED(a >> (b & 15)); NOTE(~a); NOTE(!a); \
    if (b) { NOTE(a / b); NOTE(a % b); a /= b; NOTE(a); } \
    NOTE(a ^= b); NOTE(a += b & 0); }

enum small { NONE, ONE, MANY = 200 };
enum negative { BELOW = -1, ABOVE };
enum wide { HUGE = 0x100000000, HUGER };
enum high { TOP = 0x80000000 };
enum __attribute__((packed)) tight { TIGHT = 300 };

static void constants(void)
{
    TYPED(2147483647); TYPED(2147483648); TYPED(0x80000000); TYPED(0x100000000); TYPED(037777777777);
    TYPED(1u); TYPED(1L); TYPED(1lu); TYPED(1ULL); TYPED(0xffffffffffffffff); TYPED(0b101); TYPED(-2147483648);
    TYPED('a'); TYPED('\377'); TYPED('\x7f'); TYPED('ab'); TYPED('\0'); TYPED('\''); TYPED('\e'); NOTE(L'\xffff');
    TYPED(u'é'); NOTE(U'\U0001F686'); NOTE(sizeof L"ab"); NOTE(sizeof u"\U0001F686"); NOTE(sizeof "é" "\u00e9");
    TYPED(sizeof(int)); TYPED(CHAR_MIN); TYPED(UINT_MAX); TYPED(LONG_MIN); TYPED(ULLONG_MAX); TYPED(SIZE_MAX);
    TYPED(INT64_MIN); TYPED(UINT32_MAX); TYPED(UINT16_MAX); TYPED(INT32_MIN); TYPED(UINT64_C(1)); TYPED(true);
    TYPED((int64_t)1); TYPED((uintptr_t)1); TYPED((int_fast16_t)1); TYPED((uint_fast8_t)1); TYPED((ptrdiff_t)1);
    NOTE(_Alignof(long long)); NOTE(__alignof__(double)); NOTE(_Alignof(max_align_t)); NOTE(sizeof(long double));
    NOTE(1 << 31); NOTE(-7 / 2); NOTE(-7 % 2); NOTE(-1 < 0u); NOTE(-1L < 0u); NOTE(-1 >> 1); NOTE(0 && 1 / 0);
}

static void enumerations(void)
{
    enum small small = MANY;
    enum negative negative = BELOW;
    NOTE(sizeof small); NOTE(sizeof negative); NOTE(sizeof(enum wide)); NOTE(sizeof(enum tight));
    TYPED(ONE); TYPED(HUGER); TYPED(TOP); TYPED(+small); TYPED(+negative); NOTE(small - 201 < 0);
    NOTE(small++); NOTE(--negative);
}

static void updates(void)
{
    unsigned char byte = 255;
    signed char tiny = 127;
    bool flag = 256;
    unsigned short half = 65535;
    NOTE(byte++); NOTE(byte); NOTE(--byte); NOTE(++tiny); NOTE(tiny >>= 1); NOTE(byte <<= 4); NOTE(byte -= 1000);
    NOTE(flag); NOTE(flag++); NOTE(flag); NOTE(flag--); NOTE(--flag); NOTE(flag += 2); NOTE(flag &= 2);
    NOTE(half * 2); NOTE(half *= 2u); TYPED(-half); TYPED((half, byte)); NOTE(byte = tiny = -3);
    int x = 5, y = (x++, x++);
    NOTE(x); NOTE(y); NOTE(x ?: y); NOTE((x -= 7) ?: y++); NOTE(y); NOTE(x++ && y++); NOTE(x-- || y++); NOTE(y);
}

void run(void)
{
    constants();
    enumerations();
    updates();
    MIX(char, unsigned char) MIX(short, unsigned) MIX(int, unsigned long) MIX(unsigned, long)
    MIX(long long, unsigned) MIX(bool, signed char) MIX(unsigned long, long long) MIX(unsigned short, int)
}
