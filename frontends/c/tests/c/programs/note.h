void note(long long line, long long value);

#define NOTE(...) note(__LINE__, (long long)(__VA_ARGS__))
#define EACH(index, array) for (unsigned index = 0; index < sizeof(array) / sizeof *(array); index++)

/* Tells the arithmetic types apart. */
#define KIND(...) _Generic((__VA_ARGS__), _Bool: 1, char: 2, signed char: 3, unsigned char: 4, short: 5, \
    unsigned short: 6, int: 7, unsigned: 8, long: 9, unsigned long: 10, long long: 11, unsigned long long: 12, \
    float: 13, double: 14, long double: 15, default: 0)
#define TYPED(...) (NOTE(KIND(__VA_ARGS__)), NOTE(__VA_ARGS__))

#define BYTES(object) for (unsigned at = 0; at < sizeof(object); at++) NOTE(((const unsigned char *)&(object))[at])
