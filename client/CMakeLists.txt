# Sessions and names, which the utilities use directly.
file(GLOB session CONFIGURE_DEPENDS session/*.c)
eloq_add_library(eloq_client SOURCES names.c ${session} USES eloq_common)

file(GLOB api CONFIGURE_DEPENDS api/*.c)
add_library(eloq_api OBJECT ${api})
target_link_libraries(eloq_api PUBLIC eloq_client)
target_include_directories(eloq_api PUBLIC include)
eloq_check_types(eloq_api)

add_library(eloq SHARED $<TARGET_OBJECTS:eloq_api>)
target_link_libraries(eloq PRIVATE eloq_client)
target_include_directories(eloq INTERFACE $<BUILD_INTERFACE:${CMAKE_BINARY_DIR}/include>)
# nodelete: a keepalive thread may be running when a COBOL program unloads us.
target_link_options(eloq PRIVATE -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/libeloq.map
    -Wl,-z,nodelete)
set_target_properties(eloq PROPERTIES VERSION 1.0.0 SOVERSION 1)

# One object with protobuf-c inside and only idb_* visible: old link lines name no other library,
# and a program may well have a buffer_append of its own.
set(archive ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/libeloq.a)
add_custom_command(OUTPUT ${archive}
    COMMAND ${CMAKE_LINKER} -r -o libeloq.o $<TARGET_OBJECTS:eloq_api> $<TARGET_FILE:eloq_client>
        $<TARGET_FILE:eloq_common> $<TARGET_FILE:eloq_messages> ${PROTOBUF_C_ARCHIVE}
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=idb_* libeloq.o
    COMMAND ${CMAKE_COMMAND} -E make_directory ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}
    COMMAND ${CMAKE_AR} rcs ${archive} libeloq.o
    DEPENDS eloq_api $<TARGET_OBJECTS:eloq_api> eloq_client eloq_common eloq_messages
    COMMAND_EXPAND_LISTS VERBATIM)
add_custom_target(eloq_static ALL DEPENDS ${archive})

file(GLOB intrinsics CONFIGURE_DEPENDS image3k/*.c)
add_library(image3k SHARED ${intrinsics})
target_link_libraries(image3k PRIVATE eloq eloq_common)
target_include_directories(image3k INTERFACE $<BUILD_INTERFACE:${CMAKE_BINARY_DIR}/include>)
target_link_options(image3k PRIVATE
    -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/image3k/libimage3k.map -Wl,-z,nodelete)
set_target_properties(image3k PROPERTIES VERSION 1.0.0 SOVERSION 1)
eloq_check_types(image3k)

set(headers include/eloqdb.h include/image3k.h include/image3k.cpy ${CMAKE_SOURCE_DIR}/common/include/eloqdb_status.h)
foreach(header ${headers})
    get_filename_component(name ${header} NAME)
    configure_file(${header} ${CMAKE_BINARY_DIR}/include/${name} COPYONLY)
endforeach()
install(TARGETS eloq image3k EXPORT Eloquorum DESTINATION lib INCLUDES DESTINATION include)
install(FILES ${archive} DESTINATION lib)
install(FILES ${headers} DESTINATION include)

# Eloquence calls its client library eqdb, and old link lines name that.
file(MAKE_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY})
foreach(suffix so a)
    set(alias ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/libeqdb.${suffix})
    file(CREATE_LINK libeloq.${suffix} ${alias} SYMBOLIC)
    install(FILES ${alias} DESTINATION lib)
endforeach()

if(ELOQ_FDW)
    add_subdirectory(fdw)
endif()
