/* The registers of an imaginary Cortex-M4 board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

struct converter {
    volatile uint32_t status;
    volatile uint32_t sample[2];
};

struct timer {
    volatile uint32_t ticks;
    volatile uint32_t duty[2];
};

#define CONVERTER ((struct converter *)0x40012000)
#define TIMER ((struct timer *)0x40010000)
#define SAMPLES_READY 1u

#endif
