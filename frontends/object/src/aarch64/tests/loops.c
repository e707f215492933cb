/* Loops that gcc and clang vectorise, at every lane type. Compiled, never run. */
typedef signed char s8;
typedef unsigned char u8;
typedef short s16;
typedef unsigned short u16;
typedef int s32;
typedef unsigned u32;
typedef long s64;
typedef unsigned long u64;

#define MAP(R, T, name, value) \
    void name##_##R##_##T(R *restrict r, const T *a, const T *b, T k, int n) \
    { for (int i = 0; i < n; i++) r[i] = value; }
#define FOLD(R, T, name, value) \
    R name##_##R##_##T(const T *a, const T *b, int n) { R r = 0; for (int i = 0; i < n; i++) r = value; return r; }
#define MIN(x, y) ((x) < (y) ? (x) : (y))
#define MAX(x, y) ((x) > (y) ? (x) : (y))

#define ANY(T) \
    MAP(T, T, blend, a[i] * k + b[i] - r[i] * a[i]) \
    MAP(T, T, clamp, MIN(MAX(a[i], k), b[i])) \
    MAP(T, T, distance, a[i] > b[i] ? a[i] - b[i] : b[i] - a[i]) \
    MAP(T, T, magnitude, a[i] < 0 ? -a[i] : a[i]) \
    MAP(T, T, divide, a[i] / 7) \
    MAP(T, T, mirror, a[n - i]) \
    MAP(T, T, gather, a[2 * i] + a[2 * i + 1] + b[3 * i] + b[3 * i + 2] + a[4 * i + 3]) \
    MAP(u8, T, test, (a[i] >= b[i]) + (a[i] == 0)) \
    MAP(s16, T, convert, a[i]) MAP(u32, T, convert, a[i]) MAP(s64, T, convert, a[i]) \
    MAP(float, T, convert, a[i] * 0.25f) MAP(double, T, convert, a[i]) \
    FOLD(T, T, least, MIN(r, a[i])) \
    FOLD(T, T, dot, r + a[i] * b[i])

#define INTEGER(T) \
    ANY(T) \
    MAP(T, T, bits, (a[i] & ~b[i]) ^ (a[i] >> 3 | b[i] << 2) ^ a[i] >> (b[i] & 7)) \
    MAP(T, T, average, (a[i] + b[i] + 1) >> 1) \
    MAP(T, T, fixed, (s64)a[i] * b[i] >> 15) \
    MAP(T, T, rounded, (a[i] * b[i] + 0x4000) >> 15) \
    MAP(T, T, saturate, MIN(MAX((s64)a[i] + b[i], -128), 127)) \
    MAP(T, T, remainder, a[i] % 10) \
    MAP(T, T, count, __builtin_popcount(a[i]) + __builtin_clz(a[i] | 1) + __builtin_bswap32(b[i])) \
    FOLD(s64, T, sum, r + a[i]) \
    FOLD(s32, T, spread, r + __builtin_abs(a[i] - b[i])) \
    FOLD(T, T, parity, r ^ a[i])

#define FLOAT(T, f) \
    ANY(T) \
    MAP(T, T, whole, __builtin_floor##f(a[i]) + __builtin_round##f(b[i]) + __builtin_rint##f(r[i])) \
    MAP(T, T, bound, __builtin_fmin##f(__builtin_fabs##f(a[i]), __builtin_copysign##f(k, b[i]))) \
    FOLD(T, T, greatest, __builtin_fmax##f(r, a[i]))

INTEGER(s8) INTEGER(u8) INTEGER(s16) INTEGER(u16) INTEGER(s32) INTEGER(u32) INTEGER(s64) INTEGER(u64)
FLOAT(float, f) FLOAT(double, )
