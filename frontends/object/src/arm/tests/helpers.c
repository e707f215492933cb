/* Calls the toolchain's run-time helpers, which `helpers` lists. A request holds a helper's number,
   r0 to r3 and the contents of a block at BLOCK; the answer holds the flags in place of the number. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

extern void (*const helpers[])(void);

int main(void) {
    struct { uint32_t number, r[4]; uint8_t block[BLOCK_SIZE]; } call;
    void *block = mmap((void *)BLOCK, BLOCK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block != (void *)BLOCK) return 1;
    while (fread(&call, sizeof call, 1, stdin) == 1) {
        memcpy(block, call.block, BLOCK_SIZE);
        __asm volatile("ldm %1, {r0-r3}\n blx %2\n stm %1, {r0-r3}\n mrs %0, apsr"
                       : "=r"(call.number)
                       : "r"(call.r), "r"(helpers[call.number])
                       : "r0", "r1", "r2", "r3", "ip", "lr", "d0", "d1", "d2", "d3", "d4", "d5", "d6", "d7", "cc", "memory");
        memcpy(call.block, block, BLOCK_SIZE);
        fwrite(&call, sizeof call, 1, stdout);
    }
}
