/* The standard meaning of run-time helpers. Each line has their names, and a definition of NAME. */
/* __aeabi_uidiv __udivsi3 */ unsigned NAME(unsigned a, unsigned b) { return a / b; }
/* __umodsi3 */ unsigned NAME(unsigned a, unsigned b) { return a % b; }
/* __aeabi_idiv __divsi3 */ int NAME(int a, int b) { return b == -1 ? (int)(0u - a) : a / b; }
/* __modsi3 */ int NAME(int a, int b) { return b == -1 ? 0 : a % b; }
/* __aeabi_uidivmod */ unsigned long long NAME(unsigned a, unsigned b) { return a / b | (unsigned long long)(a % b) << 32; }
/* __aeabi_idivmod */ unsigned long long NAME(int a, int b) { return b == -1 ? 0u - a : (unsigned)(a / b) | (unsigned long long)(a % b) << 32; }
/* __udivdi3 */ unsigned long long NAME(unsigned long long a, unsigned long long b) { return a / b; }
/* __umoddi3 */ unsigned long long NAME(unsigned long long a, unsigned long long b) { return a % b; }
/* __divdi3 */ long long NAME(long long a, long long b) { return b == -1 ? (long long)(0ull - a) : a / b; }
/* __moddi3 */ long long NAME(long long a, long long b) { return b == -1 ? 0 : a % b; }
/* __aeabi_lmul __muldi3 */ unsigned long long NAME(unsigned long long a, unsigned long long b) { return a * b; }
/* __aeabi_llsl __ashldi3 */ unsigned long long NAME(unsigned long long a, int count) { return a << count; }
/* __aeabi_llsr __lshrdi3 */ unsigned long long NAME(unsigned long long a, int count) { return a >> count; }
/* __aeabi_lasr __ashrdi3 */ long long NAME(long long a, int count) { return a >> count; }
/* __clzsi2 */ int NAME(unsigned a) { return __builtin_clz(a); }
/* __clzdi2 */ int NAME(unsigned long long a) { return __builtin_clzll(a); }
/* __ctzsi2 */ int NAME(unsigned a) { return __builtin_ctz(a); }
/* __ctzdi2 */ int NAME(unsigned long long a) { return __builtin_ctzll(a); }
/* __popcountsi2 */ int NAME(unsigned a) { return __builtin_popcount(a); }
/* __popcountdi2 */ int NAME(unsigned long long a) { return __builtin_popcountll(a); }
/* __bswapsi2 */ unsigned NAME(unsigned a) { return __builtin_bswap32(a); }
/* __bswapdi2 */ unsigned long long NAME(unsigned long long a) { return __builtin_bswap64(a); }
/* memcpy */ void *NAME(void *restrict to, const void *restrict from, __typeof__(sizeof 0) count) { char *next = to; for (const char *byte = from; count; count--) *next++ = *byte++; return to; }
/* memset */ void *NAME(void *to, int byte, __typeof__(sizeof 0) count) { for (unsigned char *next = to; count; count--) *next++ = byte; return to; }
