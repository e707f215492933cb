#ifndef __IOTSV_WCHAR_H
#define __IOTSV_WCHAR_H

#include <stddef.h>

typedef unsigned wint_t;

#define WEOF 0xffffffffu

size_t wcslen(const wchar_t *);
int wcscmp(const wchar_t *, const wchar_t *), wcsncmp(const wchar_t *, const wchar_t *, size_t);
wchar_t *wcscpy(wchar_t *, const wchar_t *), *wcsncpy(wchar_t *, const wchar_t *, size_t);
wchar_t *wmemcpy(wchar_t *, const wchar_t *, size_t), *wmemset(wchar_t *, wchar_t, size_t);

#endif
