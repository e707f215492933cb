cmake_minimum_required(VERSION 3.20)
set(CMAKE_TOOLCHAIN_FILE ${CMAKE_CURRENT_SOURCE_DIR}/cortex-m4.cmake)
project(firmware C)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_executable(firmware src/startup.c src/main.c src/queue.c src/climate.c src/heater/control.c src/fan/control.c)
set_target_properties(firmware PROPERTIES SUFFIX .elf LINK_DEPENDS ${PROJECT_SOURCE_DIR}/board.ld)
target_include_directories(firmware PRIVATE include vendor)
target_compile_definitions(firmware PRIVATE TARGET_TEMPERATURE=80)
target_compile_options(firmware PRIVATE -O2 -g -flto -Wall -Wextra -ffreestanding -ffunction-sections -fdata-sections)
target_link_options(firmware PRIVATE -O2 -g -flto -nostdlib -T ${PROJECT_SOURCE_DIR}/board.ld -Wl,--gc-sections)
add_custom_command(TARGET firmware POST_BUILD
    COMMAND ${CMAKE_OBJCOPY} -O ihex $<TARGET_FILE:firmware> firmware.hex
    BYPRODUCTS firmware.hex
    VERBATIM)

find_program(IOTSV iotsv REQUIRED)
add_custom_target(gate
    COMMAND ${IOTSV} check $<TARGET_FILE:firmware> --config ${PROJECT_SOURCE_DIR}/iotsv.toml
            --compile-commands ${CMAKE_BINARY_DIR}/compile_commands.json
            --image firmware.hex --certificate firmware.proof
    DEPENDS firmware
    VERBATIM)
