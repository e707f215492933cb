#ifndef _IOTSV_ARM_ACLE_H
#define _IOTSV_ARM_ACLE_H
#include <stdint.h>

#define __nop __builtin_arm_nop
#define __wfi __builtin_arm_wfi
#define __wfe __builtin_arm_wfe
#define __sev __builtin_arm_sev
#define __sevl __builtin_arm_sevl
#define __yield __builtin_arm_yield
#define __dmb __builtin_arm_dmb
#define __dsb __builtin_arm_dsb
#define __isb __builtin_arm_isb
#define __rbit __builtin_arm_rbit
#define __rev __builtin_bswap32
#define __revll __builtin_bswap64
#define __ror(value, count) __builtin_rotateright32(value, count)
#define __rev16(value) __ror(__rev(value), 16)
#define __revsh(value) ((int16_t)__builtin_bswap16(value))
#define __clz __builtin_arm_clz

#ifdef __aarch64__
#define __crc32b __builtin_arm_crc32b
#define __crc32h __builtin_arm_crc32h
#define __crc32w __builtin_arm_crc32w
#define __crc32d __builtin_arm_crc32d
#define __crc32cb __builtin_arm_crc32cb
#define __crc32ch __builtin_arm_crc32ch
#define __crc32cw __builtin_arm_crc32cw
#define __crc32cd __builtin_arm_crc32cd
#else
typedef int32_t int8x4_t, int16x2_t;
typedef uint32_t uint8x4_t, uint16x2_t;
#define __qdbl(value) __extension__({ int32_t __value = (value); __qadd(__value, __value); })
#define __qadd __builtin_arm_qadd
#define __qsub __builtin_arm_qsub
#define __ssat __builtin_arm_ssat
#define __usat __builtin_arm_usat
#define __smlabb __builtin_arm_smlabb
#define __smlabt __builtin_arm_smlabt
#define __smlatb __builtin_arm_smlatb
#define __smlatt __builtin_arm_smlatt
#define __smlawb __builtin_arm_smlawb
#define __smlawt __builtin_arm_smlawt
#define __smulbb __builtin_arm_smulbb
#define __smulbt __builtin_arm_smulbt
#define __smultb __builtin_arm_smultb
#define __smultt __builtin_arm_smultt
#define __smulwb __builtin_arm_smulwb
#define __smulwt __builtin_arm_smulwt
#define __smlad __builtin_arm_smlad
#define __smladx __builtin_arm_smladx
#define __smlald __builtin_arm_smlald
#define __smlaldx __builtin_arm_smlaldx
#define __smlsd __builtin_arm_smlsd
#define __smlsdx __builtin_arm_smlsdx
#define __smlsld __builtin_arm_smlsld
#define __smlsldx __builtin_arm_smlsldx
#define __smuad __builtin_arm_smuad
#define __smuadx __builtin_arm_smuadx
#define __smusd __builtin_arm_smusd
#define __smusdx __builtin_arm_smusdx
#define __sxtab16 __builtin_arm_sxtab16
#define __sxtb16 __builtin_arm_sxtb16
#define __uxtab16 __builtin_arm_uxtab16
#define __uxtb16 __builtin_arm_uxtb16
#define __sadd8 __builtin_arm_sadd8
#define __sadd16 __builtin_arm_sadd16
#define __ssub8 __builtin_arm_ssub8
#define __ssub16 __builtin_arm_ssub16
#define __qadd8 __builtin_arm_qadd8
#define __qadd16 __builtin_arm_qadd16
#define __qsub8 __builtin_arm_qsub8
#define __qsub16 __builtin_arm_qsub16
#define __shadd8 __builtin_arm_shadd8
#define __shadd16 __builtin_arm_shadd16
#define __shsub8 __builtin_arm_shsub8
#define __shsub16 __builtin_arm_shsub16
#define __uadd8 __builtin_arm_uadd8
#define __uadd16 __builtin_arm_uadd16
#define __usub8 __builtin_arm_usub8
#define __usub16 __builtin_arm_usub16
#define __uqadd8 __builtin_arm_uqadd8
#define __uqadd16 __builtin_arm_uqadd16
#define __uqsub8 __builtin_arm_uqsub8
#define __uqsub16 __builtin_arm_uqsub16
#define __uhadd8 __builtin_arm_uhadd8
#define __uhadd16 __builtin_arm_uhadd16
#define __uhsub8 __builtin_arm_uhsub8
#define __uhsub16 __builtin_arm_uhsub16
#endif
#endif
