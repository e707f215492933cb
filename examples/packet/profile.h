/* A speed profile in the manner of an ETCS packet: a flag, a field that only the flag announces, and a list.

   | new_country: 1 | country: 10, if new_country | count: 5 | speed: 7, `count` times |
*/
#ifndef PROFILE_H
#define PROFILE_H

#include "bits.h"

#define MAX_SECTIONS 31
#define MAX_PROFILE_BITS (1 + 10 + 5 + 7 * MAX_SECTIONS)

typedef struct {
    uint32_t new_country;
    uint32_t country;
    uint32_t count;
    uint32_t speed[MAX_SECTIONS];
} Profile;

/*@ logic integer ListStart{L}(Profile *p) = 1 + 10 * p->new_country + 5;
    logic integer Length{L}(Profile *p) = ListStart(p) + 7 * p->count;

    predicate InRange{L}(Profile *p) =
      p->new_country <= 1 && (p->new_country == 1 ==> p->country < 1024) && p->count <= MAX_SECTIONS &&
      \forall integer i; 0 <= i < p->count ==> p->speed[i] < 128;

    predicate Header{L}(Stream *s, integer start, Profile *p) =
      Field(s, start, 1, p->new_country) &&
      (p->new_country == 1 ==> Field(s, start + 1, 10, p->country)) &&
      Field(s, start + ListStart(p) - 5, 5, p->count);

    predicate List{L}(Stream *s, integer start, Profile *p, integer count) =
      \forall integer i; 0 <= i < count ==> Field(s, start + ListStart(p) + 7 * i, 7, p->speed[i]);

    predicate Apart{L}(Stream *s, Profile *p) = \separated(p, s, s->bytes + (0 .. s->size - 1));
*/

/*@ requires Open(s, MAX_PROFILE_BITS) && \valid_read(p) && Apart(s, p) && InRange(p);
    assigns s->position, s->bytes[0 .. s->size - 1];
    ensures length: s->position == \old(s->position) + Length(p);
    ensures header: Header(s, \old(s->position), p);
    ensures list: List(s, \old(s->position), p, p->count);
*/
void profile_encode(Stream *s, const Profile *p);

/*@ requires Open(s, MAX_PROFILE_BITS) && \valid(p) && Apart(s, p);
    assigns s->position, *p;
    ensures length: s->position == \old(s->position) + Length(p);
    ensures header: Header(s, \old(s->position), p);
    ensures list: List(s, \old(s->position), p, p->count);
*/
void profile_decode(Stream *s, Profile *p);

/*@ requires Open(s, MAX_PROFILE_BITS) && \valid_read(sent) && Apart(s, sent) && InRange(sent);
    requires \valid(received) && Apart(s, received) && \separated(sent, received);
    assigns s->position, s->bytes[0 .. s->size - 1], *received;
    ensures flag: received->new_country == sent->new_country;
    ensures country: sent->new_country == 1 ==> received->country == sent->country;
    ensures count: received->count == sent->count;
    ensures speeds: \forall integer i; 0 <= i < sent->count ==> received->speed[i] == sent->speed[i];
*/
void profile_round_trip(Stream *s, const Profile *sent, Profile *received);

#endif
