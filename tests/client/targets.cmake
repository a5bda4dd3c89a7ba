# A program for the tests to stop, signal and jump about in, which they cannot do to themselves.
file(GLOB puppet CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/puppet/*.c)
add_executable(puppet ${puppet})
target_include_directories(puppet PRIVATE ${CMAKE_SOURCE_DIR})
target_link_libraries(puppet PRIVATE image3k eloq Threads::Threads)
set_target_properties(puppet PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_library(eloq_puppeteer STATIC ${CMAKE_CURRENT_LIST_DIR}/puppeteer.c)
target_link_libraries(eloq_puppeteer PUBLIC eloq_test_support)
add_dependencies(eloq_puppeteer puppet)
target_link_libraries(test_losses PRIVATE eloq_puppeteer)
