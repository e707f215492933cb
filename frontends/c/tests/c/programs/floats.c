/* Floating-point constants, arithmetic, conversions and library functions. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>
#include "note.h"

static void show(int line, double value)
{
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    note(line, isnan(value) ? -1 : bits);
}
#define SHOW(...) (NOTE(KIND(__VA_ARGS__)), show(__LINE__, (__VA_ARGS__)))

static double samples[] = {0.0, -0.0, 1, -2.5, 0.1, 3.5, 16777217, 1e-310, 1e300, INFINITY, -HUGE_VAL, NAN};
static const float third = 1 / 3.0, tenth = 0.1L, folded = (float)1e-45 * 2 + 0x1.8p1f;
static const int cut = 7.9, sign = -0.5 < 0;

void run(void)
{
    SHOW(1.); SHOW(.5e1f); SHOW(0x.8p+2); SHOW(1e-400); SHOW(16777217.f); SHOW(1.00000005960464477539062500001f);
    SHOW(DBL_MAX); SHOW(-DBL_MIN); SHOW(FLT_MAX); SHOW(FLT_EPSILON); SHOW(DBL_EPSILON); SHOW(M_PI); SHOW(M_SQRT1_2);
    SHOW(M_E); SHOW(M_LOG2E); SHOW(M_LN10); SHOW(M_2_SQRTPI); SHOW(M_PI_4);
    SHOW(third); SHOW(tenth); SHOW(folded); NOTE(cut); NOTE(sign);
    EACH(i, samples) {
        double a = samples[i];
        float narrow = a;
        SHOW(narrow); SHOW(-a); SHOW(narrow * 2); SHOW(narrow + 0.1); SHOW(narrow++); SHOW(narrow -= 0.1);
        SHOW(fabs(a)); SHOW(sqrt(a)); SHOW(floor(a)); SHOW(ceilf(a)); SHOW(trunc(a)); SHOW(round(a)); SHOW(rint(a));
        NOTE(!a); NOTE((_Bool)a); NOTE(a ? 1 : 2); NOTE(!!isnan(a)); NOTE(isinf(a)); NOTE(!!isfinite(a));
        NOTE(!!isnormal(a)); NOTE(fpclassify(a)); NOTE(!!signbit(a));
        if (fabs(a) < 1e9) {
            int whole = 10;
            NOTE((int)a); NOTE((long long)(a * 1e3)); NOTE(whole *= a); NOTE((unsigned)fabs(a));
        }
        EACH(j, samples) {
            double b = samples[j];
            SHOW(a + b); SHOW(a - b); SHOW(a * b); SHOW(a / b); SHOW(copysign(a, b)); SHOW(fma(a, b, 1));
            NOTE(a < b); NOTE(a <= b); NOTE(a > b); NOTE(a >= b); NOTE(a == b); NOTE(a != b); NOTE(a && b);
            NOTE(isunordered(a, b)); NOTE(islessgreater(a, b)); NOTE(isgreaterequal(a, (float)b));
            if ((float)a != (float)b) { SHOW(fmin(a, b)); SHOW(fmaxf(a, b) + 0); }
        }
    }
    uint64_t big = UINT64_MAX - 1024;
    SHOW((double)big); SHOW((float)big); SHOW((float)(int64_t)big); NOTE((uint64_t)1e19); NOTE((unsigned)-0.5);
}
