/* Runs functions of freestanding binaries on seeded inputs, and prints a digest of all that can be seen of them.

   Each line of input is a job, with tabs between its words:  FILE ENTRY CALLS [ADDRESS SIZE]...
   The addresses are the file's own, and the pairs are its external variables, of which the first two hold words.
   A job runs in a process of its own, and gives one line: a digest for each aspect, or how the process ended.

   A device's register has a page to itself, and only the page that was used last is mapped. So the order of the
   accesses shows, and what was written; two in a row to the same register show as one. The pages from FIRST_BELL on
   are accessed only between compiler barriers. There, as at an outside call, memory is looked at and changed. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PAGE = 4096, PAGES = 16, FIRST_BELL = 8, STACK_SIZE = 1 << 20, CALLERS_WORDS = 64, MOST_OBJECTS = 16 };
enum aspect { RESULTS, MEMORY, EVENTS, REGISTERS, ASPECTS };
#define TABLE ((void **)0x2FFF0000)
#define DEVICES ((char *)0x30000000)
#define STACK ((char *)0x31000000)

struct call { uintptr_t target, argument[4], junk, stack, host_stack, kept[32]; };
unsigned call(struct call *);

/* What the pointer arguments reach. generator.py declares the same record. */
struct record { unsigned a, b, cells[4]; unsigned short h; unsigned char c, d; unsigned e; unsigned *cursor; };
static struct arena { unsigned words[12]; struct record record; unsigned after[4]; } *const arena = (void *)(TABLE + 16);

static struct object { unsigned char *start; size_t size; } objects[MOST_OBJECTS];
static int object_count;
static uint64_t digests[ASPECTS], state;
static char *open_page;

static void fail(const char *what)
{
    perror(what);
    exit(2);
}

static uint32_t draw(void)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 32;
}

static uint32_t draw_value(void)
{
    static const uint32_t edges[] = {0, 0x7F, 0x80, 0xFF, 0x8000, 0xFFFF, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF};
    switch (draw() % 4) {
    case 0: return draw() % 16;
    case 1: return edges[draw() % 9] + draw() % 3 - 1;
    default: return draw();
    }
}

static void note(enum aspect aspect, const void *bytes, size_t size)
{
    for (size_t at = 0; at < size; at++)
        digests[aspect] = (digests[aspect] ^ ((const unsigned char *)bytes)[at]) * 0x100000001B3u + 1;
}

static void note_memory(void)
{
    /* Two builds have their variables at different addresses. */
    struct arena seen = *arena;
    for (int at = 0; at < object_count; at++) {
        uintptr_t offset = (uintptr_t)arena->record.cursor - (uintptr_t)objects[at].start;
        if (offset < objects[at].size)
            seen.record.cursor = (unsigned *)(offset + (at + 1) * PAGE);
        note(MEMORY, objects[at].start, objects[at].size);
    }
    note(MEMORY, &seen, sizeof seen);
}

static void fill(void *start, size_t size)
{
    for (size_t at = 0; at < size; at += 4) {
        uint32_t value = draw_value();
        memcpy((char *)start + at, &value, size - at < 4 ? size - at : 4);
    }
}

static void change_arena(void)
{
    unsigned *cursor = arena->record.cursor;
    fill(arena, sizeof *arena);
    arena->record.cursor = cursor;
}

static void change_memory(void)
{
    change_arena();
    for (int at = 0; at < object_count; at++)
        fill(objects[at].start, objects[at].size);
}

/* Four words: apart from all else, or in the record, or in a variable. */
static unsigned *draw_row(void)
{
    unsigned choice = draw() % 4;
    if (choice == 0 && object_count)
        return (unsigned *)objects[0].start + draw() % 4;
    return choice == 1 ? arena->record.cells : arena->words + draw() % 4;
}

static unsigned *draw_word(unsigned *row)
{
    unsigned *all[] = {row, row, &arena->record.a, arena->words + 11, object_count ? (unsigned *)objects[1].start : row};
    unsigned choice = draw() % 5;
    return all[choice] + (choice < 3 ? draw() % 4 : 0);
}

static unsigned notify(unsigned value, unsigned *lent)
{
    note(EVENTS, &value, sizeof value);
    note(EVENTS, lent, sizeof *lent);
    note_memory();
    change_memory();
    *lent = draw_value();
    return draw_value();
}

static unsigned *find(unsigned *row)
{
    note(EVENTS, row, 4 * sizeof *row);
    note_memory();
    change_memory();
    return draw_word(row);
}

static void close_page(void)
{
    if (open_page) {
        note(EVENTS, open_page, 32);
        mprotect(open_page, PAGE, PROT_NONE);
    }
    open_page = NULL;
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    uintptr_t offset = (uintptr_t)info->si_addr - (uintptr_t)DEVICES;
    if (offset >= PAGES * PAGE || DEVICES + offset / PAGE * PAGE == open_page)
        _exit(128 + number);
    close_page();
    note(EVENTS, &offset, sizeof offset);
    open_page = DEVICES + offset / PAGE * PAGE;
    mprotect(open_page, PAGE, PROT_READ | PROT_WRITE);
    fill(open_page, 32);
    if (offset / PAGE >= FIRST_BELL) {
        note_memory();
        change_memory();
    }
}

static void map(void *start, size_t size, int protection)
{
    if (mmap(start, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != start)
        fail("mmap");
}

/* Gives what was added to the file's addresses. The system's own loader relocates a shared object. */
static uintptr_t load(const char *path)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segments[16];
    int file = open(path, O_RDONLY);
    if (read(file, &header, sizeof header) != sizeof header || header.e_phnum > 16)
        fail(path);
    if (header.e_type == ET_DYN) {
        struct link_map *loaded;
        void *handle = dlopen(path, RTLD_NOW);
        if (!handle || dlinfo(handle, RTLD_DI_LINKMAP, &loaded))
            _exit(1);
        return loaded->l_addr;
    }
    if (pread(file, segments, header.e_phnum * sizeof *segments, header.e_phoff) < 0)
        fail(path);
    for (ElfW(Phdr) *segment = segments; segment < segments + header.e_phnum; segment++) {
        if (segment->p_type != PT_LOAD || !segment->p_memsz)
            continue;
        char *start = (char *)segment->p_vaddr, *page = start - segment->p_vaddr % PAGE, *end = start + segment->p_memsz;
        map(page, end - page, PROT_READ | PROT_WRITE);
        if (pread(file, start, segment->p_filesz, segment->p_offset) < 0)
            fail(path);
        __builtin___clear_cache(start, end);
        if (!(segment->p_flags & PF_W))
            mprotect(page, end - page, PROT_READ | PROT_EXEC);
    }
    return 0;
}

static void call_once(uintptr_t entry, unsigned number)
{
    state = number;
    /* The first call sees the initial values. */
    (number ? change_memory : change_arena)();
    unsigned *row = draw_row();
    arena->record.cursor = draw_word(row);
    uintptr_t upper_half = (uint64_t)draw() << 32;
    char *top = STACK + STACK_SIZE - 4 * CALLERS_WORDS;
    struct call made = {.target = entry, .junk = draw() * 0x100000001u, .stack = (uintptr_t)top};
    made.argument[0] = draw_value() | upper_half;
    made.argument[1] = draw_value() | upper_half;
    made.argument[2] = (uintptr_t)row;
    made.argument[3] = (uintptr_t)&arena->record;
    fill(made.kept, sizeof made.kept);
    fill(top - 4 * CALLERS_WORDS, 8 * CALLERS_WORDS);

    unsigned result = call(&made);
    close_page();
    note(RESULTS, &result, sizeof result);
    note_memory();
    note(REGISTERS, made.kept, sizeof made.kept);
    note(REGISTERS, top, 4 * CALLERS_WORDS);
}

static void run(char *job)
{
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value = {.tv_sec = 1}}, NULL);
    uintptr_t bias = load(strtok(job, "\t"));
    uintptr_t entry = bias + strtoul(strtok(NULL, "\t"), NULL, 0), calls = strtoul(strtok(NULL, "\t"), NULL, 0);
    for (char *word; object_count < MOST_OBJECTS && (word = strtok(NULL, "\t")); object_count++) {
        objects[object_count].start = (unsigned char *)bias + strtoul(word, NULL, 0);
        objects[object_count].size = strtoul(strtok(NULL, "\t"), NULL, 0);
    }
    for (unsigned number = 0; number < calls; number++)
        call_once(entry, number);
    for (int aspect = 0; aspect < ASPECTS; aspect++)
        printf("%016llx%c", (unsigned long long)digests[aspect], aspect + 1 < ASPECTS ? ' ' : '\n');
    fflush(stdout);
}

int main(void)
{
    static char job[4096], signal_stack[1 << 16];
    map(TABLE, PAGE, PROT_READ | PROT_WRITE);
    map(DEVICES, PAGES * PAGE, PROT_NONE);
    map(STACK, STACK_SIZE, PROT_READ | PROT_WRITE);
    TABLE[0] = notify;
    TABLE[1] = find;
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK}, NULL);
    while (fgets(job, sizeof job, stdin)) {
        int status;
        pid_t child = fork();
        if (child == 0) {
            run(job);
            _exit(0);
        }
        if (child < 0 || waitpid(child, &status, 0) < 0 || (WIFEXITED(status) && WEXITSTATUS(status) == 2))
            fail("a job");
        if (status)
            printf("ended with status %#x\n", status);
        fflush(stdout);
    }
    return 0;
}
