# dfrc_hil's compiled part. The package's build adds this folder once it has found Python.
add_library(_viterbi MODULE viterbi.c)
target_include_directories(_viterbi SYSTEM PRIVATE ${Python_INCLUDE_DIRS})
set_target_properties(_viterbi PROPERTIES PREFIX "" SUFFIX ".abi3.so")
target_link_options(_viterbi PRIVATE $<$<PLATFORM_ID:Darwin>:LINKER:-undefined,dynamic_lookup>)
# The decoder relies on the compiler's vectoriser.
target_compile_options(_viterbi PRIVATE $<$<C_COMPILER_ID:GNU,Clang,AppleClang>:-O3>)
install(TARGETS _viterbi LIBRARY DESTINATION dfrc_hil)
