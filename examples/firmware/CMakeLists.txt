cmake_minimum_required(VERSION 3.20)
set(CMAKE_TOOLCHAIN_FILE ${CMAKE_CURRENT_SOURCE_DIR}/cortex-m4.cmake)
project(firmware C)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_executable(firmware src/startup.c src/main.c src/climate.c src/heater/control.c src/fan/control.c)
set_target_properties(firmware PROPERTIES SUFFIX .elf LINK_DEPENDS ${PROJECT_SOURCE_DIR}/board.ld)
target_include_directories(firmware PRIVATE include)
target_compile_definitions(firmware PRIVATE TARGET_TEMPERATURE=80)
target_compile_options(firmware PRIVATE -O2 -g -Wall -Wextra -ffreestanding -ffunction-sections -fdata-sections)
target_link_options(firmware PRIVATE -nostdlib -T ${PROJECT_SOURCE_DIR}/board.ld -Wl,--gc-sections)

find_program(IOTSV iotsv REQUIRED)
add_custom_target(gate
    COMMAND ${IOTSV} check $<TARGET_FILE:firmware> --config ${PROJECT_SOURCE_DIR}/iotsv.toml
            --compile-commands ${CMAKE_BINARY_DIR}/compile_commands.json --certificate firmware.proof
    DEPENDS firmware
    VERBATIM)
