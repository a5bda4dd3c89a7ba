#include "common/net/tls.h"

#include <dlfcn.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdatomic.h>
#include <sys/stat.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/open_files.h"
#include "common/base/system.h"

#define SHUT_DOWN_TEXT "this program has shut OpenSSL down"

enum {
    READ_BYTES = 16384,
    SECONDS_PER_DAY = 86400,
    SHUTDOWN_WAIT_MAX_MS = 1000 /* The child of a fork may count a thread that it does not have. */
};

/* clang-format off */
#define TLS_FUNCTIONS(X) \
    X(ASN1_TIME_diff) X(BIO_ctrl) X(BIO_free) X(BIO_new) X(BIO_new_file) X(BIO_read) X(BIO_s_mem) \
    X(BIO_write) X(ERR_clear_error) X(ERR_peek_error) X(ERR_reason_error_string) \
    X(OPENSSL_init_ssl) X(PEM_read_bio_X509) X(SSL_CTX_check_private_key) X(SSL_CTX_ctrl) \
    X(SSL_CTX_free) X(SSL_CTX_get0_certificate) X(SSL_CTX_load_verify_file) X(SSL_CTX_new) \
    X(SSL_CTX_set_default_passwd_cb_userdata) X(SSL_CTX_set_num_tickets) \
    X(SSL_CTX_use_PrivateKey_file) X(SSL_CTX_use_certificate_chain_file) X(SSL_do_handshake) \
    X(SSL_free) X(SSL_get0_peer_certificate) X(SSL_get_error) X(SSL_get_verify_result) \
    X(SSL_is_init_finished) X(SSL_new) X(SSL_read) X(SSL_set1_host) X(SSL_set_accept_state) \
    X(SSL_set_bio) X(SSL_set_connect_state) X(SSL_set_verify) X(SSL_write) X(TLS_method) \
    X(X509_NAME_get_text_by_NID) X(X509_free) X(X509_get0_notAfter) X(X509_get_subject_name) \
    X(X509_verify_cert_error_string) X(OPENSSL_atexit)
/* clang-format on */

/* The functions of OpenSSL, as dlsym found them. */
struct openssl {
#define TLS_DECLARE(name) __typeof__(name) *(name);
    TLS_FUNCTIONS(TLS_DECLARE)
#undef TLS_DECLARE
};

struct tls {
    struct openssl call;
    struct tls_files files;
    uint64_t version;      /* of the files, when they were last tried */
    struct error trouble;  /* why they could not be loaded then, if so */
    SSL_CTX *context;      /* from the last files that could be loaded */
    time_t authority_ends; /* when the authority in that context expires */
};

struct tls_stream {
    const struct openssl *call;
    SSL *ssl;
    BIO *input;          /* received bytes that OpenSSL has yet to read */
    BIO *output;         /* what OpenSSL wants sent */
    struct buffer early; /* plain text that waits for the end of the handshake */
    char *failure;       /* owned; NULL until something fails */
};

/* OpenSSL belongs to the whole process, and so does what tells when it may shut down. */
static atomic_int tls_pin_count;
static atomic_bool tls_watches_shutdown;

/* OpenSSL calls this when it already reports that it is unusable, but has freed nothing yet. */
static void tls_on_shutdown(void)
{
    /* Unlike a load, an addition cannot overtake OpenSSL's store of that report. */
    for (int ms = 0; atomic_fetch_add(&tls_pin_count, 0) > 0 && ms < SHUTDOWN_WAIT_MAX_MS; ms++) {
        system_sleep_ms(1);
    }
}

/* Holds off OpenSSL's shutdown until tls_unpin. Returns false if that has begun already. */
static bool tls_pin(const struct openssl *call)
{
    tls_pin_count++;
    if (call->OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL) == 1) {
        return true;
    }
    tls_pin_count--;
    return false;
}

static void tls_unpin(void)
{
    tls_pin_count--;
}

static char *tls_get_variable(const char *name)
{
    char *value = getenv(name);
    return value && value[0] != '\0' ? value : NULL;
}

struct tls_files tls_find_program_files(void)
{
    return (struct tls_files){tls_get_variable("EQ_DBCA"), tls_get_variable("EQ_DBCERT"),
                              tls_get_variable("EQ_DBKEY")};
}

static bool tls_load_library(struct openssl *call, struct error *error)
{
    void *library = dlopen("libssl.so.3", RTLD_NOW | RTLD_NODELETE);
    bool whole = library != NULL;
#define TLS_LOAD(name) whole = whole && (*(void **)&call->name = dlsym(library, #name));
    TLS_FUNCTIONS(TLS_LOAD)
#undef TLS_LOAD
    /* OpenSSL must not clean up at exit, when a keepalive thread may be in the middle of a call. */
    if (whole && call->OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL) == 1) {
        /* It does so nevertheless if the program has started it first. */
        if (!atomic_exchange(&tls_watches_shutdown, true)) {
            call->OPENSSL_atexit(tls_on_shutdown);
        }
        return true;
    }
    const char *cause = "it does not start";
    if (!whole) {
        cause = dlerror();
    }
    error_set(error, "TLS needs OpenSSL 3: %s", cause);
    return open_files_explain_if_none(error);
}

static const char *tls_name_error(const struct openssl *call)
{
    unsigned long code = call->ERR_peek_error();
    const char *reason;
    if (ERR_SYSTEM_ERROR(code)) {
        reason = strerrordesc_np((int)(code & ERR_SYSTEM_MASK));
    } else {
        reason = call->ERR_reason_error_string(code);
    }
    return reason ? reason : "the connection was closed";
}

static int64_t tls_count_seconds(const struct openssl *call, const X509 *certificate)
{
    int days = 0;
    int seconds = 0;
    call->ASN1_TIME_diff(&days, &seconds, NULL, call->X509_get0_notAfter(certificate));
    return (int64_t)days * SECONDS_PER_DAY + seconds;
}

/* Returns the latest expiry in the authority's file, which has two during a change of authority. */
static time_t tls_find_authority_end(const struct tls *tls)
{
    const struct openssl *call = &tls->call;
    time_t end = 0;
    BIO *file = call->BIO_new_file(tls->files.authority, "r");
    while (file) {
        X509 *one = call->PEM_read_bio_X509(file, NULL, NULL, NULL);
        if (!one) {
            break;
        }
        time_t own_end = time(NULL) + tls_count_seconds(call, one);
        end = MAX(end, own_end);
        call->X509_free(one);
    }
    call->BIO_free(file);
    return end;
}

static bool tls_load_files(const struct tls *tls, SSL_CTX *context, struct error *error)
{
    const struct openssl *call = &tls->call;
    const struct tls_files *files = &tls->files;
    const char *key = files->key ? files->key : files->certificate;
    if (call->SSL_CTX_load_verify_file(context, files->authority) != 1) {
        return error_set(error, "cannot read the authority's certificate in %s: %s",
                         files->authority, tls_name_error(call));
    }
    if (files->certificate &&
        call->SSL_CTX_use_certificate_chain_file(context, files->certificate) != 1) {
        return error_set(error, "cannot read the certificate in %s: %s", files->certificate,
                         tls_name_error(call));
    }
    call->SSL_CTX_set_default_passwd_cb_userdata(context, ""); /* never prompt */
    if (!files->certificate) {
        return true;
    }
    if (call->SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) != 1 ||
        call->SSL_CTX_check_private_key(context) != 1) {
        return error_set(error, "%s has no unencrypted key that fits the certificate: %s", key,
                         tls_name_error(call));
    }
    return true;
}

/* Returns a number that changes whenever one of the files is changed or replaced. */
static uint64_t tls_find_version(const struct tls_files *files)
{
    const char *paths[] = {files->authority, files->certificate, files->key};
    uint64_t version = 1;
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct stat found;
        if (paths[i] && stat(paths[i], &found) == 0) {
            version = version * 31 + found.st_ino + (uint64_t)found.st_size +
                      (uint64_t)found.st_ctim.tv_sec * 1000000000 + (uint64_t)found.st_ctim.tv_nsec;
        }
    }
    return version;
}

/* Loads the files into a new context, which replaces the old one only if they are all good. */
static void tls_reload(struct tls *tls)
{
    const struct openssl *call = &tls->call;
    tls->trouble = (struct error){0};
    call->ERR_clear_error();
    SSL_CTX *context = call->SSL_CTX_new(call->TLS_method());
    CHECK(context != NULL);
    long is_limited =
        call->SSL_CTX_ctrl(context, SSL_CTRL_SET_MIN_PROTO_VERSION, TLS1_3_VERSION, NULL);
    CHECK(is_limited);
    call->SSL_CTX_set_num_tickets(context, 0);
    if (tls_load_files(tls, context, &tls->trouble)) {
        call->SSL_CTX_free(tls->context);
        tls->context = context;
        tls->authority_ends = tls_find_authority_end(tls);
    } else {
        open_files_explain_if_none(&tls->trouble);
        call->SSL_CTX_free(context);
    }
    call->ERR_clear_error();
}

bool tls_refresh(struct tls *tls, struct error *error)
{
    uint64_t version = tls_find_version(&tls->files);
    /* Files that could not be opened for lack of a descriptor are tried again. */
    if (version != tls->version || tls->trouble.kind == ERROR_OPEN_FILES) {
        tls->version = version;
        tls_reload(tls);
    }
    *error = tls->trouble;
    return !error_is_set(error);
}

static char *tls_copy_path(const char *path)
{
    if (!path) {
        return NULL;
    }
    return memory_format_text("%s", path);
}

bool tls_create(const struct tls_files *files, struct tls **tls, struct error *error)
{
    *tls = NULL;
    if (!files->authority) {
        return true;
    }
    struct tls *made = memory_allocate(1, sizeof *made);
    made->files = (struct tls_files){tls_copy_path(files->authority),
                                     tls_copy_path(files->certificate), tls_copy_path(files->key)};
    if (!tls_load_library(&made->call, error) || !tls_refresh(made, error)) {
        tls_destroy(made);
        return false;
    }
    *tls = made;
    return true;
}

void tls_destroy(struct tls *tls)
{
    if (!tls) {
        return;
    }
    if (tls->context) {
        tls->call.SSL_CTX_free(tls->context);
    }
    free(tls->files.authority);
    free(tls->files.certificate);
    free(tls->files.key);
    free(tls);
}

bool tls_is_usable(const struct tls *tls)
{
    return tls->call.OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, NULL) == 1;
}

int64_t tls_count_seconds_left(const struct tls *tls)
{
    int64_t left = tls->authority_ends - time(NULL);
    const X509 *own = tls->call.SSL_CTX_get0_certificate(tls->context);
    if (!own) {
        return left;
    }
    int64_t own_left = tls_count_seconds(&tls->call, own);
    return MIN(left, own_left);
}

static struct tls_stream *tls_start(struct tls *tls, int verify_mode)
{
    const struct openssl *call = &tls->call;
    tls_refresh(tls, &(struct error){0});
    CHECK(tls->context != NULL);
    struct tls_stream *stream = memory_allocate(1, sizeof *stream);
    *stream = (struct tls_stream){.call = call,
                                  .ssl = call->SSL_new(tls->context),
                                  .input = call->BIO_new(call->BIO_s_mem()),
                                  .output = call->BIO_new(call->BIO_s_mem())};
    CHECK(stream->ssl && stream->input && stream->output);
    call->SSL_set_bio(stream->ssl, stream->input, stream->output);
    call->SSL_set_verify(stream->ssl, verify_mode, NULL);
    return stream;
}

/* Records any failure of a call into OpenSSL, and moves what that wants sent to `wire`. */
static bool tls_finish_step(struct tls_stream *stream, int result, struct buffer *wire)
{
    const struct openssl *call = stream->call;
    if (result <= 0 && !stream->failure &&
        call->SSL_get_error(stream->ssl, result) != SSL_ERROR_WANT_READ) {
        long verdict = call->SSL_get_verify_result(stream->ssl);
        if (verdict != X509_V_OK) {
            stream->failure = memory_format_text("its certificate is not accepted: %s",
                                                 call->X509_verify_cert_error_string(verdict));
        } else {
            stream->failure = memory_format_text("TLS failed: %s", tls_name_error(call));
        }
        call->ERR_clear_error();
    }
    int size = (int)call->BIO_ctrl(stream->output, BIO_CTRL_PENDING, 0, NULL);
    if (size > 0) {
        int count = call->BIO_read(stream->output, buffer_extend(wire, (size_t)size), size);
        CHECK(count == size);
    }
    return !stream->failure;
}

struct tls_stream *tls_start_client(struct tls *tls, const char *host, struct buffer *wire)
{
    if (!tls_pin(&tls->call)) {
        struct tls_stream *failed = memory_allocate(1, sizeof *failed);
        failed->call = &tls->call;
        failed->failure = memory_format_text(SHUT_DOWN_TEXT);
        return failed;
    }
    struct tls_stream *stream = tls_start(tls, SSL_VERIFY_PEER);
    tls->call.SSL_set_connect_state(stream->ssl);
    tls->call.ERR_clear_error();
    if (tls->call.SSL_set1_host(stream->ssl, host) != 1) {
        stream->failure = memory_format_text("no certificate can name this host");
    } else {
        tls_finish_step(stream, tls->call.SSL_do_handshake(stream->ssl), wire);
    }
    tls_unpin();
    return stream;
}

struct tls_stream *tls_start_server(struct tls *tls, bool demands_certificate)
{
    struct tls_stream *stream = tls_start(
        tls, SSL_VERIFY_PEER | (demands_certificate ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0));
    tls->call.SSL_set_accept_state(stream->ssl);
    return stream;
}

void tls_end_stream(struct tls_stream *stream)
{
    if (stream) {
        if (tls_pin(stream->call)) {
            stream->call->SSL_free(stream->ssl);
            tls_unpin();
        }
        buffer_free(&stream->early);
        free(stream->failure);
        free(stream);
    }
}

bool tls_is_ready(const struct tls_stream *stream)
{
    return !stream->failure && stream->call->SSL_is_init_finished(stream->ssl);
}

bool tls_send(struct tls_stream *stream, struct bytes plain, struct buffer *wire)
{
    if (!tls_is_ready(stream) || plain.size == 0) {
        buffer_append(&stream->early, plain);
        return !stream->failure;
    }
    stream->call->ERR_clear_error();
    return tls_finish_step(stream,
                           stream->call->SSL_write(stream->ssl, plain.data, (int)plain.size), wire);
}

static void tls_decrypt(struct tls_stream *stream, struct bytes received, struct buffer *plain,
                        struct buffer *wire)
{
    const struct openssl *call = stream->call;
    call->ERR_clear_error();
    call->BIO_write(stream->input, received.data, (int)received.size);
    int count;
    do {
        count = call->SSL_read(stream->ssl, buffer_reserve(plain, READ_BYTES), READ_BYTES);
        if (count > 0) {
            plain->size += (size_t)count;
        }
    } while (count > 0);
    if (tls_finish_step(stream, count, wire) && stream->early.size > 0 && tls_is_ready(stream)) {
        tls_send(stream, buffer_view(&stream->early), wire);
        buffer_free(&stream->early);
    }
}

bool tls_receive(struct tls_stream *stream, struct bytes received, struct buffer *plain,
                 struct buffer *wire)
{
    if (stream->failure) {
        return false;
    }
    /* A stream that is ready has its keys, and serves the program's last exit handlers too. */
    if (tls_pin(stream->call)) {
        tls_decrypt(stream, received, plain, wire);
        tls_unpin();
    } else if (tls_is_ready(stream)) {
        tls_decrypt(stream, received, plain, wire);
    } else {
        stream->failure = memory_format_text(SHUT_DOWN_TEXT);
    }
    return !stream->failure;
}

const char *tls_get_failure(const struct tls_stream *stream)
{
    return stream->failure;
}

static bool tls_has_subject(const struct openssl *call, const X509 *certificate, int part,
                            const char *wanted)
{
    char text[TLS_NAME_MAX_BYTES + 2];
    int length = call->X509_NAME_get_text_by_NID(call->X509_get_subject_name(certificate), part,
                                                 text, sizeof text);
    return length == (int)strlen(wanted) && strcmp(text, wanted) == 0;
}

bool tls_is_node(const struct tls_stream *stream, const char *cluster)
{
    const struct openssl *call = stream->call;
    if (!tls_is_ready(stream)) {
        return false;
    }
    const X509 *theirs = call->SSL_get0_peer_certificate(stream->ssl);
    return theirs && tls_has_subject(call, theirs, NID_organizationalUnitName, TLS_NODE_UNIT) &&
           tls_has_subject(call, theirs, NID_organizationName, cluster);
}
