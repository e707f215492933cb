#include "queue.h"
#include "cab32.h"

#define CAPACITY 8u

/* The handler alone writes `head`, and the main loop alone writes `tail`. All that they share is volatile. */
static volatile struct samples slots[CAPACITY];
static volatile uint8_t head, tail;

void adc_handler(void)
{
    struct samples fresh;
    fresh.air = (uint16_t)ADC->DR[0];
    fresh.element = (uint16_t)ADC->DR[1];
    CLEAR_BIT(ADC->SR, ADC_SR_EOC_Msk);
    uint8_t next = head;
    if ((uint8_t)(next - tail) == CAPACITY)
        return;
    slots[next % CAPACITY].air = fresh.air;
    slots[next % CAPACITY].element = fresh.element;
    __DMB();
    head = (uint8_t)(next + 1);
}

bool queue_take(struct samples *samples)
{
    uint8_t next = tail;
    if (next == head)
        return false;
    samples->air = slots[next % CAPACITY].air;
    samples->element = slots[next % CAPACITY].element;
    __DMB();
    tail = (uint8_t)(next + 1);
    return true;
}
