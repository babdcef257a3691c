cmake_minimum_required(VERSION 3.18...3.26)
project(dfrc_kernel LANGUAGES C)

option(DFRC_WERROR "Treat warnings as errors" OFF)
option(DFRC_TESTS "Build the C tests, under AddressSanitizer and UBSan" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

set(warnings "")
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  set(warnings -Wall -Wextra -Wshadow $<$<BOOL:${DFRC_WERROR}>:-Werror>)
  add_compile_options(${warnings} -Wpedantic -fno-math-errno -ffp-contract=fast)
  # The hot loops are vectorised by hand and short; -O3 only adds prologues to them.
  set(CMAKE_C_FLAGS_RELEASE "-O2")
endif()
if(DFRC_TESTS)
  add_compile_options(-g -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

add_library(dfrc STATIC src/api.c src/path.c)
target_include_directories(dfrc PUBLIC include)
if(UNIX)
  target_link_libraries(dfrc PUBLIC m)
endif()

function(add_path name)
  add_library(${name} OBJECT src/path.c)
  target_include_directories(${name} PRIVATE include)
  target_compile_definitions(${name} PRIVATE ${name})
  target_compile_options(${name} PRIVATE ${ARGN})
  target_sources(dfrc PRIVATE $<TARGET_OBJECTS:${name}>)
endfunction()

# The compiler knows the target, where CMAKE_SYSTEM_PROCESSOR may name the host.
include(CheckSymbolExists)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
check_symbol_exists(__x86_64__ "" DFRC_TARGET_IS_X86_64)
unset(CMAKE_TRY_COMPILE_TARGET_TYPE)
if(DFRC_TARGET_IS_X86_64 AND warnings)
  add_path(PATH_AVX2 -mavx2 -mfma)
  add_path(PATH_AVX512 -mavx512f -mavx2 -mfma)
  target_compile_definitions(dfrc PRIVATE DFRC_X86_PATHS)
endif()

if(DFRC_TESTS)
  add_executable(test_kernel tests/test_kernel.c)
  target_link_libraries(test_kernel PRIVATE dfrc)
endif()

if(SKBUILD)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(Threads REQUIRED)

  # One module on Python's stable ABI, for 3.11 and every later version.
  function(add_stable_module name package)
    Python_add_library(${name} MODULE ${ARGN})
    target_compile_definitions(${name} PRIVATE Py_LIMITED_API=0x030B0000)
    set_target_properties(${name} PROPERTIES SUFFIX ".abi3${CMAKE_SHARED_MODULE_SUFFIX}")
    if(warnings)
      # Python's slots hold functions as void *, which ISO C frowns on.
      set_source_files_properties(${ARGN} PROPERTIES COMPILE_OPTIONS -Wno-pedantic)
    endif()
    install(TARGETS ${name} LIBRARY DESTINATION ${package})
  endfunction()

  file(GLOB binding CONFIGURE_DEPENDS binding/*.c codec/*.c server/*.c)
  add_stable_module(_kernel dfrc ${binding})
  add_stable_module(_viterbi dfrc_hil ../../hil/native/viterbi.c)
  # It relies on the compiler's vectoriser.
  target_compile_options(_viterbi PRIVATE $<$<BOOL:${warnings}>:-O3>)
  target_include_directories(_kernel PRIVATE .)
  target_link_libraries(_kernel PRIVATE dfrc Threads::Threads)
  # `dfrc codegen --export` hands these sources on.
  install(DIRECTORY include src codec server DESTINATION dfrc/kernel)
  install(FILES binding/batch.c binding/batch.h DESTINATION dfrc/kernel/binding)
endif()
