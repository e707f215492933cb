#include "climate.h"

static int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

uint16_t heater_step(struct heater *heater, int16_t air, int16_t element)
{
    if (element > 900)
        heater->tripped = true;
    if (heater->tripped)
        return 0;
    int32_t error = TARGET_TEMPERATURE - air;
    heater->integral = (int16_t)clamp(heater->integral + error / 4, 0, 2000);
    return (uint16_t)clamp(8 * error + heater->integral / 10, 0, 1000);
}
