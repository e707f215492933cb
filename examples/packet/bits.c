#include "bits.h"

uint32_t bits_read(Stream *s, uint32_t width)
{
    uint32_t value = 0;
    /*@ loop invariant done <= width;
        loop invariant Field(s, s->position, done, value);
        loop assigns done, value;
        loop variant width - done;
    */
    for (uint32_t done = 0; done < width; done++) {
        uint32_t n = s->position + done;
        value = 2 * value + (s->bytes[n / 8] >> (7 - n % 8) & 1u);
    }
    s->position += width;
    return value;
}

void bits_write(Stream *s, uint32_t width, uint32_t value)
{
    uint8_t *bytes = s->bytes;
    uint32_t start = s->position;
    /*@ loop invariant done <= width;
        loop invariant \forall integer n; 0 <= n < done ==> (Sent(bytes, start + n) <==> Set(value, width - 1 - n));
        loop invariant Kept{Pre, Here}(s, start);
        loop assigns done, bytes[0 .. s->size - 1];
        loop variant width - done;
    */
    for (uint32_t done = 0; done < width; done++) {
        uint32_t n = start + done, shift = 7 - n % 8;
        uint32_t bit = value >> (width - 1 - done) & 1u;
        bytes[n / 8] = (uint8_t)((bytes[n / 8] & ~(1u << shift)) | bit << shift);
    }
    s->position = start + width;
}
