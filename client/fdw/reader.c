#include "client/fdw/reader.h"

#include <utils/lsyscache.h>

#include "common/base/assert.h"

enum {
    NUMBERS_MAX_BYTES = 16 * 1024 * 1024
};

/* How far a search has come. */
enum listing_state {
    LISTING_GOES_ON,
    LISTING_DONE,
    LISTING_ABANDONED,
    LISTING_OUT_OF_DATE /* The database has another id by now. */
};

/* A search that is listing its record numbers. */
struct listing {
    const struct ranges *ranges;
    Client__Select select;
    size_t done;          /* ranges that are listed to their end */
    uint32_t parts;       /* answers so far */
    uint64_t changed_lsn; /* from the last of them */
};

void reader_init(struct reader *reader)
{
    *reader = (struct reader){0};
    initStringInfo(&reader->rows);
    initStringInfo(&reader->numbers);
}

static const Client__Selected *reader_ask(struct reader *reader, Client__Select *select)
{
    reader->request_count++;
    return binding_ask(reader->binding, select);
}

static void reader_append(StringInfo buffer, ProtobufCBinaryData data)
{
    if (data.len > 0) {
        appendBinaryStringInfo(buffer, (const char *)data.data, (int)data.len);
    }
}

/* Copies the batch, since another scan may use the connection before its rows are taken. */
static void reader_keep_rows(struct reader *reader, ProtobufCBinaryData rows)
{
    size_t row_size = reader->binding->row_size;
    if (rows.len % row_size != 0) {
        link_refuse_answer(&reader->binding->link);
    }
    for (size_t at = 0; at < rows.len; at += row_size) {
        uint32_t record = bytes_load_le32(rows.data + at);
        if (record <= reader->last_record) {
            link_refuse_answer(&reader->binding->link); /* invariant 1 */
        }
        reader->last_record = record;
    }
    resetStringInfo(&reader->rows);
    reader_append(&reader->rows, rows);
    reader->rows_taken = 0;
}

static bool reader_read_serially(struct reader *reader)
{
    Client__Select select = binding_make_select(reader->binding, CLIENT__SELECT__STEP__SERIAL);
    select.after = reader->last_record;
    const Client__Selected *selected = reader_ask(reader, &select);
    if (!selected) {
        return false;
    }
    if (selected->rows.len == 0 && !selected->is_complete) {
        link_refuse_answer(&reader->binding->link);
    }
    reader_keep_rows(reader, selected->rows);
    reader->has_more = !selected->is_complete;
    return true;
}

static bool reader_fetch_listed(struct reader *reader)
{
    size_t left = (size_t)reader->numbers.len - reader->numbers_taken;
    size_t count = MIN(left / BINDING_NUMBER_BYTES, SELECT_LOOKUPS_MAX);
    Client__Select select = binding_make_select(reader->binding, CLIENT__SELECT__STEP__FETCH);
    select.records = message_make_bytes(
        bytes_make(reader->numbers.data + reader->numbers_taken, count * BINDING_NUMBER_BYTES));
    const Client__Selected *selected = reader_ask(reader, &select);
    if (!selected) {
        return false;
    }
    if (selected->done == 0 || selected->done > count) {
        link_refuse_answer(&reader->binding->link);
    }
    reader_keep_rows(reader, selected->rows);
    reader->numbers_taken += (size_t)selected->done * BINDING_NUMBER_BYTES;
    reader->has_more = reader->numbers_taken < (size_t)reader->numbers.len;
    return true;
}

static int reader_compare_numbers(const void *a, const void *b)
{
    return (bytes_load_le32(a) > bytes_load_le32(b)) - (bytes_load_le32(a) < bytes_load_le32(b));
}

/* Sorts the list, and drops the numbers that overlapping ranges have repeated. */
static void reader_sort_numbers(StringInfo numbers)
{
    qsort(numbers->data, (size_t)numbers->len / BINDING_NUMBER_BYTES, BINDING_NUMBER_BYTES,
          reader_compare_numbers);
    int kept = MIN(numbers->len, BINDING_NUMBER_BYTES);
    for (int at = kept; at < numbers->len; at += BINDING_NUMBER_BYTES) {
        const char *number = numbers->data + at;
        if (reader_compare_numbers(number, numbers->data + kept - BINDING_NUMBER_BYTES) != 0) {
            memmove(numbers->data + kept, number, BINDING_NUMBER_BYTES);
            kept += BINDING_NUMBER_BYTES;
        }
    }
    numbers->len = kept;
}

static enum listing_state reader_list_part(struct reader *reader, struct listing *listing)
{
    Client__Select *select = &listing->select;
    select->ranges = listing->ranges->list + listing->done;
    select->n_ranges = MIN(listing->ranges->count - listing->done, SELECT_LOOKUPS_MAX);
    select->wants_rows = listing->parts == 0 && select->n_ranges == listing->ranges->count;
    const Client__Selected *selected = reader_ask(reader, select);
    if (!selected) {
        return LISTING_OUT_OF_DATE;
    }
    bool is_whole = select->wants_rows && selected->done == select->n_ranges;
    if (selected->done > select->n_ranges || selected->records.len % BINDING_NUMBER_BYTES != 0 ||
        (selected->done == 0 && selected->records.len == 0) ||
        (selected->rows.len > 0 && !is_whole)) {
        link_refuse_answer(&reader->binding->link);
    }
    /* An update changes neither a master's key nor a record number. */
    bool keys_can_move = select->route == CLIENT__SELECT__ROUTE__CHAINS ||
                         select->route == CLIENT__SELECT__ROUTE__INDEXES;
    bool has_changed = listing->parts++ > 0 && selected->changed_serial != listing->changed_lsn;
    if ((keys_can_move && has_changed) || reader->numbers.len > NUMBERS_MAX_BYTES) {
        return LISTING_ABANDONED; /* invariant 2 */
    }
    listing->changed_lsn = selected->changed_serial;
    listing->done += selected->done;
    reader_append(&reader->numbers, selected->records);
    reader_keep_rows(reader, selected->rows);
    select->resume = (ProtobufCBinaryData){selected->resume.len, palloc(selected->resume.len)};
    bytes_copy(select->resume.data, message_get_bytes(selected->resume));
    return listing->done == listing->ranges->count ? LISTING_DONE : LISTING_GOES_ON;
}

static enum listing_state reader_list(struct reader *reader, const struct route *route,
                                      const struct ranges *ranges)
{
    struct listing listing = {
        .ranges = ranges,
        .select = binding_make_select(reader->binding, CLIENT__SELECT__STEP__SEARCH)};
    listing.select.route = route->kind;
    listing.select.path = route->path;
    enum listing_state state = ranges->count > 0 ? LISTING_GOES_ON : LISTING_DONE;
    while (state == LISTING_GOES_ON) {
        state = reader_list_part(reader, &listing);
    }
    return state;
}

/* The snapshot must hold all that a plain read would show now, and a count says what that is. */
static bool reader_pin_snapshot(struct reader *reader)
{
    Client__Select select = binding_make_select(reader->binding, CLIENT__SELECT__STEP__COUNT);
    const Client__Selected *selected = reader_ask(reader, &select);
    if (selected) {
        link_pin_snapshot(&reader->binding->link, selected->applied_index);
    }
    return selected != NULL;
}

bool reader_start(struct reader *reader, const struct binding *binding, const struct route *route,
                  const struct ranges *ranges)
{
    reader->binding = binding;
    reader->last_record = 0;
    reader->rows_taken = reader->numbers_taken = 0;
    resetStringInfo(&reader->rows);
    resetStringInfo(&reader->numbers);
    if (link_lacks_snapshot(&binding->link) && !reader_pin_snapshot(reader)) {
        return false;
    }
    enum listing_state state = LISTING_ABANDONED;
    if (route && !ranges->is_whole_set) {
        state = reader_list(reader, route, ranges);
    }
    reader->is_serial = state == LISTING_ABANDONED;
    if (reader->is_serial) {
        return reader_read_serially(reader);
    }
    reader_sort_numbers(&reader->numbers);
    reader->has_more = reader->numbers.len > 0;
    return state == LISTING_DONE;
}

const uint8_t *reader_take_row(struct reader *reader)
{
    while (reader->rows_taken == (size_t)reader->rows.len) {
        if (!reader->has_more) {
            return NULL;
        }
        bool (*read_batch)(struct reader *) =
            reader->is_serial ? reader_read_serially : reader_fetch_listed;
        if (!read_batch(reader)) {
            binding_report_replacement(reader->binding);
        }
    }
    const uint8_t *row = (const uint8_t *)reader->rows.data + reader->rows_taken;
    reader->rows_taken += reader->binding->row_size;
    return row;
}

/* The message leaves out the value, which a view or a condition may hide from this user. */
static _Noreturn void reader_report_invalid(const struct binding *binding,
                                            const struct column *column, uint32_t record)
{
    const char *fault = "is not a valid packed decimal";
    const char *remedy = "Correct the entry";
    if (column->item.type == ITEM_ZONED) {
        fault = "is not a valid zoned decimal";
    } else if (column->item.type == ITEM_TEXT) {
        fault = "has a zero byte within its text, or a character that cannot be converted";
        remedy = "Check the option \"charset\"";
    }
    ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
            errmsg("data set %s, record %u: item %s %s", binding->set_name, record,
                   column->item.name, fault),
            errhint("%s, or give foreign table \"%s\" the option invalid 'null'.", remedy,
                    get_rel_name(binding->table)));
}

void reader_convert_row(const struct reader *reader, const uint8_t *row, Datum *values,
                        bool *are_null)
{
    const struct binding *binding = reader->binding;
    for (size_t i = 0; i < binding->column_count; i++) {
        const struct column *column = &binding->columns[i];
        bool is_valid = column_make_datum(column, row, &values[column->attribute - 1]);
        if (!is_valid && !column->nulls_invalid) {
            reader_report_invalid(binding, column, bytes_load_le32(row));
        }
        are_null[column->attribute - 1] = !is_valid;
    }
}
