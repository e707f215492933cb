enum { IOTSV_TESTS = sizeof iotsv_tests / sizeof *iotsv_tests };

/* What a test lacks. One that follows a lacking test of its session would find the statics otherwise than it expects. */
static int iotsv_lacks(int number, int lacking)
{
    int lacks = iotsv_tests[number].needs & lacking, n;
    for (n = 0; n < number; n++)
        if (iotsv_tests[n].session == iotsv_tests[number].session && iotsv_tests[n].needs & iotsv_tests[number].needs & IOTSV_STATEFUL)
            lacks |= iotsv_tests[n].needs & lacking;
    return lacks;
}

static int iotsv_run_session(int session, int lacking)
{
    int n;
    for (n = 0; n < IOTSV_TESTS; n++) {
        if (iotsv_tests[n].session == session && !(lacking && iotsv_lacks(n, lacking))) {
            iotsv_test = n + 1;
            iotsv_purpose = iotsv_tests[n].purpose;
            if (n > 0)
                iotsv_fill();
            iotsv_tests[n].run();
        }
    }
    return iotsv_failures != 0;
}

static void iotsv_print_count(int count, const char *what)
{
    if (count) {
        iotsv_print_number(what, (uint64_t)count);
        iotsv_print("\n");
    }
}

static int iotsv_run(void)
{
    int lacking = (iotsv_watch_all() ? 0 : IOTSV_REGISTERS) | (iotsv_is_native ? 0 : IOTSV_NATIVE);
    int first = 1, last = IOTSV_SESSIONS, failed = 0, ran = 0, foreign = 0, unmapped = 0, later = 0, n;
#ifdef IOTSV_SIGNALS
    enum { illegal_instruction = 4, arithmetic = 8, segmentation = 11 };
    signal(illegal_instruction, iotsv_crash);
    signal(arithmetic, iotsv_crash);
    signal(segmentation, iotsv_crash);
#endif
#if defined IOTSV_SESSION
    typedef char iotsv_session_exists[IOTSV_SESSION >= 1 && IOTSV_SESSION <= IOTSV_SESSIONS ? 1 : -1];
    first = last = IOTSV_SESSION + 0 * (int)sizeof(iotsv_session_exists);
#elif defined IOTSV_FORKS
    for (n = 2; n <= last; n++) {
        int child = fork(), status = 1;
        if (child == 0)
            exit(iotsv_run_session(n, lacking));
        if (child < 0 || waitpid(child, &status, 0) != child || status != 0) {
            iotsv_print_number("session ", (uint64_t)n);
            iotsv_print(" failed\n");
            failed = 1;
        }
    }
#else
    last = 1;
    for (n = 0; n < IOTSV_TESTS; n++)
        later += iotsv_tests[n].session > 1;
#endif
    if (iotsv_run_session(first, lacking) || failed) {
        iotsv_print("FAILED\n");
        return 1;
    }
    for (n = 0; n < IOTSV_TESTS; n++) {
        int lacks = lacking ? iotsv_lacks(n, lacking) : 0;
        if (first <= iotsv_tests[n].session && iotsv_tests[n].session <= last)
            ++*(lacks & IOTSV_NATIVE ? &foreign : lacks ? &unmapped : &ran);
    }
    iotsv_print_count(ran, "tests passed: ");
    iotsv_print_count(foreign, "tests that hold only for the types of " IOTSV_TARGET ", and do not apply here: ");
    iotsv_print_count(unmapped, "tests not run, since they need memory at the addresses of registers: ");
    iotsv_print_count(later, "tests not run, since they need a new start (build with -DIOTSV_SESSION=2, and so on): ");
    return unmapped || later ? 3 : 0;
}

#if defined IOTSV_SOURCES_HAVE_MAIN && !defined main
/* The tests run before the sources' own main. Or else compile all files with -Dmain=their_main. */
void exit(int);
__attribute__((constructor)) static void iotsv_main(void) { exit(iotsv_run()); }
#else
#undef main
int main(void) { return iotsv_run(); }
#endif
