
/* The variables are r0 to lr, NZCV, four GE flags, the FPSCR's NZCV and control bits, and 64 words of registers. */
enum { FLAGS = 15, GE = 19, FLOAT_FLAGS = 23, FLOAT_CONTROL = 27, FLOAT_WORDS = 28 };
enum { USER_MODE = 0x10, THUMB_BIT = 5, CONTROL_BITS = 0x07ff9f00, VFP_MAGIC = 0x56465001 };

struct vfp_frame { uint32_t magic, size, words[64], fpscr; };

static struct vfp_frame *vfp_of(ucontext_t *context) {
    struct vfp_frame *frame = (struct vfp_frame *)context->uc_regspace;
    if (frame->magic != VFP_MAGIC) abort();
    return frame;
}

static void enter(ucontext_t *context, const Value *variables, uint64_t code_address) {
    mcontext_t *core = &context->uc_mcontext;
    struct vfp_frame *vfp = vfp_of(context);
    uint32_t general[15];
    for (int i = 0; i < 15; i++) general[i] = variables[i].low;
    memcpy(&core->arm_r0, general, sizeof general);
    core->arm_pc = code_address & ~1u;
    core->arm_cpsr = USER_MODE | (code_address & 1) << THUMB_BIT;
    vfp->fpscr = variables[FLOAT_CONTROL].low;
    for (int i = 0; i < 4; i++) {
        core->arm_cpsr |= variables[FLAGS + i].low << (31 - i) | variables[GE + i].low << (16 + i);
        vfp->fpscr |= variables[FLOAT_FLAGS + i].low << (31 - i);
    }
    for (int i = 0; i < 64; i++) vfp->words[i] = variables[FLOAT_WORDS + i].low;
}

static uint64_t leave(ucontext_t *context, Value *variables) {
    mcontext_t *core = &context->uc_mcontext;
    struct vfp_frame *vfp = vfp_of(context);
    uint32_t general[15];
    memcpy(general, &core->arm_r0, sizeof general);
    for (int i = 0; i < 15; i++) variables[i].low = general[i];
    for (int i = 0; i < 4; i++) {
        variables[FLAGS + i].low = core->arm_cpsr >> (31 - i) & 1;
        variables[GE + i].low = core->arm_cpsr >> (16 + i) & 1;
        variables[FLOAT_FLAGS + i].low = vfp->fpscr >> (31 - i) & 1;
    }
    variables[FLOAT_CONTROL].low = vfp->fpscr & CONTROL_BITS;
    for (int i = 0; i < 64; i++) variables[FLOAT_WORDS + i].low = vfp->words[i];
    return core->arm_pc | (core->arm_cpsr >> THUMB_BIT & 1);
}
