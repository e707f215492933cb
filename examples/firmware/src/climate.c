#include "climate.h"
#include "board.h"

struct heater heater;

int16_t temperature_of(uint32_t sample)
{
    return (int16_t)((int32_t)(sample & 0xFFF) * 5 / 12 - 400);
}

void climate_step(void)
{
    int16_t air = temperature_of(CONVERTER->sample[0]);
    int16_t element = temperature_of(CONVERTER->sample[1]);
    TIMER->duty[0] = heater_step(&heater, air, element);
    TIMER->duty[1] = fan_duty(air);
}
