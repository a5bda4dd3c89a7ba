set(generated ${CMAKE_CURRENT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
file(GLOB protos CONFIGURE_DEPENDS proto/*.proto)
foreach(proto ${protos})
    get_filename_component(name ${proto} NAME_WE)
    add_custom_command(
        OUTPUT ${generated}/${name}.pb-c.c ${generated}/${name}.pb-c.h
        COMMAND ${PROTOC_C} --proto_path=${CMAKE_CURRENT_SOURCE_DIR}/proto --c_out=${generated} ${proto}
        DEPENDS ${protos})
    list(APPEND messages ${generated}/${name}.pb-c.c)
endforeach()
add_library(eloq_messages STATIC ${messages})
target_include_directories(eloq_messages SYSTEM PUBLIC ${generated})
target_link_libraries(eloq_messages PUBLIC PkgConfig::PROTOBUF_C)

# What programs get too, through libeloq.
eloq_add_library(eloq_common
    SOURCES access.c address.c arena.c buffer.c check.c claim_set.c error.c guest.c item.c item_text.c line.c login.c
        mailbox.c map.c memory.c message.c moment.c open_files.c property.c resolver.c roster.c roster_check.c rows.c schema.c schema_codec.c status.c
        spin.c system.c text.c tls.c tool.c value.c waiter.c
    USES eloq_messages Threads::Threads ${CMAKE_DL_LIBS})
target_include_directories(eloq_common PUBLIC ${CMAKE_SOURCE_DIR} include)

# For the server and the offline utilities.
eloq_add_library(eloq_host
    SOURCES config.c config_edit.c config_keys.c copy_stream.c file.c file_posix.c file_watch.c
        histogram.c log_output.c logger.c origin.c seal.c worker.c
    USES eloq_common PkgConfig::INIH PkgConfig::XXHASH)

eloq_add_library(eloq_channel SOURCES channel.c handshaker.c listener.c USES eloq_host PkgConfig::UV)
eloq_add_library(eloq_password SOURCES password.c USES eloq_common PkgConfig::CRYPTO)
eloq_add_library(eloq_survey SOURCES json_text.c survey.c USES eloq_common PkgConfig::JANSSON)
