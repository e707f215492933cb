/* Runs instructions in a given state. A signal handler puts that state into its context and
   returns into the code page; the fault on the filler after the code delivers the final state. */
#define _GNU_SOURCE
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

/* One of the lifter's variables. */
typedef struct { uint64_t low, high; } Value;

/* Puts the variables and a code address into a context. */
static void enter(ucontext_t *context, const Value *variables, uint64_t code_address);
/* Updates the variables from a context, and returns its code address. */
static uint64_t leave(ucontext_t *context, Value *variables);

static struct { uint64_t entry, length, count; uint8_t code[LONGEST_CODE]; } request;
static struct { uint64_t signal, next; Value variables[512]; } state;
static sigjmp_buf stopped;

static void on_signal(int number, siginfo_t *info, void *context) {
    (void)info;
    if (number == SIGUSR1) {
        enter(context, state.variables, request.entry);
        return;
    }
    state.signal = number;
    state.next = leave(context, state.variables);
    siglongjmp(stopped, 1);
}

static void receive(void *buffer, size_t size) {
    for (ssize_t got; size > 0; size -= got, buffer = (char *)buffer + got)
        if ((got = read(0, buffer, size)) <= 0) exit(0);
}

static void answer(const void *buffer, size_t size) {
    for (ssize_t put; size > 0; size -= put, buffer = (const char *)buffer + put)
        if ((put = write(1, buffer, size)) <= 0) exit(1);
}

int main(void) {
    static char filler[PAGE], handler_stack[1 << 17];
    char *code = (char *)CODE, *data = code + PAGE, *reserved = (char *)RESERVED_START;
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    if (mmap(reserved, RESERVED_END - RESERVED_START, PROT_NONE, flags, -1, 0) != reserved) return 1;
    mprotect(data, PAGE, PROT_READ | PROT_WRITE);

    stack_t stack = {.ss_sp = handler_stack, .ss_size = sizeof handler_stack};
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    int signals[] = {SIGUSR1, SIGILL, SIGSEGV, SIGBUS, SIGFPE, SIGTRAP};
    sigaltstack(&stack, 0);
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) sigaction(signals[i], &action, 0);

    receive(filler, PAGE);
    for (;;) {
        receive(&request, sizeof request);
        receive(state.variables, request.count * sizeof(Value));
        receive(data, PAGE);
        mprotect(code, PAGE, PROT_READ | PROT_WRITE);
        memcpy(code, filler, PAGE);
        memcpy((char *)START, request.code, request.length);
        __builtin___clear_cache(code, code + PAGE);
        mprotect(code, PAGE, PROT_READ | PROT_EXEC);
        alarm(60); /* A case that never ends kills the oracle, and so fails the test. */
        if (!sigsetjmp(stopped, 1)) raise(SIGUSR1);
        alarm(0);
        answer(&state, 16 + request.count * sizeof(Value));
        answer(data, PAGE);
    }
}
