/* A stream of bits, most significant first, as ETCS telegrams are sent. */
#ifndef BITS_H
#define BITS_H

#include <stdint.h>

#define MAX_BYTES 1024

typedef struct {
    uint8_t *bytes;
    uint32_t size;
    uint32_t position; /* in bits */
} Stream;

/*@ predicate Set(integer value, integer n) = (value >> n) % 2 == 1;
    predicate Sent{L}(uint8_t *bytes, integer n) = Set(bytes[n / 8], 7 - n % 8);

    // The `width` bits from `start` on spell `value`.
    predicate Field{L}(Stream *s, integer start, integer width, integer value) =
      0 <= value < (1 << width) &&
      \forall integer n; 0 <= n < width ==> (Sent(s->bytes, start + n) <==> Set(value, width - 1 - n));

    // The bits before `end` are the same in both states.
    predicate Kept{A, B}(Stream *s, integer end) =
      \forall integer n; 0 <= n < end ==> (\at(Sent(s->bytes, n), A) <==> \at(Sent(s->bytes, n), B));

    predicate Open{L}(Stream *s, integer room) =
      \valid(s) && \valid(s->bytes + (0 .. s->size - 1)) && \separated(s, s->bytes + (0 .. s->size - 1)) &&
      s->size <= MAX_BYTES && s->position + room <= 8 * s->size;
*/

/*@ requires Open(s, width) && width <= 32;
    assigns s->position;
    ensures s->position == \old(s->position) + width;
    ensures read: Field(s, \old(s->position), width, \result);
*/
uint32_t bits_read(Stream *s, uint32_t width);

/*@ requires Open(s, width) && width <= 32;
    requires fits: value < (1 << width);
    assigns s->position, s->bytes[0 .. s->size - 1];
    ensures s->position == \old(s->position) + width;
    ensures written: Field(s, \old(s->position), width, value);
    ensures kept: Kept{Old, Here}(s, \old(s->position));
*/
void bits_write(Stream *s, uint32_t width, uint32_t value);

#endif
