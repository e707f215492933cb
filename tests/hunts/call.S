/* void call(struct call *): runs a function on a stack of its own, with known values in the preserved registers and
   junk in the others, and notes what the preserved ones hold afterwards. runner.c has the struct. */
#define WORD __SIZEOF_POINTER__
#define TARGET 0
#define ARGUMENT(n) ((1 + n) * WORD)
#define JUNK (5 * WORD)
#define STACK (6 * WORD)
#define HOST_STACK (7 * WORD)
#define KEPT(n) ((8 + n) * WORD)

    .local current
    .comm current, 8, 8
    .text
    .globl call
    .type call, %function
#if defined __x86_64__
call:
    .irp r, rbx, rbp, r12, r13, r14, r15
    push %\r
    .endr
    mov %rdi, current(%rip)
    mov %rsp, HOST_STACK(%rdi)
    mov STACK(%rdi), %rsp
    .set at, KEPT(0)
    .irp r, rbx, rbp, r12, r13, r14, r15
    mov at(%rdi), %\r
    .set at, at + WORD
    .endr
    .irp r, rax, r8, r9, r10
    mov JUNK(%rdi), %\r
    .endr
    mov TARGET(%rdi), %r11
    mov ARGUMENT(3)(%rdi), %rcx
    mov ARGUMENT(2)(%rdi), %rdx
    mov ARGUMENT(1)(%rdi), %rsi
    mov ARGUMENT(0)(%rdi), %rdi
    call *%r11
    mov current(%rip), %rdi
    .set at, KEPT(0)
    .irp r, rbx, rbp, r12, r13, r14, r15, rsp
    mov %\r, at(%rdi)
    .set at, at + WORD
    .endr
    mov HOST_STACK(%rdi), %rsp
    .irp r, r15, r14, r13, r12, rbp, rbx
    pop %\r
    .endr
    ret
#elif defined __i386__
call:
    mov 4(%esp), %eax
    .irp r, ebx, ebp, esi, edi
    push %\r
    .endr
    mov %eax, current
    mov %esp, HOST_STACK(%eax)
    mov STACK(%eax), %esp
    .set at, KEPT(0)
    .irp r, ebx, ebp, esi, edi
    mov at(%eax), %\r
    .set at, at + WORD
    .endr
    pushl ARGUMENT(3)(%eax)
    pushl ARGUMENT(2)(%eax)
    pushl ARGUMENT(1)(%eax)
    pushl ARGUMENT(0)(%eax)
    mov JUNK(%eax), %ecx
    mov %ecx, %edx
    call *TARGET(%eax)
    mov current, %ecx
    .set at, KEPT(0)
    .irp r, ebx, ebp, esi, edi, esp
    mov %\r, at(%ecx)
    .set at, at + WORD
    .endr
    mov HOST_STACK(%ecx), %esp
    .irp r, edi, esi, ebp, ebx
    pop %\r
    .endr
    ret
#elif defined __arm__
    .syntax unified
    .arm
call:
    push {r4-r11, lr}
    vpush {d8-d15}
    ldr r1, =current
    str r0, [r1]
    str sp, [r0, #HOST_STACK]
    ldr sp, [r0, #STACK]
    add r1, r0, #KEPT(0)
    ldm r1!, {r4-r11}
    vldm r1, {d8-d15}
    ldr lr, [r0, #TARGET]
    ldr r12, [r0, #JUNK]
    ldmib r0, {r0-r3}
    blx lr
    ldr r2, =current
    ldr r2, [r2]
    add r1, r2, #KEPT(0)
    stm r1!, {r4-r11}
    vstm r1!, {d8-d15}
    str sp, [r1]
    ldr sp, [r2, #HOST_STACK]
    vpop {d8-d15}
    pop {r4-r11, pc}
#elif defined __aarch64__
    .macro preserved move, base
    .set at, 0
    .irp r, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x29, d8, d9, d10, d11, d12, d13, d14, d15
    \move \r, [\base, #at]
    .set at, at + WORD
    .endr
    .endm
call:
    sub sp, sp, #160
    preserved str, sp
    str x30, [sp, #152]
    adrp x1, current
    str x0, [x1, :lo12:current]
    mov x1, sp
    str x1, [x0, #HOST_STACK]
    ldr x1, [x0, #STACK]
    mov sp, x1
    add x1, x0, #KEPT(0)
    preserved ldr, x1
    .irp r, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x17
    ldr \r, [x0, #JUNK]
    .endr
    ldr x16, [x0, #TARGET]
    ldp x2, x3, [x0, #ARGUMENT(2)]
    ldp x0, x1, [x0, #ARGUMENT(0)]
    blr x16
    adrp x2, current
    ldr x2, [x2, :lo12:current]
    add x1, x2, #KEPT(0)
    preserved str, x1
    mov x3, sp
    str x3, [x1, #152]
    ldr x3, [x2, #HOST_STACK]
    mov sp, x3
    preserved ldr, sp
    ldr x30, [sp, #152]
    add sp, sp, #160
    ret
#endif
    .section .note.GNU-stack, "", %progbits
