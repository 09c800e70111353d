cmake_minimum_required(VERSION 3.13)
project(peers C)

# No build type of CMake's own, so nothing is optimised and the build is short.
set(CMAKE_BUILD_TYPE None CACHE STRING "")
set(UA_ENABLE_ENCRYPTION OPENSSL CACHE STRING "")
set(UA_NAMESPACE_ZERO REDUCED CACHE STRING "")
set(UA_MULTITHREADING 0 CACHE STRING "")
foreach(part PUBSUB PUBSUB_INFORMATIONMODEL HISTORIZING DIAGNOSTICS)
    set(UA_ENABLE_${part} OFF CACHE BOOL "")
endforeach()
add_subdirectory(${OPEN62541} library EXCLUDE_FROM_ALL)

foreach(peer client plant)
    add_executable(${peer} ${peer}.c)
    target_compile_options(${peer} PRIVATE -Wall)
    target_link_libraries(${peer} open62541)
endforeach()
