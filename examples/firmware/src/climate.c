#include "climate.h"
#include "cab32.h"

struct heater heater = {.integral = 500};

int16_t temperature_of(uint32_t sample)
{
    return (int16_t)((int32_t)(sample & 0xFFF) * 5 / 12 - 400);
}

void climate_step(uint32_t air_sample, uint32_t element_sample)
{
    int16_t air = temperature_of(air_sample);
    TIM->CCR[0] = heater_step(&heater, air, temperature_of(element_sample));
    TIM->CCR[1] = fan_duty(air);
}
