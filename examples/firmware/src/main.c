#include "cab32.h"
#include "climate.h"
#include "queue.h"

int main(void)
{
    TIM->CR_b.PSC = 15;
    TIM->CR_b.EN = 1;
    SET_BIT(ADC->CR, ADC_CR_ON_Msk | ADC_CR_EOCIE_Msk);
    NVIC_Enable(ADC_IRQn, 2);
    for (;;) {
        struct samples samples;
        /* With interrupts masked, no sample can arrive between the test and the sleep. */
        uint32_t mask = __get_PRIMASK();
        __disable_irq();
        bool is_ready = queue_take(&samples);
        if (!is_ready)
            __WFI();
        __set_PRIMASK(mask);
        if (is_ready)
            climate_step(samples.air, samples.element);
    }
}
