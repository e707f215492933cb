#ifndef __IOTSV_SETJMP_H
#define __IOTSV_SETJMP_H

/* newlib's releases differ in the size, so there it is left open. */
#ifndef __linux__
typedef struct __jump_buffer jmp_buf;
#elif defined __x86_64__
typedef long jmp_buf[25];
#elif defined __i386__ || defined __aarch64__
typedef long jmp_buf[39];
#else
typedef long long jmp_buf[49];
#endif

int setjmp(void *) __attribute__((__returns_twice__));
void longjmp(void *, int) __attribute__((__noreturn__));

#endif
