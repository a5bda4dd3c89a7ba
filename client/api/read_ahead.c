#include "client/api/read_ahead.h"

#include "common/base/assert.h"
#include "common/base/system.h"
#include "common/protocol/status.h"

enum {
    RUN_WORTH_READING_AHEAD = 3
};

static bool read_ahead_has_answer(const struct read_ahead *ahead,
                                  const struct read_ahead_terms *terms)
{
    return (ahead->rest.size > 0 || ahead->end_status != S_OK) && terms->mode == ahead->mode;
}

/* Invariant 2. */
static bool read_ahead_is_fresh(const struct read_ahead *ahead,
                                const struct read_ahead_terms *terms)
{
    return terms->epoch == ahead->epoch && terms->now_ms <= ahead->fresh_until_ms;
}

/* Invariant 3. */
static bool read_ahead_is_unchanged(const struct read_ahead *ahead,
                                    const struct read_ahead_terms *terms)
{
    return ahead->version != 0 && terms->version == ahead->version;
}

bool read_ahead_awaits_lease(const struct read_ahead *ahead, const struct read_ahead_terms *terms)
{
    return !terms->is_leased && read_ahead_has_answer(ahead, terms) &&
           !read_ahead_is_fresh(ahead, terms) && read_ahead_is_unchanged(ahead, terms);
}

bool read_ahead_take(struct read_ahead *ahead, const struct read_ahead_terms *terms,
                     const Client__Row **row, int32_t *status)
{
    if (!read_ahead_has_answer(ahead, terms)) {
        return false;
    }
    if (!read_ahead_is_fresh(ahead, terms) &&
        !(terms->is_leased && read_ahead_is_unchanged(ahead, terms))) {
        if (terms->epoch == ahead->epoch) {
            ahead->run = ahead->taken / 4; /* A slow reader should not ask for as many again. */
        }
        return false;
    }
    if (ahead->rest.size == 0) {
        *row = NULL;
        *status = ahead->end_status;
        read_ahead_drop(ahead); /* A program that asks again wants to know if there is more now. */
        return true;
    }
    if (!rows_take(&ahead->rest, &ahead->row)) {
        return false;
    }
    *row = &ahead->row;
    *status = S_OK;
    ahead->taken++;
    ahead->run++;
    return true;
}

static void read_ahead_forget_rows(struct read_ahead *ahead)
{
    ahead->rest = (struct bytes){0};
    ahead->taken = 0;
    ahead->end_status = S_OK;
}

void read_ahead_drop(struct read_ahead *ahead)
{
    read_ahead_forget_rows(ahead);
    if (ahead->run > 0) {
        ahead->last_run = ahead->run;
    }
    ahead->run = 0;
    ahead->version = 0;
}

void read_ahead_require_lease(struct read_ahead *ahead)
{
    ahead->epoch = UINT64_MAX;
}

/*
 * Returns how many rows to ask for. A program that has read a long chain is likely to read another.
 */
static uint32_t read_ahead_choose_count(struct read_ahead *ahead)
{
    ahead->asked_ms = system_read_clock_ms();
    bool is_new_run = ahead->run == 0;
    uint32_t expected = is_new_run ? ahead->last_run : ahead->run;
    if (expected < RUN_WORTH_READING_AHEAD) {
        return 0;
    }
    expected = MIN(expected, ROWS_AHEAD_MAX);
    if (is_new_run) {
        return MIN(expected + expected / 2, ROWS_AHEAD_MAX);
    }
    return MIN(3 * expected, ROWS_AHEAD_MAX);
}

uint32_t read_ahead_plan(struct read_ahead *ahead, const struct read_ahead_terms *terms)
{
    if (terms->mode != ahead->mode ||
        (terms->epoch != ahead->epoch && !read_ahead_is_unchanged(ahead, terms))) {
        read_ahead_drop(ahead);
    }
    read_ahead_forget_rows(ahead);
    ahead->mode = terms->mode;
    ahead->epoch = terms->epoch;
    uint32_t count = read_ahead_choose_count(ahead);
    ahead->run++;
    return count;
}

uint32_t read_ahead_plan_find(struct read_ahead *ahead)
{
    uint32_t count = read_ahead_choose_count(ahead);
    return MIN(count, ROWS_AHEAD_FEW);
}

void read_ahead_keep(struct read_ahead *ahead, const Client__Reply *reply, uint64_t epoch)
{
    /*
     * If the age counted from the request, a slow server's rows would all have expired on arrival.
     */
    ahead->fresh_until_ms = MIN(system_read_clock_ms(), ahead->asked_ms + READ_AHEAD_TRIP_MAX_MS) +
                            READ_AHEAD_AGE_MAX_MS;
    ahead->epoch = epoch;
    ahead->last_run = 0; /* If these rows go unread, the next find asks for none. */
    ahead->end_status = reply->ahead_status;
    buffer_assign(&ahead->rows, message_get_bytes(reply->ahead));
    ahead->rest = buffer_view(&ahead->rows);
}

void read_ahead_free(struct read_ahead *ahead)
{
    read_ahead_forget_rows(ahead);
    buffer_free(&ahead->rows);
}
