#undef assert
#ifdef NDEBUG
#define assert(condition) ((void)0)
#elif defined __linux__
void __assert_fail(const char *, const char *, unsigned, const char *) __attribute__((__noreturn__));
#define assert(condition) ((condition) ? (void)0 : __assert_fail(#condition, __FILE__, __LINE__, __func__))
#else
void __assert_func(const char *, int, const char *, const char *) __attribute__((__noreturn__));
#define assert(condition) ((condition) ? (void)0 : __assert_func(__FILE__, __LINE__, __func__, #condition))
#endif

#undef static_assert
#define static_assert _Static_assert
