#ifndef __IOTSV_UNISTD_H
#define __IOTSV_UNISTD_H

#include <sys/_types.h>

#define STDIN_FILENO 0
#define STDOUT_FILENO 1
#define STDERR_FILENO 2
#define F_OK 0
#define X_OK 1
#define W_OK 2
#define R_OK 4
#define SEEK_SET 0
#define SEEK_CUR 1
#define SEEK_END 2

/* newlib counts in an int. */
#ifdef __linux__
ssize_t read(int, void *, size_t), write(int, const void *, size_t);
#else
int read(int, void *, size_t), write(int, const void *, size_t);
#endif

#if defined __linux__ && _FILE_OFFSET_BITS == 64
off_t lseek(int, off_t, int) __asm__("lseek64");
#else
off_t lseek(int, off_t, int);
#endif

int close(int), dup(int), dup2(int, int), fsync(int), isatty(int), pipe(int[2]);
int access(const char *, int), unlink(const char *);
unsigned alarm(unsigned), sleep(unsigned);
int pause(void), usleep(useconds_t);
pid_t getpid(void);
void *sbrk(ptrdiff_t);
void _exit(int) __attribute__((__noreturn__));

extern char *optarg;
extern int optind, opterr, optopt;
int getopt(int, char *const[], const char *);

#endif
