/*
 * Sends a snapshot of this node to a joining node or a backup, a chunk for each request.
 *
 * The stream has a head, the rows of the last checkpoint, committed entries of the log, and an end.
 * The entries run from the checkpoint or the snapshot metadata, whichever is earlier, to the last
 * one that was committed when the transfer began. A snapshot of one database, for dbstore, has that
 * database's rows and no entries. Chunks are cut without regard to these parts.
 */
#include <inttypes.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/disk/envelope.h"
#include "common/protocol/status.h"
#include "copy.pb-c.h"
#include "node/replica/replica_internal.h"
#include "storage/image/types/restore.h"

enum {
    RETAIN_LOG_MS = 10000 /* after each chunk */
};

struct snapshot_sender {
    struct snapshot *snapshot; /* the pinned checkpoint; NULL once its rows are sent */
    struct log_reader *reader;
    uint64_t first_index; /* the first entry to send */
    uint64_t next_index;
    uint64_t last_index;  /* the last entry to send, or 0 for none */
    bool ended;           /* The end of the stream has been added to `unsent`. */
    struct buffer unsent; /* parts that are encoded, but not yet sent */
    uint64_t checksum;    /* of all chunks so far */
};

void snapshot_sender_close(struct client *client)
{
    struct snapshot_sender *sender = client->snapshot_sender;
    if (!sender) {
        return;
    }
    snapshot_close(sender->snapshot);
    log_reader_destroy(sender->reader);
    buffer_free(&sender->unsent);
    free(sender);
    client->snapshot_sender = NULL;
}

static bool snapshot_sender_wants_tree(uint64_t tree, uint32_t database)
{
    return restore_is_entries_tree(tree, database, &(uint32_t){0});
}

/* Pins the last checkpoint, and encodes the head. An empty `database` means all of them. */
static bool snapshot_sender_open(struct replica *replica, struct snapshot_sender *sender,
                                 const char *database, struct error *error)
{
    struct forwardlog *log = replica->store->log;
    sender->snapshot = snapshot_open(replica->store->volume);
    sender->reader = log_reader_create(log);
    uint64_t index = snapshot_get_log_index(sender->snapshot);
    struct buffer members = {0};
    struct log_snapshot_meta snapshot_meta = forwardlog_copy_snapshot_meta(log, &members);
    sender->first_index = sender->next_index = MAX(MIN(index, snapshot_meta.index), 1);
    sender->last_index =
        MAX(MAX(replica->applied_index, replica->raft_status.commit_index), snapshot_meta.index);
    struct log_entry entry = {0};
    bool ok = index == 0 || log_reader_read(sender->reader, index, index, &entry, error);

    Copy__Head head = COPY__HEAD__INIT;
    head.version = SNAPSHOT_STREAM_VERSION;
    head.cluster_id = message_make_bytes(
        bytes_make(forwardlog_get_identity(log)->cluster.bytes, CLUSTER_ID_BYTES));
    head.term = replica->raft_status.term;
    head.checkpoint_index = index;
    head.checkpoint_term = entry.term;
    head.volume_bytes = volume_get_usage(replica->store->volume).live_pages * PAGE_BYTES;
    head.token_index = snapshot_meta.index;
    head.token_term = snapshot_meta.term;
    head.members_index = snapshot_meta.members_index;
    head.members = message_make_bytes(snapshot_meta.members);
    head.time_us = replica_get_call_context(replica).time_us;
    struct buffer stored = {0};
    uint32_t highest_records[SCHEMA_SETS_MAX];
    if (ok && database[0] != '\0') {
        head.database_id = image_encode_database(replica->image, database, &stored);
        head.database = message_make_bytes(buffer_view(&stored));
        snapshot_choose_trees(sender->snapshot, snapshot_sender_wants_tree, head.database_id);
        sender->last_index = 0;
        if (head.database_id == 0) {
            ok = error_set(error, "there is no database %.64s", database);
        } else {
            head.highest_records = highest_records;
            head.n_highest_records =
                image_get_highest_records(replica->image, head.database_id, highest_records);
        }
    }
    Copy__Part part = COPY__PART__INIT;
    part.body_case = COPY__PART__BODY_HEAD;
    part.head = &head;
    message_append_frame(&sender->unsent, &part.base);
    buffer_free(&members);
    buffer_free(&stored);
    logger_write(replica->logger, LOGGER_NOTICE, "sending a snapshot as of entry %" PRIu64, index);
    return ok;
}

/* Encodes the next part of the stream. The rows end with an empty part. */
static bool snapshot_sender_add_part(struct snapshot_sender *sender, struct error *error)
{
    CHECK(!sender->ended);
    Copy__Part part = COPY__PART__INIT;
    Copy__Entry copied = COPY__ENTRY__INIT;
    struct buffer rows = {0};
    struct log_entry entry;
    if (sender->snapshot) {
        snapshot_read_rows(sender->snapshot, REPLICA_CHUNK_BYTES, &rows);
        part.body_case = COPY__PART__BODY_ROWS;
        part.rows = message_make_bytes(buffer_view(&rows));
    } else if (sender->next_index > sender->last_index) {
        part.body_case = COPY__PART__BODY_END;
        part.end = sender->ended = true;
    } else if (log_reader_read(sender->reader, sender->next_index++, sender->last_index, &entry,
                               error)) {
        part.body_case = COPY__PART__BODY_ENTRY;
        part.entry = &copied;
        copied.index = entry.index;
        copied.term = entry.term;
        copied.type = entry.type;
        copied.data = message_make_bytes(entry.data);
    } else {
        return false;
    }
    message_append_frame(&sender->unsent, &part.base);
    if (rows.size == 0) {
        snapshot_close(sender->snapshot);
        sender->snapshot = NULL;
    }
    buffer_free(&rows);
    return true;
}

void snapshot_sender_answer(struct replica *replica, struct client *client, struct bytes data,
                            uint64_t checksum)
{
    Client__Piece chunk = CLIENT__PIECE__INIT;
    chunk.data = message_make_bytes(data);
    chunk.checksum = checksum;
    Client__Response response = CLIENT__RESPONSE__INIT;
    response.body_case = CLIENT__RESPONSE__BODY_PIECE;
    response.piece = &chunk;
    client_answer(replica, client, &response);
}

static void snapshot_sender_send_chunk(struct replica *replica, struct client *client)
{
    struct snapshot_sender *sender = client->snapshot_sender;
    struct bytes data =
        bytes_make(sender->unsent.data, MIN(sender->unsent.size, (size_t)2 * REPLICA_CHUNK_BYTES));
    sender->checksum = checksum_compute(data, sender->checksum);
    snapshot_sender_answer(replica, client, data, sender->checksum);
    buffer_drop_front(&sender->unsent, data.size);
}

bool snapshot_sender_require_checkpoint(struct replica *replica, struct client *client,
                                        uint64_t least_applied_index, uint64_t least_index)
{
    const char *reason = NULL;
    if (replica->applied_index < least_applied_index) {
        reason = "it is behind the leader";
    } else if (volume_get_checkpoint(replica->store->volume)->log_index < least_index) {
        replica->checkpoint_wanted = true;
        if (checkpoints_are_frozen(replica)) {
            reason = "it is in backup mode";
        } else {
            reason = "it has no checkpoint that is recent enough";
        }
    }
    if (reason) {
        int32_t detail = image_has_tasks(replica->image) ? COMMAND_DETAIL_BUSY : 0;
        client_send_status(replica, client, COMMAND_AGAIN, detail, reason);
    }
    return !reason;
}

void snapshot_sender_serve(struct replica *replica, struct client *client,
                           const Client__Copy *request)
{
    if (!logons_require(replica, client, PRIVILEGE_DBA)) {
        exports_close(client);
        snapshot_sender_close(client);
        return;
    }
    client->connected_ms = replica->now_ms;
    struct error error;
    bool ok = true;
    if (!client->snapshot_sender) {
        if (!snapshot_sender_require_checkpoint(replica, client, request->least_applied_index,
                                                request->least_index)) {
            return;
        }
        client->snapshot_sender = memory_allocate(1, sizeof *client->snapshot_sender);
        ok = snapshot_sender_open(replica, client->snapshot_sender, request->database, &error);
    }
    struct snapshot_sender *sender = client->snapshot_sender;
    /*
     * The log is also kept for a while after the last chunk, until the other node is back in Raft
     * and consensus keeps it for that node.
     */
    checkpoints_retain_log(replica, sender->first_index, RETAIN_LOG_MS);
    while (ok && !sender->ended && sender->unsent.size < REPLICA_CHUNK_BYTES) {
        ok = snapshot_sender_add_part(sender, &error);
    }
    if (!ok && error.kind == ERROR_REPAIRABLE) {
        /* Our own log is damaged, so this node needs a repair itself. */
        replica_fail(replica, &error);
    } else if (!ok) {
        exports_close(client);
        snapshot_sender_close(client);
        client_send_status(replica, client, S_BAD_ARGUMENT, 0, error.text);
    } else if (replica_check_volume(replica)) {
        snapshot_sender_send_chunk(replica, client);
    }
}
