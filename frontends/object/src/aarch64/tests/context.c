
/* The positions of the lifter's variables; the 64 halves of vector registers start at VECTORS. */
enum { SP = 31, VECTORS = 32, FPCR = 96, EQ = 99, HS, MI, VS, HI, GE, GT };

static struct fpsimd_context *vectors_of(ucontext_t *context) {
    struct _aarch64_ctx *record = (void *)context->uc_mcontext.__reserved;
    while (record->magic != FPSIMD_MAGIC) record = (void *)((char *)record + record->size);
    return (void *)record;
}

static void enter(ucontext_t *context, const Value *variables, uint64_t code_address) {
    mcontext_t *machine = &context->uc_mcontext;
    struct fpsimd_context *vectors = vectors_of(context);
    for (int i = 0; i < SP; i++) machine->regs[i] = variables[i].low;
    machine->sp = variables[SP].low;
    machine->pc = code_address;
    machine->pstate = variables[MI].low << 31 | variables[EQ].low << 30 | variables[HS].low << 29
        | variables[VS].low << 28;
    for (int i = 0; i < 32; i++)
        vectors->vregs[i] = (__uint128_t)variables[VECTORS + 2 * i + 1].low << 64 | variables[VECTORS + 2 * i].low;
    vectors->fpcr = variables[FPCR].low;
}

static uint64_t leave(ucontext_t *context, Value *variables) {
    mcontext_t *machine = &context->uc_mcontext;
    struct fpsimd_context *vectors = vectors_of(context);
    for (int i = 0; i < SP; i++) variables[i].low = machine->regs[i];
    variables[SP].low = machine->sp;
    for (int i = 0; i < 64; i++) variables[VECTORS + i].low = vectors->vregs[i / 2] >> i % 2 * 64;
    variables[FPCR].low = vectors->fpcr;
    int n = machine->pstate >> 31 & 1, z = machine->pstate >> 30 & 1;
    int c = machine->pstate >> 29 & 1, v = machine->pstate >> 28 & 1;
    int conditions[] = {z, c, n, v, c && !z, n == v, n == v && !z};
    for (int i = EQ; i <= GT; i++) variables[i].low = conditions[i - EQ];
    return machine->pc;
}
