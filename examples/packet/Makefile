CC = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m4 -mthumb -O2 -g -Wall -Wextra

build/packet.elf: bits.c profile.c bits.h profile.h
	mkdir -p build
	$(CC) $(CFLAGS) -nostdlib -Wl,-e,profile_round_trip bits.c profile.c -o $@
