#include "board.h"
#include "climate.h"

int main(void)
{
    for (;;) {
        if (CONVERTER->status & SAMPLES_READY)
            climate_step();
    }
}
