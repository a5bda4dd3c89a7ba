/*
 * The users as this node's whole log leaves them. Without a leader, a node cannot learn which of
 * its last entries are committed, and does not apply them. A password that one of them replaces
 * must stop working all the same.
 */
#include "node/replica_internal.h"

bool latest_users_are_current(const struct replica *replica)
{
    uint64_t term = replica->service.term;
    if (term != 0) {
        return replica->host.get_lease(replica->host.context, term) > replica->now_ms;
    }
    return replica_is_current(replica);
}

static bool latest_users_scan_batch(struct users *users, struct batch_reader *reader,
                                    struct bytes batch, struct error *error)
{
    const Record__Record *record = NULL;
    if (!batch_open(reader, batch, error)) {
        return false;
    }
    while (batch_read(reader, &record, error)) {
        if (!record) {
            return true;
        }
        if (record->kind == RECORD__KIND__ADMINISTER && record->users &&
            !users_apply_changes(users, record->users)) {
            return error_set(error, "a record of users is malformed");
        }
    }
    return false;
}

/* It can fail because a new leader is replacing these entries just now. */
static bool latest_users_scan_log(struct replica *replica, struct users *users, uint64_t last_index)
{
    struct log_reader *reader = log_reader_create(replica->store->log);
    struct error error;
    bool ok = true;
    for (uint64_t index = replica->applied_index + 1; ok && index <= last_index; index++) {
        struct log_entry entry;
        ok = log_reader_read(reader, index, last_index, &entry, &error);
        if (ok && entry.type == LOG_ENTRY_RECORDS) {
            ok = latest_users_scan_batch(users, &replica->batch_reader, entry.data, &error);
        }
    }
    log_reader_destroy(reader);
    return ok;
}

const struct users *latest_users_read(struct replica *replica)
{
    uint64_t last_index = forwardlog_get_last_index(replica->store->log);
    if (replica->service.term != 0 || last_index <= replica->applied_index) {
        return image_get_users(replica->image);
    }
    struct latest_users *latest = &replica->latest_users;
    if (latest->term == replica->view.term && latest->applied_index == replica->applied_index &&
        latest->last_index == last_index) {
        return &latest->users;
    }
    struct users users = users_copy(image_get_users(replica->image));
    if (!latest_users_scan_log(replica, &users, last_index)) {
        free(users.list);
        return NULL;
    }
    free(latest->users.list);
    *latest = (struct latest_users){users, replica->view.term, replica->applied_index, last_index};
    return &latest->users;
}
