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

# The part that libeloq links into programs too.
eloq_add_library(eloq_common
    SOURCES auth/access.c auth/login.c base/arena.c base/assert.c base/buffer.c base/error.c
        base/host_process.c base/map.c base/memory.c base/open_files.c base/system.c base/text.c
        base/timestamp.c base/tool.c base/waiter.c net/address.c net/resolver.c net/shm_channel.c net/spin.c
        net/tls.c protocol/claim_set.c protocol/message.c protocol/rows.c protocol/status.c protocol/updates.c
        rpc/member_list.c rpc/member_list_check.c rpc/rpc_connection.c schema/item.c schema/item_text.c schema/property.c
        schema/schema.c schema/schema_codec.c schema/value.c
    USES eloq_messages Threads::Threads ${CMAKE_DL_LIBS})
target_include_directories(eloq_common PUBLIC ${CMAKE_SOURCE_DIR} include)

# For the server and the offline utilities.
eloq_add_library(eloq_host
    SOURCES base/histogram.c base/log_output.c base/logger.c base/suggestion.c base/worker.c config/config.c
        config/config_edit.c config/config_eloquence.c config/config_keys.c config/config_value.c
        disk/checksum.c disk/envelope.c disk/file.c
        disk/file_posix.c disk/file_watch.c disk/mirror.c net/origin.c rpc/snapshot_stream.c
    USES eloq_common PkgConfig::INIH PkgConfig::XXHASH)

eloq_add_library(eloq_channel SOURCES net/channel.c net/handshaker.c net/listener.c USES eloq_host PkgConfig::UV)
eloq_add_library(eloq_password SOURCES auth/password.c auth/spelling.c
    USES eloq_common PkgConfig::CRYPTO ${UNISTRING_LIBRARY})
eloq_add_library(eloq_cluster_status SOURCES base/json_text.c rpc/cluster_status.c USES eloq_common PkgConfig::JANSSON)
