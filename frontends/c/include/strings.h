#ifndef __IOTSV_STRINGS_H
#define __IOTSV_STRINGS_H

#include <stddef.h>

int strcasecmp(const char *, const char *) __attribute__((__pure__));
int strncasecmp(const char *, const char *, size_t) __attribute__((__pure__));
#define bzero(bytes, size) ((void)__builtin_memset(bytes, 0, size))
#define ffs __builtin_ffs

#endif
