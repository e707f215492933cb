#ifndef __IOTSV_ERRNO_H
#define __IOTSV_ERRNO_H

#ifdef __linux__
int *__errno_location(void) __attribute__((__const__));
#define errno (*__errno_location())
#else
int *__errno(void);
#define errno (*__errno())
#endif

/* The numbers on which glibc and newlib agree. */
#define EPERM 1
#define ENOENT 2
#define EINTR 4
#define EIO 5
#define ENXIO 6
#define E2BIG 7
#define EBADF 9
#define EAGAIN 11
#define ENOMEM 12
#define EACCES 13
#define EFAULT 14
#define EBUSY 16
#define EEXIST 17
#define ENODEV 19
#define EINVAL 22
#define ENOSPC 28
#define EPIPE 32
#define EDOM 33
#define ERANGE 34

#endif
