
/* The variables are the general registers, five flags, the vector registers in four words each,
   the x87 stack, its depth, and its control word. */
#ifdef __x86_64__
static const int general[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI,
                              REG_R8,  REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15};
enum { COUNT = 16, PC = REG_RIP, LEGACY_SIZE = 0 };
#else
static const int general[] = {REG_EAX, REG_ECX, REG_EDX, REG_EBX, REG_ESP, REG_EBP, REG_ESI, REG_EDI};
enum { COUNT = 8, PC = REG_EIP, LEGACY_SIZE = 112 };
#endif
enum { FLAGS = COUNT, VECTORS = FLAGS + 5, STACK = VECTORS + 4 * COUNT, DEPTH = STACK + 8, CONTROL };
static const int flag_bits[] = {0, 2, 6, 7, 11};

/* What XSAVE writes. */
struct saved {
    uint16_t control, status;
    uint8_t in_use, other[27], stack[8][16];
    uint64_t lower[16][2], reserved[12], present, header[7], upper[16][2];
};

/* What FSAVE writes. On i386 it comes first, and the kernel takes the x87 state from it. */
struct legacy {
    uint32_t control, status, tags, other[4];
    uint8_t stack[8][10];
};

static void enter(ucontext_t *context, const Value *variables, uint64_t code_address) {
    greg_t *registers = context->uc_mcontext.gregs;
    struct legacy *legacy = (void *)context->uc_mcontext.fpregs;
    struct saved *saved = (void *)((char *)legacy + LEGACY_SIZE);
    registers[PC] = code_address;
    for (int i = 0; i < 5; i++)
        registers[REG_EFL] = (registers[REG_EFL] & ~(1 << flag_bits[i])) | variables[FLAGS + i].low << flag_bits[i];
    for (int i = 0; i < COUNT; i++) {
        registers[general[i]] = variables[i].low;
        for (int word = 0; word < 2; word++) {
            saved->lower[i][word] = variables[VECTORS + 4 * i + word].low;
            saved->upper[i][word] = variables[VECTORS + 4 * i + 2 + word].low;
        }
    }
    int depth = variables[DEPTH].low;
    saved->present |= 7;
    saved->control = variables[CONTROL].low;
    saved->status = (-depth & 7) << 11;
    saved->in_use = 0xff00 >> depth;
    for (int i = 0; i < 8; i++) memcpy(saved->stack[i], &variables[STACK + i], 10);
    if (LEGACY_SIZE) {
        legacy->control = saved->control;
        legacy->status = saved->status;
        legacy->tags = 0xffff >> 2 * depth;
        for (int i = 0; i < 8; i++) memcpy(legacy->stack[i], saved->stack[i], 10);
    }
}

static uint64_t leave(ucontext_t *context, Value *variables) {
    greg_t *registers = context->uc_mcontext.gregs;
    struct saved *saved = (void *)((char *)context->uc_mcontext.fpregs + LEGACY_SIZE);
    for (int i = 0; i < 5; i++) variables[FLAGS + i].low = registers[REG_EFL] >> flag_bits[i] & 1;
    /* A part of the state that is all zeros need not have been written. */
    for (int i = 0; i < COUNT; i++) {
        variables[i].low = (uintptr_t)registers[general[i]];
        for (int word = 0; word < 2; word++) {
            variables[VECTORS + 4 * i + word].low = saved->present & 2 ? saved->lower[i][word] : 0;
            variables[VECTORS + 4 * i + 2 + word].low = saved->present & 4 ? saved->upper[i][word] : 0;
        }
    }
    for (int i = 0; i < 8; i++) memcpy(&variables[STACK + i], saved->stack[i], 10);
    variables[DEPTH].low = __builtin_popcount(saved->in_use);
    variables[CONTROL].low = saved->control;
    /* A breakpoint is reported after its instruction, unlike a fault. */
    return (uintptr_t)registers[PC] - (registers[REG_TRAPNO] == 3);
}
