/* Layout, bit-fields, unions, and records as values. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include "note.h"

struct mixed { char a; long long b; short c; double d; char e[3]; };
struct __attribute__((packed)) packed { char a; int b; short c : 5, d : 13; };
#pragma pack(push, 2)
struct pushed { char a; int b; unsigned c : 20, d : 20; };
#pragma pack(pop)
struct aligned { char a; _Alignas(16) char b; int c __attribute__((aligned(8))); };
struct fields { int a : 3; unsigned b : 7, : 0, c : 32; _Bool d : 1; long long e : 40; unsigned long long f : 9; };
struct nested { int tag; union { struct { short low, high; }; int both; }; struct mixed inner[2]; };
struct flexible { int count; short items[]; };
typedef int loose __attribute__((aligned(1)));
typedef struct { int x, y; } Point;
typedef struct { int cells[5]; } Row;

#define LAYOUT(T, last) (NOTE(sizeof(T)), NOTE(_Alignof(T)), NOTE(offsetof(T, last)))

static Point swapped(Point p) { int x = p.x; p.x = p.y; p.y = x; return p; }
static Row counted(int from) { Row row; EACH(i, row.cells) row.cells[i] = from++; return row; }
static int total(Row row, Point weight) { int sum = 0; EACH(i, row.cells) sum += row.cells[i] *= weight.x; return sum; }

static void bit_fields(void)
{
    static struct fields kept = {-3, 100, 0xffffffff, 2, -5, 511};
    struct fields f = kept;
    BYTES(kept);
    TYPED(+f.a); TYPED(f.b - 101); TYPED(+f.c); TYPED(+f.d); NOTE(f.e); TYPED(+f.f); TYPED((unsigned)f.b - 101);
    NOTE(f.a = 5); NOTE(f.b += 100); NOTE(f.b--); NOTE(++f.f); NOTE(f.d = 4); NOTE(f.d--); NOTE((f.b = 1) - 2);
    NOTE(f.b /= -1); NOTE(f.e <<= 8); NOTE(f.a); NOTE(f.b); NOTE(f.c); NOTE(f.d); NOTE(f.e); NOTE(f.f);
    static struct packed packed;
    packed.b = 0x01020304; packed.c = -1; packed.d = 0x555;
    BYTES(packed);
    static struct pushed pushed = {1, 2, 0xfffff, 0xabcde};
    BYTES(pushed);
}

static void values(void)
{
    Point p = {1, 2}, q = swapped(p), *r = &q;
    NOTE(p.x); NOTE(q.x); NOTE(swapped(swapped(q)).y); NOTE((p = *r).x); NOTE((p.x > 1 ? p : (Point){8, 9}).y);
    p = swapped(p); *r = *r; q = p = swapped(*r);
    NOTE(p.x); NOTE(q.y);
    Row row = counted(3);
    NOTE(total(row, p)); NOTE(row.cells[4]); NOTE(counted(10).cells[2]); NOTE(total(counted(1), swapped(q)));
    while (swapped(p).y < 5) p.x++;
    NOTE(p.x);
}

void run(void)
{
    LAYOUT(struct mixed, e); LAYOUT(struct packed, b); LAYOUT(struct pushed, b); LAYOUT(struct aligned, c);
    LAYOUT(struct nested, inner[1].e[2]); LAYOUT(struct nested, high); LAYOUT(struct flexible, items);
    LAYOUT(struct { char a; loose b; }, b); NOTE(sizeof(struct fields)); NOTE(sizeof(struct {}));
    NOTE(&((struct mixed *)0)->d); NOTE(sizeof(union { char a[5]; int b; }));
    bit_fields();
    values();
    struct nested n;
    n.both = 0x12345678;
    NOTE(n.low); NOTE(n.high);
    union { float real; uint32_t bits; uint8_t bytes[4]; } pun = {1.5f};
    NOTE(pun.bits); NOTE(pun.bytes[3]);
    static union { struct { int count; short items[1]; } list; char room[32]; } store;
    for (int i = 0; i < 6; i++) store.list.items[i] = i;
    BYTES(store);
}
