/* Under the address sanitizer, each piece of an arena is followed by a gap that is poisoned. */
#ifndef DLMCOV_GUARDS_H
#define DLMCOV_GUARDS_H

#if defined(__SANITIZE_ADDRESS__)
#define SANITIZED 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define SANITIZED 1
#endif
#endif

#ifdef SANITIZED
#include <sanitizer/asan_interface.h>
#define GAP 8
#define poison(from, to) ASAN_POISON_MEMORY_REGION(from, (char *)(to) - (char *)(from))
#define unpoison(from, to) ASAN_UNPOISON_MEMORY_REGION(from, (char *)(to) - (char *)(from))
#else
#define GAP 0
#define poison(from, to) ((void)0)
#define unpoison(from, to) ((void)0)
#endif

#endif
