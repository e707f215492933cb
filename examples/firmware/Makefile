CC = arm-none-eabi-gcc
CFLAGS = -mcpu=cortex-m4 -mthumb -O2 -g -flto -ffreestanding -ffunction-sections -Iinclude -Ivendor -DTARGET_TEMPERATURE=80
SOURCES = src/startup.c src/main.c src/queue.c src/climate.c src/heater/control.c src/fan/control.c
IOTSV ?= iotsv

firmware.elf: $(SOURCES) $(wildcard include/*.h vendor/*.h) board.ld
	$(CC) $(CFLAGS) -nostdlib -T board.ld -Wl,--gc-sections $(SOURCES) -o $@

firmware.hex: firmware.elf
	arm-none-eabi-objcopy -O ihex $< $@

firmware.proof: firmware.elf firmware.hex iotsv.toml
	$(IOTSV) check $< $(SOURCES) --cc '$(CC) $(CFLAGS)' --config iotsv.toml --image firmware.hex --certificate $@

.PHONY: gate
gate: firmware.proof
