/*
 * TLS 1.3 as a filter between buffers, for blocking and event-driven sockets alike. OpenSSL is
 * loaded when the first `struct tls` is made, so that programs without TLS neither link nor load
 * it.
 *
 * A `struct tls` belongs to one thread at a time, and so does each of its streams, though not
 * necessarily to the same. Its streams must be ended before it is destroyed.
 *
 * A program that uses OpenSSL itself shuts it down on exit, while libeloq's threads still run. That
 * waits for any step of a client's handshake that is under way, and all later steps fail.
 */
#ifndef COMMON_NET_TLS_H
#define COMMON_NET_TLS_H

#include "common/base/buffer.h"
#include "common/base/error.h"

/* The subject of a node's certificate has this as its OU, and the cluster's name as its O. */
#define TLS_NODE_UNIT "node"

enum {
    TLS_NAME_MAX_BYTES = 64
};

/* Paths of PEM files. */
struct tls_files {
    char *authority;   /* the certificates that are trusted; NULL means no TLS */
    char *certificate; /* our own; a program may have none */
    char *key;         /* NULL if it is in the certificate's file */
};

struct tls;
struct tls_stream;

/* Returns the paths in EQ_DBCA, EQ_DBCERT and EQ_DBKEY, borrowed from the environment. */
struct tls_files tls_find_program_files(void);
/* Loads OpenSSL and the files, and copies the paths. `*tls` is NULL if there is no authority. */
bool tls_create(const struct tls_files *files, struct tls **tls, struct error *error);
/* Frees what tls_create made. Accepts NULL. */
void tls_destroy(struct tls *tls);
/*
 * Returns false once a program that uses OpenSSL itself has shut it down, on exit. Any thread may
 * call this.
 */
bool tls_is_usable(const struct tls *tls);
/* Loads files that were replaced, as each new stream does. On failure the old ones stay in use. */
bool tls_refresh(struct tls *tls, struct error *error);
/*
 * Returns the seconds until our certificate or its authority expires, whichever is first. The
 * result is negative once that has happened.
 */
int64_t tls_count_seconds_left(const struct tls *tls);

/*
 * Starts a client's stream, and appends its first bytes to `wire`. The server's certificate must
 * name the host. Unless tls_is_usable holds, the stream has failed from the start.
 */
struct tls_stream *tls_start_client(struct tls *tls, const char *host, struct buffer *wire);
/* Starts a server's stream, which waits for the client's first bytes. */
struct tls_stream *tls_start_server(struct tls *tls, bool demands_certificate);
/* Frees a stream, without telling the other end. Accepts NULL. */
void tls_end_stream(struct tls_stream *stream);

/*
 * Decrypts received bytes, and appends them to `plain`. It appends what must be sent in return to
 * `wire`, even on failure.
 */
bool tls_receive(struct tls_stream *stream, struct bytes received, struct buffer *plain,
                 struct buffer *wire);
/*
 * Encrypts bytes, and appends them to `wire`, which may also grow on failure. Before the handshake
 * is over, the bytes are kept until it is.
 */
bool tls_send(struct tls_stream *stream, struct bytes plain, struct buffer *wire);

/* Returns true if the handshake is over and nothing has failed. */
bool tls_is_ready(const struct tls_stream *stream);
/* Returns why the stream has failed, or NULL if it has not. */
const char *tls_get_failure(const struct tls_stream *stream);
/* Returns true if the other end has proved to be a node of the cluster of this name. */
bool tls_is_node(const struct tls_stream *stream, const char *cluster);

#endif
