#ifndef __IOTSV_SIGNAL_H
#define __IOTSV_SIGNAL_H

typedef int sig_atomic_t;

#define SIG_DFL ((void (*)(int))0)
#define SIG_IGN ((void (*)(int))1)
#define SIG_ERR ((void (*)(int))-1)

/* The numbers on which glibc and newlib agree. */
#define SIGHUP 1
#define SIGINT 2
#define SIGQUIT 3
#define SIGILL 4
#define SIGTRAP 5
#define SIGABRT 6
#define SIGFPE 8
#define SIGKILL 9
#define SIGSEGV 11
#define SIGPIPE 13
#define SIGALRM 14
#define SIGTERM 15

#if defined __linux__ && defined __STRICT_ANSI__ && !defined _DEFAULT_SOURCE && !defined _GNU_SOURCE
void (*signal(int, void (*)(int)))(int) __asm__("__sysv_signal");
#else
void (*signal(int, void (*)(int)))(int);
#endif
int raise(int);

#endif
