#ifndef __IOTSV_SYS__TYPES_H
#define __IOTSV_SYS__TYPES_H

#include <stddef.h>

/* The types of glibc on Linux, and of newlib elsewhere. */
typedef __PTRDIFF_TYPE__ ssize_t;
typedef int pid_t;

#ifdef __linux__
typedef long clock_t;
typedef int clockid_t;
typedef unsigned mode_t, uid_t, gid_t, id_t, useconds_t;
typedef __UINT64_TYPE__ dev_t;
#else
typedef unsigned long clock_t, clockid_t, useconds_t;
typedef __UINT32_TYPE__ mode_t, id_t;
typedef unsigned short uid_t, gid_t;
typedef short dev_t;
#endif

#if defined __linux__ && _FILE_OFFSET_BITS == 64
typedef __INT64_TYPE__ off_t;
#else
typedef long off_t;
#endif

#if !defined __linux__ || _TIME_BITS == 64
typedef __INT64_TYPE__ time_t;
#else
typedef long time_t;
#endif

typedef long suseconds_t;

#endif
