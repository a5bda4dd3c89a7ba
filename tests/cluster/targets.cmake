add_library(hanging_disk MODULE cluster/hanging_disk.c)
set_target_properties(hanging_disk PROPERTIES COMPILE_OPTIONS "" LINK_OPTIONS "")
add_dependencies(test_repair hanging_disk)
