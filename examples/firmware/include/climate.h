/* Keeps a signal cabinet between frost and heat. Temperatures are in tenths of a degree. */
#ifndef CLIMATE_H
#define CLIMATE_H

#include <stdbool.h>
#include <stdint.h>

struct heater {
    int16_t integral;
    bool tripped;
};

int16_t temperature_of(uint32_t sample);
uint16_t heater_step(struct heater *heater, int16_t air, int16_t element);
uint16_t fan_duty(int16_t air);
bool fan_self_test(void);
void climate_step(uint32_t air_sample, uint32_t element_sample);

#endif
