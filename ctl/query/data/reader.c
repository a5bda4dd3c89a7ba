#include "ctl/query/data/reader.h"

#include "common/base/assert.h"

enum {
    SKIM_RECORDS_MAX = 32, /* Skipping so many entries costs less than a round trip. */
    CLOSE_REWIND = 3,
    FIND_CHAIN = 1,
    FIND_CONDITIONS = 7,
    GET_SERIAL = 2,
    GET_DIRECTED = 4,
    GET_CHAINED = 5,
    GET_CALCULATED = 7
};

void reader_start(struct reader *reader, const struct data_set *set, struct lookup lookup)
{
    reader->set = set;
    reader->lookup = lookup;
    reader->has_started = false;
    reader->position = 0;
    reader->record = 0;
}

static bool reader_is_end(int status)
{
    return status == S_EOF || status == S_ENDCHAIN || status == S_NOREC ||
           status == S_DIRECTED_BOF || status == S_DIRECTED_EOF;
}

static bool reader_get(struct reader *reader, int mode, const void *argument, struct error *error)
{
    const struct data_set *set = reader->set;
    int status[DATABASE_STATUS_WORDS];
    reader->record = 0;
    if (idb_get(set->database->id, &set->number, mode, status, "@", reader->entry, argument) ==
        S_OK) {
        reader->record = (uint32_t)status[3];
    }
    reader->position = reader->record;
    return status[0] == S_OK || reader_is_end(status[0]) || database_explain(set, status, error);
}

static void reader_add_bound(struct buffer *argument, uint32_t relation, struct bytes value)
{
    if (value.data) {
        bytes_store_le32(argument->data, bytes_load_le32(argument->data) + 1);
        bytes_store_le32(buffer_extend(argument, sizeof(int)), relation);
        bytes_store_le32(buffer_extend(argument, sizeof(int)), (uint32_t)value.size);
        buffer_append(argument, value);
        buffer_pad(argument, sizeof(int));
    }
}

static int reader_find(const struct reader *reader, int status[DATABASE_STATUS_WORDS])
{
    const struct lookup *lookup = &reader->lookup;
    int base = reader->set->database->id;
    const int *set = &reader->set->number;
    if (lookup->kind == LOOKUP_SERIAL) {
        return idb_close(base, set, CLOSE_REWIND, status);
    }
    if (lookup->kind == LOOKUP_CHAIN) {
        return idb_find(base, set, FIND_CHAIN, status, &lookup->number, lookup->low.data);
    }
    struct buffer argument = {0};
    bytes_store_le32(buffer_extend(&argument, sizeof(int)), 0);
    reader_add_bound(&argument, IDB_AT_LEAST, lookup->low);
    reader_add_bound(&argument, IDB_AT_MOST, lookup->high);
    idb_find(base, set, FIND_CONDITIONS, status, &lookup->number, argument.data);
    buffer_free(&argument);
    return status[0];
}

bool reader_next(struct reader *reader, struct error *error)
{
    const struct lookup *lookup = &reader->lookup;
    bool is_first = !reader->has_started;
    reader->has_started = true;
    reader->record = 0;
    if (lookup->kind == LOOKUP_KEY) {
        return !is_first || reader_get(reader, GET_CALCULATED, lookup->low.data, error);
    }
    if (lookup->kind == LOOKUP_RECORD) {
        return !is_first || reader_get(reader, GET_DIRECTED, &lookup->number, error);
    }
    int status[DATABASE_STATUS_WORDS];
    if (is_first && reader_find(reader, status) != S_OK) {
        return status[0] == S_NOREC || database_explain(reader->set, status, error);
    }
    return reader_get(reader, lookup->kind == LOOKUP_SERIAL ? GET_SERIAL : GET_CHAINED, NULL,
                      error);
}

bool reader_seek(struct reader *reader, uint32_t record, bool may_skim, struct error *error)
{
    uint32_t position = reader->position;
    if (may_skim && position != 0 && record >= position && record - position <= SKIM_RECORDS_MAX) {
        while (reader->position != 0 && reader->position < record) {
            if (!reader_get(reader, GET_SERIAL, NULL, error)) {
                return false;
            }
        }
        return true;
    }
    int number = (int)record;
    return reader_get(reader, GET_DIRECTED, &number, error);
}
