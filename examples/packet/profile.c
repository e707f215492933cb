#include "profile.h"

void profile_encode(Stream *s, const Profile *p)
{
    //@ ghost uint32_t start = s->position;
    bits_write(s, 1, p->new_country);
    if (p->new_country)
        bits_write(s, 10, p->country);
    bits_write(s, 5, p->count);
    /*@ loop invariant i <= p->count;
        loop invariant s->position == start + ListStart(p) + 7 * i;
        loop invariant Header(s, start, p) && List(s, start, p, i);
        loop assigns i, s->position, s->bytes[0 .. s->size - 1];
        loop variant p->count - i;
    */
    for (uint32_t i = 0; i < p->count && i < MAX_SECTIONS; i++)
        bits_write(s, 7, p->speed[i]);
}

void profile_decode(Stream *s, Profile *p)
{
    //@ ghost uint32_t start = s->position;
    p->new_country = bits_read(s, 1);
    if (p->new_country)
        p->country = bits_read(s, 10);
    p->count = bits_read(s, 5);
    /*@ loop invariant i <= p->count;
        loop invariant s->position == start + ListStart(p) + 7 * i;
        loop invariant List(s, start, p, i);
        loop assigns i, s->position, p->speed[0 .. MAX_SECTIONS - 1];
        loop variant p->count - i;
    */
    for (uint32_t i = 0; i < p->count && i < MAX_SECTIONS; i++)
        p->speed[i] = bits_read(s, 7);
}

void profile_round_trip(Stream *s, const Profile *sent, Profile *received)
{
    uint32_t start = s->position;
    profile_encode(s, sent);
    s->position = start;
    profile_decode(s, received);
    //@ assert Header(s, start, sent) && List(s, start, sent, sent->count);
    // Where the other fields lie depends on the flag, and the list's end on the count.
    //@ assert received->new_country == sent->new_country;
    //@ assert received->count == sent->count;
}
