#include "cab32.h"
#include "climate.h"

static const uint16_t duty_by_band[] = {250, 400, 650, 1000};

uint16_t fan_duty(int16_t air)
{
    if (air < 350)
        return 0;
    int band = (air - 350) / 50;
    return duty_by_band[band < 3 ? band : 3];
}

/* Only the workshop's build calls this, so the linker removes it here. */
bool fan_self_test(void)
{
    TIM->CCR[1] = 1000;
    return TIM->CCR[1] == 1000;
}
