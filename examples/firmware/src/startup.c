#include "queue.h"

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);

void reset_handler(void)
{
    const uint32_t *from = data_image;
    for (uint32_t *to = data_start; to < data_end; to++)
        *to = *from++;
    /* The queue lies here, and C allows only volatile stores to a volatile object. */
    for (volatile uint32_t *to = bss_start; to < bss_end; to++)
        *to = 0;
    /* C does not know that those stores set the variables, so the optimiser must not move a use of one above them. */
    __asm volatile("" ::: "memory");
    main();
}

static void fault_handler(void)
{
    for (;;) {
    }
}

__attribute__((section(".vectors"), used)) const struct {
    uint32_t *stack;
    void (*exceptions[15])(void);
    void (*interrupts[2])(void);
} vectors = {stack_top, {reset_handler, fault_handler, fault_handler}, {adc_handler, fault_handler}};
