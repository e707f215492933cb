#ifndef _IOTSV_STDATOMIC_H
#define _IOTSV_STDATOMIC_H
#include <stddef.h>
#include <stdint.h>

typedef enum {
    memory_order_relaxed, memory_order_consume, memory_order_acquire,
    memory_order_release, memory_order_acq_rel, memory_order_seq_cst
} memory_order;

typedef _Atomic _Bool atomic_bool;
typedef _Atomic char atomic_char;
typedef _Atomic signed char atomic_schar;
typedef _Atomic unsigned char atomic_uchar;
typedef _Atomic short atomic_short;
typedef _Atomic unsigned short atomic_ushort;
typedef _Atomic int atomic_int;
typedef _Atomic unsigned atomic_uint;
typedef _Atomic long atomic_long;
typedef _Atomic unsigned long atomic_ulong;
typedef _Atomic long long atomic_llong;
typedef _Atomic unsigned long long atomic_ullong;
#define __IOTSV_ATOMIC(name) typedef _Atomic name atomic_##name;
#define __IOTSV_ATOMICS(kind) __IOTSV_ATOMIC(int##kind##_t) __IOTSV_ATOMIC(uint##kind##_t)
__IOTSV_ATOMICS(_least8) __IOTSV_ATOMICS(_least16) __IOTSV_ATOMICS(_least32) __IOTSV_ATOMICS(_least64)
__IOTSV_ATOMICS(_fast8) __IOTSV_ATOMICS(_fast16) __IOTSV_ATOMICS(_fast32) __IOTSV_ATOMICS(_fast64)
__IOTSV_ATOMICS(ptr) __IOTSV_ATOMICS(max) __IOTSV_ATOMIC(size_t) __IOTSV_ATOMIC(ptrdiff_t)
typedef struct { _Atomic _Bool __val; } atomic_flag;

#define ATOMIC_FLAG_INIT { 0 }
#define ATOMIC_VAR_INIT(value) (value)
#define kill_dependency(value) (value)
#define atomic_init(object, value) __atomic_store_n(object, value, 0)
#define atomic_thread_fence(order) __atomic_thread_fence(order)
#define atomic_signal_fence(order) __atomic_signal_fence(order)

#define atomic_load_explicit __atomic_load_n
#define atomic_store_explicit __atomic_store_n
#define atomic_exchange_explicit __atomic_exchange_n
#define atomic_compare_exchange_strong_explicit __c11_atomic_compare_exchange_strong
#define atomic_compare_exchange_weak_explicit __c11_atomic_compare_exchange_weak
/* These add elements to a pointer, as C asks. gcc's own header adds bytes. */
#define atomic_fetch_add_explicit __c11_atomic_fetch_add
#define atomic_fetch_sub_explicit __c11_atomic_fetch_sub
#define atomic_fetch_and_explicit __atomic_fetch_and
#define atomic_fetch_or_explicit __atomic_fetch_or
#define atomic_fetch_xor_explicit __atomic_fetch_xor
#define atomic_flag_test_and_set_explicit __atomic_test_and_set
#define atomic_flag_clear_explicit __atomic_clear

#define atomic_load(...) atomic_load_explicit(__VA_ARGS__, 5)
#define atomic_store(...) atomic_store_explicit(__VA_ARGS__, 5)
#define atomic_exchange(...) atomic_exchange_explicit(__VA_ARGS__, 5)
#define atomic_compare_exchange_strong(...) atomic_compare_exchange_strong_explicit(__VA_ARGS__, 5, 5)
#define atomic_compare_exchange_weak(...) atomic_compare_exchange_weak_explicit(__VA_ARGS__, 5, 5)
#define atomic_fetch_add(...) atomic_fetch_add_explicit(__VA_ARGS__, 5)
#define atomic_fetch_sub(...) atomic_fetch_sub_explicit(__VA_ARGS__, 5)
#define atomic_fetch_and(...) atomic_fetch_and_explicit(__VA_ARGS__, 5)
#define atomic_fetch_or(...) atomic_fetch_or_explicit(__VA_ARGS__, 5)
#define atomic_fetch_xor(...) atomic_fetch_xor_explicit(__VA_ARGS__, 5)
#define atomic_flag_test_and_set(...) atomic_flag_test_and_set_explicit(__VA_ARGS__, 5)
#define atomic_flag_clear(...) atomic_flag_clear_explicit(__VA_ARGS__, 5)
#endif
