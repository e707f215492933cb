/* Carries the converter's samples from its interrupt to the main loop. */
#ifndef QUEUE_H
#define QUEUE_H

#include <stdbool.h>
#include <stdint.h>

struct samples {
    uint16_t air;
    uint16_t element;
};

void adc_handler(void);
bool queue_take(struct samples *samples);

#endif
