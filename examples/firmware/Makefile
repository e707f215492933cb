CC = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m4 -mthumb -O2 -g -ffreestanding -ffunction-sections -Iinclude -DTARGET_TEMPERATURE=80
SOURCES = src/startup.c src/main.c src/climate.c src/heater/control.c src/fan/control.c
IOTSV ?= iotsv

firmware.elf: $(SOURCES) $(wildcard include/*.h) board.ld
	$(CC) $(CFLAGS) -nostdlib -T board.ld -Wl,--gc-sections $(SOURCES) -o $@

firmware.proof: firmware.elf iotsv.toml
	$(IOTSV) check $< $(SOURCES) --cc '$(CC) $(CFLAGS)' --config iotsv.toml --certificate $@

.PHONY: gate
gate: firmware.proof
