eloq_require(CMOCKA cmocka)
set(ELOQ_TESTS_BUILT "." CACHE STRING "A pattern for the FOLDER/NAME of the tests and benchmarks to build")

file(GLOB_RECURSE support CONFIGURE_DEPENDS support/*.c)
add_library(eloq_test_support STATIC ${support})
target_link_libraries(eloq_test_support PUBLIC eloq_node eloq_client eloq_compiler eloq_offline eloq_transfer PkgConfig::CMOCKA
    ${CMAKE_DL_LIBS} m)
target_include_directories(eloq_test_support PUBLIC ${CMAKE_SOURCE_DIR}/client/include)
target_compile_definitions(eloq_test_support PUBLIC TEST_BUILD_DIRECTORY="${CMAKE_BINARY_DIR}"
    TEST_SOURCE_DIRECTORY="${CMAKE_SOURCE_DIR}")

# Each tests/FOLDER/test_NAME.c is a test, labelled with its folder; each bench_NAME.c a benchmark.
file(GLOB_RECURSE programs CONFIGURE_DEPENDS test_*.c bench_*.c)
if(NOT ELOQ_FDW)
    list(FILTER programs EXCLUDE REGEX "/tests/(fdw/test_[a-z_]*|bench/bench_sql)\\.c$")
endif()
foreach(source ${programs})
    get_filename_component(name ${source} NAME_WE)
    get_filename_component(folder ${source} DIRECTORY)
    file(RELATIVE_PATH folder ${CMAKE_CURRENT_SOURCE_DIR} ${folder})
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE eloq_test_support)
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
    if(NOT "${folder}/${name}" MATCHES "${ELOQ_TESTS_BUILT}")
        set_target_properties(${name} PROPERTIES EXCLUDE_FROM_ALL ON)
    elseif(name MATCHES "^test_")
        add_test(NAME ${name} COMMAND ${name})
        set_tests_properties(${name} PROPERTIES LABELS ${folder} TIMEOUT 400)
        if(name MATCHES "failover|maintenance|package|recovery|repair|simulation")
            set_tests_properties(${name} PROPERTIES COST 1) # it is long, so it should not start last
        endif()
    endif()
endforeach()

add_dependencies(eloq_products eloq eloq_static image3k orders)
target_link_libraries(test_image3k PRIVATE image3k eloq)
eloq_require(PQ libpq)
file(GLOB comparison CONFIGURE_DEPENDS bench/comparison/*.c)
add_library(eloq_comparison STATIC EXCLUDE_FROM_ALL ${comparison})
target_link_libraries(eloq_comparison PUBLIC eloq_test_support image3k eloq PkgConfig::PQ)
target_link_libraries(bench_postgres PRIVATE eloq_comparison)
target_link_libraries(bench_growth PRIVATE eloq_comparison)

# Built by fuzz/run only, since they need clang.
file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/fuzz_*.c)
foreach(source ${fuzzers})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} EXCLUDE_FROM_ALL ${source})
    target_link_libraries(${name} PRIVATE eloq_test_support -fsanitize=fuzzer)
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endforeach()

# What a folder's tests need beyond the support library.
file(GLOB additions CONFIGURE_DEPENDS */targets.cmake)
foreach(addition ${additions})
    include(${addition})
endforeach()
