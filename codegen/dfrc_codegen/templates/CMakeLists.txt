# Written by dfrc codegen. In a larger project: add_subdirectory, and link to dfrc_precoder.
cmake_minimum_required(VERSION 3.15)
project(dfrc_precoder LANGUAGES C)

option(DFRC_WERROR "Treat warnings in dfrc's own sources as errors" OFF)
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_C_STANDARD 11)

set(own_sources
  @{own_sources})
add_library(dfrc_precoder STATIC ${own_sources})
target_include_directories(dfrc_precoder PUBLIC . kernel/include)
if(UNIX)
  target_link_libraries(dfrc_precoder PUBLIC m)
endif()
@{foreign}
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  # The hot loops are short; -O3 only adds prologues to them.
  string(REPLACE "-O3" "-O2" CMAKE_C_FLAGS_RELEASE "${CMAKE_C_FLAGS_RELEASE}")
  target_compile_options(dfrc_precoder PRIVATE -fno-math-errno)
  set(warnings @{warnings})
  if(DFRC_WERROR)
    list(APPEND warnings -Werror)
  endif()
  set_source_files_properties(${own_sources} example.c PROPERTIES COMPILE_OPTIONS "${warnings}")
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  add_executable(example example.c)
  target_link_libraries(example PRIVATE dfrc_precoder)
  enable_testing()
  add_test(NAME example COMMAND example)
endif()
@{server}