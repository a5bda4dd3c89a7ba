add_library(shifted_clock MODULE ctl/shifted_clock.c)
set_target_properties(shifted_clock PROPERTIES COMPILE_OPTIONS "" LINK_OPTIONS "")
add_dependencies(test_clock_jumps shifted_clock)
target_link_libraries(test_prompt PRIVATE eloq_prompt)
