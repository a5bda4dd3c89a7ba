/*
 * Authenticates connections, and checks their privileges.
 *
 * Hashing a password is slow on purpose, so it is done on another thread, and only until one has
 * matched. From then on a quick digest, which is kept only in memory, tells right from wrong.
 * Guessing is slowed down by making an origin wait before its next attempt for that user is even
 * checked.
 */
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "common/auth/spelling.h"
#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/disk/envelope.h"
#include "common/protocol/status.h"
#include "node/replica/replica_internal.h"

enum {
    FREE_FAILURES = 2,    /* failures in a row that cause no delay */
    DELAY_FIRST_MS = 125, /* after the next one; each further failure doubles it */
    DELAY_DOUBLINGS_MAX = 4,
    FORGET_AFTER_MS = 5 * 60 * 1000, /* since the last failure */
    ORIGINS_MAX = 65536,             /* At this many entries, all failures are forgotten. */
    AWAIT_LEADER_MS = 1000,          /* before a node that is not current goes by its own log */
    AWAIT_CATCH_UP_MS = 5000,        /* before a node that cannot check a logon says so */
    FAILURE_COUNT_BITS = 16, /* One number holds the last failure's time, above the count. */
    FAILURE_COUNT_MAX = (1 << FAILURE_COUNT_BITS) - 1,
};

_Static_assert(sizeof((struct logons *)0)->last_mismatch == SHA256_DIGEST_LENGTH,
               "the last mismatch is kept as a SHA-256 digest");

/* A quick digest of a password together with the verifier that it was checked against. */
struct password_digest {
    struct verifier verifier;
    uint8_t digest[SHA256_DIGEST_LENGTH];
};

enum password_outcome {
    PASSWORD_RIGHT,
    PASSWORD_WRONG,
    PASSWORD_PENDING
};

static struct password_digest logons_compute_digest(const struct password_check *check)
{
    struct password_digest password_digest = {.verifier = check->verifier};
    SHA256((const uint8_t *)check, offsetof(struct password_check, matches),
           password_digest.digest);
    return password_digest;
}

void logons_poll(struct replica *replica)
{
    struct logons *logons = &replica->logons;
    if (logons->checked_user == 0 || !replica->host.collect_check(replica->host.context)) {
        return;
    }
    struct password_digest password_digest = logons_compute_digest(&logons->check);
    if (logons->check.matches) {
        struct map_slot *slot = map_put(&logons->verified, logons->checked_user);
        free(slot->pointer);
        slot->pointer = memory_duplicate(&password_digest, sizeof password_digest);
    } else {
        memcpy(logons->last_mismatch, password_digest.digest, sizeof password_digest.digest);
    }
    explicit_bzero(&logons->check, sizeof logons->check);
    logons->checked_user = 0;
    clients_retry(replica, WAIT_LOGON);
}

/*
 * Checks a password against the cached digests. If they cannot tell, it starts the slow check
 * unless one is running, and returns PASSWORD_PENDING.
 */
static enum password_outcome logons_try_password(struct replica *replica, const struct user *user,
                                                 const char *password)
{
    struct logons *logons = &replica->logons;
    if (password[0] == '\0' || strlen(password) > ACCESS_PASSWORD_MAX_BYTES) {
        return PASSWORD_WRONG;
    }
    struct password_check check = {.verifier = user->verifier};
    memcpy(check.password, password, strlen(password));
    struct password_digest given = logons_compute_digest(&check);
    const struct password_digest *known = map_get_pointer(&logons->verified, user->id);
    if (known && memcmp(&known->verifier, &user->verifier, sizeof user->verifier) == 0) {
        if (CRYPTO_memcmp(known->digest, given.digest, sizeof given.digest) == 0) {
            return PASSWORD_RIGHT;
        }
        /* The digest is of one spelling, and only the slow check knows the others. */
        if (spelling_is_unique(password)) {
            return PASSWORD_WRONG;
        }
    }
    if (CRYPTO_memcmp(logons->last_mismatch, given.digest, sizeof given.digest) == 0) {
        return PASSWORD_WRONG;
    }
    if (logons->checked_user == 0) {
        logons->check = check;
        logons->checked_user = user->id;
        replica->host.start_check(replica->host.context, &logons->check);
    }
    return PASSWORD_PENDING;
}

static uint64_t logons_count_failures(const struct replica *replica, uint64_t key)
{
    uint64_t kept = map_get_number(&replica->logons.failures, key);
    uint64_t failed_ms = kept >> FAILURE_COUNT_BITS;
    if (replica->now_ms - failed_ms >= FORGET_AFTER_MS) {
        return 0;
    }
    return kept & FAILURE_COUNT_MAX;
}

/* Returns true while the delay after this origin's failures for this user lasts. */
static bool logons_must_wait(const struct replica *replica, uint64_t key)
{
    uint64_t count = logons_count_failures(replica, key);
    if (count <= FREE_FAILURES) {
        return false;
    }
    uint64_t failed_ms = map_get_number(&replica->logons.failures, key) >> FAILURE_COUNT_BITS;
    uint64_t doublings = MIN(count - FREE_FAILURES - 1, DELAY_DOUBLINGS_MAX);
    return replica->now_ms - failed_ms < (uint64_t)DELAY_FIRST_MS << doublings;
}

/* Counts and logs a failed logon, and answers it. */
static void logons_refuse(struct replica *replica, struct client *client, uint64_t key,
                          int32_t status, const struct error *cause)
{
    struct map *failures = &replica->logons.failures;
    uint64_t count = MIN(logons_count_failures(replica, key) + 1, FAILURE_COUNT_MAX);
    if (failures->count >= ORIGINS_MAX) {
        map_free(failures);
    }
    map_put(failures, key)->number = replica->now_ms << FAILURE_COUNT_BITS | count;
    logger_write(replica->logger, LOGGER_NOTICE, "a logon from %s failed: %s; %u in a row",
                 replica->host.connections.get_origin(client->connection)->name, cause->text,
                 (unsigned)count);
    client_send_status(replica, client, status, 0, cause->text);
}

/* Returns S_OK, a refusal with its cause, or COMMAND_AGAIN while the password is being hashed. */
static int32_t logons_check_user(struct replica *replica, const struct user *user,
                                 const char *password, const struct origin *origin,
                                 struct error *cause)
{
    if (!user) {
        /* The name is left out: it may be a password that was typed in the wrong place. */
        error_set(cause, "there is no such user");
        return S_BAD_LOGON;
    }
    if (user->verifier.version == 0 && !origin->local &&
        !replica->config->allows_remote_without_password) {
        error_set(cause,
                  "user \"%s\" has no password, and so may log on only from the server's machine",
                  user->name);
        return S_BAD_PASSWORD;
    }
    enum password_outcome outcome = PASSWORD_RIGHT;
    if (user->verifier.version != 0) {
        outcome = logons_try_password(replica, user, password);
    }
    if (outcome != PASSWORD_RIGHT) {
        error_set(cause, "the password of user \"%s\" is %s", user->name,
                  password[0] != '\0' ? "wrong" : "missing");
        return outcome == PASSWORD_PENDING ? COMMAND_AGAIN : S_BAD_PASSWORD;
    }
    if (user_get_privileges(user) == 0) {
        error_set(cause, "user \"%s\" lacks the CONNECT privilege", user->name);
        return S_BAD_LOGON;
    }
    return S_OK;
}

/* Checks the logon of a user or a node. Returns COMMAND_AGAIN if it has to wait. */
static int32_t logons_authenticate(struct replica *replica, const struct client *client,
                                   const Client__Logon *logon, const struct user *user,
                                   uint64_t key, struct error *cause)
{
    const struct replica_client_operations *connections = &replica->host.connections;
    if (logons_must_wait(replica, key)) {
        return COMMAND_AGAIN;
    }
    if (logon->needs_password && user && user->verifier.version == 0) {
        error_set(cause, "user \"%s\" has no password, and this logon must prove one", user->name);
        return S_BAD_PASSWORD;
    }
    if (!logon->as_node) {
        return logons_check_user(replica, user, logon->password,
                                 connections->get_origin(client->connection), cause);
    }
    if (!connections->check_node(client->connection, cause)) {
        return S_DENIED;
    }
    return S_OK;
}

/*
 * Returns the users to judge a logon by. A node that may be out of date first waits for news from a
 * leader; if none comes, it goes by its own log. Returns NULL if it has parked or answered the
 * request.
 */
static const struct users *logons_find_users(struct replica *replica, struct client *client,
                                             struct bytes frame)
{
    uint64_t waited_ms = 0;
    if (client->wait != WAIT_NONE) {
        waited_ms = replica->now_ms - client->waiting_since_ms;
    }
    bool is_catching_up = latest_users_are_catching_up(replica);
    const struct users *users = NULL;
    if (latest_users_are_current(replica) || (!is_catching_up && waited_ms >= AWAIT_LEADER_MS)) {
        users = latest_users_read(replica);
    }
    if (!users && waited_ms >= AWAIT_CATCH_UP_MS) {
        client_send_status(replica, client, S_NO_QUORUM, 0,
                           "this node cannot check a logon until it has caught up with the log");
    } else if (!users) {
        client_park(replica, client, WAIT_LOGON, frame);
    }
    return users;
}

void logons_serve(struct replica *replica, struct client *client, const Client__Logon *logon,
                  struct bytes frame)
{
    client->user = client->revoked = 0;
    client->is_node = client->administers = false;
    const struct user *user = NULL;
    uint64_t account = UINT64_MAX;
    if (!logon->as_node) {
        const struct users *users = logons_find_users(replica, client, frame);
        if (!users) {
            return;
        }
        user = users_find(users, logon->user);
        /* The id of a user who is not committed yet may still go to somebody else. */
        if (user && !image_get_user(replica->image, user->id)) {
            user = NULL;
        }
        account = user ? user->id : 0;
    }
    const struct origin *origin = replica->host.connections.get_origin(client->connection);
    /* Failures are counted by origin and account. The low bit keeps the key from being 0. */
    uint64_t key = checksum_compute(bytes_make(origin->name, strlen(origin->name)), account) | 1;
    struct error cause;
    int32_t status = logons_authenticate(replica, client, logon, user, key, &cause);
    if (status == COMMAND_AGAIN) {
        client_park(replica, client, WAIT_LOGON, frame);
        return;
    }
    /* Utilities that were given no logon try this before they turn to public. It guesses nothing.
     */
    if (status == S_BAD_PASSWORD && account == USER_DBA && logon->password[0] == '\0') {
        logger_write(replica->logger, LOGGER_DETAIL, "a logon from %s failed: %s", origin->name,
                     cause.text);
        client_send_status(replica, client, status, 0, cause.text);
        return;
    }
    if (status != S_OK) {
        logons_refuse(replica, client, key, status, &cause);
        return;
    }
    map_remove(&replica->logons.failures, key);
    client->known = true;
    client->is_node = logon->as_node;
    client->user = USER_DBA; /* A node acts as the administrator. */
    if (user) {
        client->user = user->id;
        client->revoked = user_get_privileges(image_get_user(replica->image, user->id)) &
                          ~user_get_privileges(user);
    }
    client->administers = !user || (user->privileges & (PRIVILEGE_DBA | PRIVILEGE_UADMIN));
    client->connected_ms = replica->now_ms;
    client_send_status(replica, client, S_OK, 0, "");
}

bool logons_require(struct replica *replica, struct client *client, enum privilege wanted)
{
    const struct user *user = image_get_user(replica->image, client->user);
    uint32_t privileges = latest_users_get_privileges(replica, client->user) & ~client->revoked;
    if (client->is_node || (privileges & wanted)) {
        return true;
    }
    int32_t status = privileges == 0 ? S_BAD_LOGON : S_DENIED;
    if (!user) {
        client_send_status(replica, client, status, 0, "the connection is not logged on");
        return false;
    }
    struct buffer text = {0};
    buffer_print(&text, "user \"%s\" lacks the ", user->name);
    access_print_privileges(wanted, &text);
    buffer_print(&text, " privilege");
    client_send_status(replica, client, status, 0, buffer_get_text(&text));
    buffer_free(&text);
    return false;
}

void logons_forget_lost_users(struct replica *replica)
{
    for (struct client *client = TAILQ_FIRST(&replica->clients); client;
         client = TAILQ_NEXT(client, all)) {
        if (!image_get_user(replica->image, client->user)) {
            client->user = 0;
        }
    }
}

void logons_free(struct logons *logons)
{
    for (const struct map_slot *slot = NULL; (slot = map_next(&logons->verified, slot));) {
        free(slot->pointer);
    }
    map_free(&logons->verified);
    map_free(&logons->failures);
}
