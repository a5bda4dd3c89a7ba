find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)

function(eloq_require name module)
    pkg_check_modules(${name} IMPORTED_TARGET GLOBAL ${module})
    if(NOT ${name}_FOUND)
        message(FATAL_ERROR "${module} is missing. deploy/install-packages installs what is needed.")
    endif()
endfunction()

eloq_require(CRYPTO libcrypto)
eloq_require(EDIT libedit)
eloq_require(GNUTLS gnutls)
eloq_require(INIH inih)
eloq_require(JANSSON jansson)
eloq_require(MICROHTTPD libmicrohttpd)
eloq_require(NCURSES ncursesw)
eloq_require(PROTOBUF_C libprotobuf-c)
eloq_require(RAFT raft)
eloq_require(SYSTEMD libsystemd)
eloq_require(UV libuv)
eloq_require(XXHASH libxxhash)
eloq_require(ZLIB zlib)
eloq_require(ZSTD libzstd)
find_library(UNISTRING_LIBRARY unistring)
if(NOT UNISTRING_LIBRARY)
    message(FATAL_ERROR "libunistring is missing. deploy/install-packages installs what is needed.")
endif()
find_program(PROTOC_C protoc-c REQUIRED)
find_library(PROTOBUF_C_ARCHIVE libprotobuf-c.a HINTS ${PROTOBUF_C_LIBRARY_DIRS} REQUIRED)

set(ELOQ_RAFT_VERSION 0.15.0)
if(NOT RAFT_VERSION VERSION_EQUAL ELOQ_RAFT_VERSION)
    message(FATAL_ERROR
        "Found libraft ${RAFT_VERSION}, but Eloquorum needs ${ELOQ_RAFT_VERSION} (Debian 12's "
        "libraft-dev). The guards in raft/ keep libraft from losing acknowledged writes, depend on "
        "its internals, and have been tested on that version only.")
endif()

# Linked in, so that no upgrade of the system can put another version under the guards.
find_library(RAFT_ARCHIVE libraft.a HINTS ${RAFT_LIBRARY_DIRS} REQUIRED)
set_property(TARGET PkgConfig::RAFT PROPERTY INTERFACE_LINK_LIBRARIES ${RAFT_ARCHIVE})
