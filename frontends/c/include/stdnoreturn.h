#ifndef __IOTSV_STDNORETURN_H
#define __IOTSV_STDNORETURN_H

#define noreturn _Noreturn

#endif
