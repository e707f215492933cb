#if defined __GNUC__
#define IOTSV_STATIC static __attribute__((unused))
#define IOTSV_ALIGNED __attribute__((aligned(16)))
#else
#define IOTSV_STATIC static
#define IOTSV_ALIGNED
#endif

/* Without a C library there are no messages, and only the exit status tells. */
#if !defined IOTSV_BARE && !__STDC_HOSTED__
#define IOTSV_BARE
#endif
#ifndef IOTSV_BARE
int putchar(int);
int fflush(void *);
void exit(int);
#endif
#if !defined IOTSV_BARE && !defined IOTSV_NO_SIGNAL && (defined __unix__ || defined __APPLE__)
#define IOTSV_SIGNALS
void (*signal(int, void (*)(int)))(int);
#endif
#if !defined IOTSV_BARE && !defined IOTSV_NO_FORK && (defined __unix__ || defined __APPLE__)
#define IOTSV_FORKS
int fork(void);
int waitpid(int, int *, int);
#endif
#if !defined IOTSV_BARE && !defined IOTSV_NO_MMAP && defined __linux__
#define IOTSV_MAPS
void *mmap(void *, size_t, int, int, int, long);
#endif

#define BYTES(place) ((volatile unsigned char *)&(place))
#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))
#define IOTSV_INFINITY iotsv_real(0x7ff0000000000000u)
#define IOTSV_NAN iotsv_real(0x7ff8000000000000u)

/* Each check also accepts the change to its place. Any other change fails the test. */
#define ACCEPT(place) iotsv_accept(&(place), sizeof(place))
#define EXPECT_BITS(place, value) iotsv_expect((uint64_t)(place), (uint64_t)(value), #place, __LINE__)
#define EXPECT(place, value) (EXPECT_BITS(place, value), ACCEPT(place))
#define EXPECT_BOOL(place, value) (iotsv_expect(*BYTES(place), value, #place, __LINE__), ACCEPT(place))
#define EXPECT_THAT(place, holds) (iotsv_check(holds, "this does not hold: " #holds, __LINE__), ACCEPT(place))
#define EXPECT_FLOAT(place, value) EXPECT_THAT(place, iotsv_same_float(place, value))
#define EXPECT_DOUBLE(place, value) EXPECT_THAT(place, iotsv_same_double(place, value))
#define EXPECT_BETWEEN(place, low, high) EXPECT_THAT(place, low <= place && place <= high)
#define EXPECT_POINTER(place, value) EXPECT_THAT(place, (const volatile void *)place == (const volatile void *)(value))
#define EXPECT_FUNCTION(place, name) EXPECT_THAT(place, (void (*)(void))place == (void (*)(void))name)
#define EXPECT_NO_OTHER_CHANGE() iotsv_unchanged(__LINE__)

/* CALL runs a function, whose outside calls `answers` answers. They must be `count` in all. */
#define CALL(function, answers, count) (iotsv_remember(), iotsv_call(function, answers, count, __LINE__))
#define CALL_UNCHECKED(function, answers, count) iotsv_call(function, answers, count, __LINE__)
#define CALLED(record) (iotsv_callee == &(record))
#define IN_TURN(number) iotsv_take(number, (number) == iotsv_calls)
#define IN_ANY_TURN(number) iotsv_take(number, !iotsv_taken[number])

/* Before each test an object is filled with a pattern, or gets back the addresses that it starts with. */
#define IOTSV_WATCH(object) { static unsigned char copy[sizeof object]; iotsv_watch(&object, sizeof object, copy, 0, #object); }
#define IOTSV_WATCH_KEEPING(object) { static unsigned char copy[2][sizeof object]; iotsv_watch(&object, sizeof object, copy[0], copy[1], #object); }
#define IOTSV_WATCH_REGISTERS(address) { static unsigned char copy[256]; iotsv_watch(&REGISTER(address), 256, copy, 0, "a register from " #address " on"); }

enum { IOTSV_ANY = 0, IOTSV_STATEFUL = 1, IOTSV_NATIVE = 2, IOTSV_REGISTERS = 4 };

static struct {
    volatile unsigned char *bytes;
    unsigned char *before, *initial;
    size_t size;
    const char *name;
} iotsv_objects[IOTSV_OBJECTS + 1];
static size_t iotsv_watched;

static const char *iotsv_purpose;
static int iotsv_test, iotsv_failures, iotsv_calls, iotsv_surprises, iotsv_line;
static void (*iotsv_answers)(void);
static const void *iotsv_callee;
static unsigned char iotsv_taken[IOTSV_MOST_CALLS + 1];

IOTSV_STATIC void iotsv_print(const char *text)
{
#ifndef IOTSV_BARE
    while (*text) {
        putchar(*text);
        if (*text++ == '\n')
            fflush(0);
    }
#endif
    (void)text;
}

IOTSV_STATIC void iotsv_print_number(const char *before, uint64_t number)
{
    char digits[22], *first = digits + sizeof digits - 1;
    iotsv_print(before);
    iotsv_print(number >> 63 ? "-" : "");
    number = number >> 63 ? 0 - number : number;
    *first = 0;
    do
        *--first = (char)('0' + number % 10);
    while (number /= 10);
    iotsv_print(first);
}

/* Starts the message about a failure. Only the first few get one. */
IOTSV_STATIC int iotsv_fail(int line)
{
    if (iotsv_failures >= 20)
        return 0;
    iotsv_failures++;
    iotsv_print_number("tests.c:", (uint64_t)line);
    iotsv_print_number(": test ", (uint64_t)iotsv_test);
    iotsv_print(" failed, which is for ");
    iotsv_print(iotsv_purpose);
    iotsv_print("\n    ");
    return 1;
}

IOTSV_STATIC void iotsv_check(int holds, const char *otherwise, int line)
{
    if (!holds && iotsv_fail(line)) {
        iotsv_print(otherwise);
        iotsv_print("\n");
    }
}

#ifdef IOTSV_SIGNALS
static void iotsv_crash(int number)
{
    iotsv_failures = 0;
    iotsv_check(number == 0, "the program has crashed", iotsv_line);
    exit(1);
}
#endif

IOTSV_STATIC void iotsv_expect(uint64_t found, uint64_t expected, const char *place, int line)
{
    if (found != expected && iotsv_fail(line)) {
        iotsv_print(place);
        iotsv_print_number(" is ", found);
        iotsv_print_number(", and should be ", expected);
        iotsv_print("\n");
    }
}

IOTSV_STATIC double iotsv_real(uint64_t bits)
{
    union { uint64_t bits; double real; } both;
    both.bits = bits;
    return both.real;
}

/* All NaNs are one value, and the two zeros are not. */
IOTSV_STATIC int iotsv_same_double(double found, double expected)
{
    union { double real; uint64_t bits; } a, b;
    a.real = found;
    b.real = expected;
    return a.bits == b.bits || (found != found && expected != expected);
}

IOTSV_STATIC int iotsv_same_float(float found, float expected) { return iotsv_same_double(found, expected); }

IOTSV_STATIC void iotsv_watch(volatile void *bytes, size_t size, unsigned char *before, unsigned char *initial, const char *name)
{
    size_t at;
    iotsv_objects[iotsv_watched].bytes = (volatile unsigned char *)bytes;
    iotsv_objects[iotsv_watched].before = before;
    iotsv_objects[iotsv_watched].initial = initial;
    iotsv_objects[iotsv_watched].size = size;
    iotsv_objects[iotsv_watched].name = name;
    for (at = 0; initial && at < size; at++)
        initial[at] = iotsv_objects[iotsv_watched].bytes[at];
    iotsv_watched++;
}

IOTSV_STATIC void iotsv_fill(void)
{
    size_t n, at;
    for (n = 0; n < iotsv_watched; n++)
        for (at = 0; at < iotsv_objects[n].size; at++)
            iotsv_objects[n].bytes[at] = iotsv_objects[n].initial ? iotsv_objects[n].initial[at] : 0xA5;
}

IOTSV_STATIC void iotsv_remember(void)
{
    size_t n, at;
    for (n = 0; n < iotsv_watched; n++)
        for (at = 0; at < iotsv_objects[n].size; at++)
            iotsv_objects[n].before[at] = iotsv_objects[n].bytes[at];
}

IOTSV_STATIC void iotsv_accept(const volatile void *place, size_t size)
{
    size_t n, at;
    for (n = 0; n < iotsv_watched; n++) {
        uintptr_t offset = (uintptr_t)place - (uintptr_t)iotsv_objects[n].bytes;
        for (at = 0; offset < iotsv_objects[n].size && at < size && offset + at < iotsv_objects[n].size; at++)
            iotsv_objects[n].before[offset + at] = iotsv_objects[n].bytes[offset + at];
    }
}

IOTSV_STATIC void iotsv_unchanged(int line)
{
    size_t n, at;
    for (n = 0; n < iotsv_watched; n++) {
        for (at = 0; at < iotsv_objects[n].size && iotsv_objects[n].before[at] == iotsv_objects[n].bytes[at];)
            at++;
        if (at < iotsv_objects[n].size && iotsv_fail(line)) {
            iotsv_print(iotsv_objects[n].name);
            iotsv_print_number(" has changed at byte ", at);
            iotsv_print(", and should not\n");
        }
    }
}

#ifdef IOTSV_LEAVES
static jmp_buf iotsv_way_out;
#endif

/* Leaves a function that does not return. */
IOTSV_STATIC void iotsv_leave(void)
{
#if defined IOTSV_LEAVES
    longjmp(iotsv_way_out, 1);
#elif !defined IOTSV_BARE
    exit(1);
#else
    for (;;) {
    }
#endif
}

IOTSV_STATIC int iotsv_take(int number, int is_due)
{
    if (is_due) {
        iotsv_taken[number] = 1;
        iotsv_calls++;
        iotsv_callee = 0;
    }
    return is_due;
}

/* The sources have called a function that this file defines. */
IOTSV_STATIC void iotsv_answer(const void *record, const char *complaint)
{
    iotsv_callee = record;
    if (iotsv_answers)
        iotsv_answers();
    iotsv_check(!iotsv_callee, complaint, iotsv_line);
    if (iotsv_callee && ++iotsv_surprises > 1000)
        iotsv_leave();
}

/* Leaves large or small numbers on the stack, by turns, so that a read of what a function has not set shows. */
static void iotsv_paint_stack(void)
{
    volatile unsigned char below[384];
    size_t at;
    for (at = 0; at < sizeof below; at++)
        below[at] = iotsv_test % 2 ? 0x7A : 0x85;
}
static void (*const volatile iotsv_paint)(void) = iotsv_paint_stack;

IOTSV_STATIC void iotsv_call(void (*function)(void), void (*answers)(void), int count, int line)
{
    int n;
    for (n = 0; n < count; n++)
        iotsv_taken[n] = 0;
    iotsv_answers = answers;
    iotsv_calls = iotsv_surprises = 0;
    iotsv_line = line;
    iotsv_paint();
#ifdef IOTSV_LEAVES
    if (!setjmp(iotsv_way_out))
#endif
        function();
    iotsv_expect((uint64_t)iotsv_calls, (uint64_t)count, "the number of outside calls", line);
}

/* Whether there is memory at a fixed address, which a test may use in place of a device. */
IOTSV_STATIC int iotsv_map(uintptr_t address)
{
#if defined IOTSV_REGISTERS_ARE_MEMORY
    return address != 0;
#elif defined IOTSV_MAPS
    enum { read_and_write = 3, private_and_anonymous = 0x22, fixed = 0x10 };
    /* On 32 bits, QEMU has the far end of its 8 MiB of stack where many chips have their registers. */
    uintptr_t depth = (uintptr_t)&address - address;
    int flags = private_and_anonymous | (0x100000 < depth && depth < 0x802000 ? fixed : 0);
    return (uintptr_t)mmap((void *)address, 0x10000, read_and_write, flags, -1, 0) == address;
#else
    return address == 0;
#endif
}

struct iotsv_test {
    void (*run)(void);
    int session, needs;
    const char *purpose;
};
