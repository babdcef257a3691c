# A CMake toolchain for 64-bit ARM: Zynq UltraScale+, Jetson and Raspberry Pi. The kernel uses NEON
# there. The example is linked statically, so it does not depend on the board's C library.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)
set(CMAKE_EXE_LINKER_FLAGS_INIT -static)
